"""Suites as files, suites that draw their problems, and figures in print."""

import json
import math
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.commands import linbandit
from support.outsiders import BatchedRidge, Dice, First, Hopeful
from support.tables import patients

import bandit_agents as ba
from bandit_agents.experiments.plan.formulas import Formulas
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.experiments.results.intervals import DrawnLogScore
from bandit_agents.experiments.results.records import published, read_published
from bandit_agents.experiments.run import scheduling
from bandit_agents.policies.presets import PRESETS, SEEKERS

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIXED, DRAWN = FIXTURES / "suite-1/fixed.toml", FIXTURES / "suite-1/drawn.toml"
FRESH = load_suite("fresh-v1")


def test_a_file_scores_against_the_best_of_its_rivals_on_the_same_runs(tmp_path):
    card = ba.score([Hopeful], suite=FIXED, runs=6, seed=3, out=tmp_path)
    rows = card.problems().set_index("problem")
    assert rows["rival"].tolist() == ["LinUCB, alpha_over_r=1", "Greedy"]
    agents = {"own": Hopeful, "Random": {}, "reference": {"name": "LinUCB", "alpha_over_r": 1}}
    results = ba.evaluate("fixed-actions", agents, runs=6, seed=3, horizon=100, env_kwargs={"dim": 3, "n_actions": 8})
    own, random, reference = results.summary()["regret_mean"]
    assert rows.loc["small", ["regret", "reference"]].tolist() == [own, reference]
    assert rows.loc["small", "score"] == pytest.approx(
        100 * (reference + random / 100) / (own + random / 100), rel=0.01
    )
    assert "fixed.toml" in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(
        ba.score([Hopeful], suite=FIXED, runs=6, seed=3, out=tmp_path).problems(), card.problems()
    )


def test_a_copy_of_a_built_in_file_is_the_same_suite_under_another_name(tmp_path):
    original = Path(ba.__file__).parent / "experiments/plan/suites/core-v2.toml"
    (tmp_path / "core-v2.toml").write_bytes(b"\xef\xbb\xbf" + original.read_bytes().replace(b"\n", b"\r\n"))
    copy, core = load_suite(tmp_path / "core-v2.toml"), load_suite("core-v2")
    assert (copy.name, copy.is_built_in, copy.rivals) == ("core-v2.toml", False, core.rivals)
    assert [one.arguments for one in copy.problems.values()] == [one.arguments for one in core.problems.values()]


def test_a_table_beside_the_file_is_found_from_anywhere(tmp_path, capsys):
    patients().to_csv(tmp_path / "patients.csv", index=False)
    text = 'rivals = [{ name = "OFUL" }]\n[problems.clinic]\nenv = "patients.csv"\nhorizon = 20\ntag = "=$x_<b>"'
    (tmp_path / "mine.toml").write_text(text)
    code, out, _ = linbandit(capsys, "score", "OFUL", "--suite", tmp_path / "mine.toml", "--out", tmp_path / "out")
    assert (code, "clinic (100)" in out) == (0, True)
    assert pd.read_csv(tmp_path / "out/problems.csv")["tag"].tolist() == ["'=$x_<b>"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (FIXED, "horizon = 100", "horizon = ", r"not valid TOML.*line 10"),
        (FIXED, "horizon = 100", "horizn = 100", r"line 10, in problems.small: unknown key 'horizn'.*'horizon'"),
        (FIXED, "horizon = 100", 'horizon = "100"', r"line 10, in problems.small: horizon should be a valid integer"),
        (FIXED, "horizon = 100", "horizon = 0", r"line 10, .*greater than or equal to 1"),
        (FIXED, "horizon = 100", 'horizon = "{{ 5 }}"', r"line 7, .*needs draws"),
        (FIXED, "n_actions = 8", "n_action = 8", r"line 7, in problems.small: unknown .* 'n_action'"),
        (FIXED, "drift = 0.1", "drift = -1", r"line 12, in problems.moving: drift must be"),
        (FIXED, '"fixed-actions"', '"fixed-action"', r"in problems.small: unknown problem 'fixed-action'"),
        (FIXED, 'like = "line"', 'like = "lien"', r"line 8, in problems.small: unknown base 'lien'"),
        (FIXED, 'like = "line"', "", r"line 7, in problems.small: it needs an env"),
        (FIXED, '"LinUCB"', '"LinUBC"', r"line 2, in rivals: unknown agent 'LinUBC'"),
        (FIXED, "alpha_over_r", "alpah", r"line 2, in rivals, on small: unknown LinUCB setting 'alpah'"),
        (FIXED, '"Greedy"', '"Gredy"', r"line 15, in problems.moving: unknown agent 'Gredy'"),
        (FIXED, "problems.moving", "problems.SMALL", r"line 12.*differs from another's only in case"),
        (FIXED, "problems.moving", 'problems."../up"', r"name must be up to 40 plain letters"),
        (FIXED, "problems.moving", "problem.moving", r"line 12: unknown key 'problem'"),
        (FIXED, "version = 1", "version = 2", r"has version 2, and this release reads up to 1"),
        (DRAWN, "(2, 6)", "(6, 2)", r"in problems.lines: cannot work out dim = .*the low one first"),
        (DRAWN, "{{ dim }}", "{{ dmi }}", r"in problems.lines: cannot work out dim = .*'dmi' is undefined"),
        (DRAWN, "{{ dim }}", "{{ dim + }}", r"cannot work out dim"),
        (DRAWN, "{{ dim }}", "{{ 9 ** (9 ** 9) }}", r"cannot work out dim"),
        (DRAWN, "{{ dim }}", "{{ round.__self__ }}", r"cannot work out dim"),
        (DRAWN, "{{ dim }}", "{{ dim / 2 }}", r"in problems.lines: dim must be an integer"),
        (DRAWN, "draws = 3", "draws = 3000", r"draws should be less than or equal to 1000"),
    ],
)
def test_a_mistake_is_named_with_its_place_before_anything_runs(tmp_path, monkeypatch, file, old, new, message):
    monkeypatch.delattr(scheduling, "play")
    assert old in file.read_text()
    (tmp_path / "mine.toml").write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=rf"^mine\.toml.*{message}"):
        ba.score("OFUL", suite=tmp_path / "mine.toml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_suite_may_hold_an_environment_of_ones_own(tmp_path, monkeypatch):
    def wrapped():
        return gym.wrappers.RecordEpisodeStatistics(gym.make("LinearBandit-FixedActions-v0", dim=2, n_actions=3))

    monkeypatch.setitem(gym.registry, "Own-v0", gym.envs.registration.EnvSpec("Own-v0", wrapped, max_episode_steps=20))
    (tmp_path / "mine.toml").write_text('[problems.own]\nenv = "Own-v0"\nreference = { name = "LinTS" }')
    card = ba.score(["LinTS", BatchedRidge], suite=tmp_path / "mine.toml", runs=2)
    assert (card.failures, card.summary()["score"][0]) == ({}, pytest.approx(100))


def test_a_reference_that_fails_gives_no_score(tmp_path):
    (tmp_path / "mine.toml").write_text(FIXED.read_text().replace("Greedy", "LogisticTS"))
    with pytest.raises(ValueError, match=r"problems\.moving: nothing can be scored"):
        ba.score("OFUL", suite=tmp_path / "mine.toml", problems="moving", runs=2)


def test_a_drawn_score_is_the_formula_on_what_evaluate_finds(tmp_path):
    card = ba.score([Hopeful, First], suite=DRAWN, runs=2, seed=5, out=tmp_path)
    table = card.problems()
    rows = table[table["agent"] == "Hopeful"]
    assert rows["problem"].tolist() == [*(f"lines-{number}" for number in range(1, 7)), "arms-1", "arms-2"]
    for row in rows.itertuples():
        arguments = json.loads(row.arguments)
        truth = {key: value for key, value in arguments.items() if key != "declared_noise_std"}
        same = {"runs": row.runs, "seed": row.seed, "horizon": row.horizon}
        own = ba.evaluate(row.env, Hopeful, env_kwargs=arguments, on_failure="warn", **same)
        reference = ba.evaluate(row.env, {"LinUCB": {"alpha_over_r": 2}}, env_kwargs=truth, **same)
        assert [row.regret, row.reference] == [one.summary()["regret_mean"].item() for one in (own, reference)]
    by_kind = np.log(rows["score"]).groupby(rows["tag"]).mean()
    assert card.summary()["score"][0] == pytest.approx(math.exp(by_kind.mean()))
    assert card.tags().loc["Hopeful", "arms"] == pytest.approx(math.exp(by_kind["arms"]))
    assert "8 drawn problems" in (tmp_path / "report.html").read_text()


def test_a_drawn_problems_floor_is_a_hundredth_of_randoms_regret(tmp_path):
    """Of two arms whose means are 0 and 1, Random loses a half in each round."""
    arms = 'env = "arms"\narguments = { theta = [0, 1] }\nhorizon = 400\ndraws = 1\nreference = { name = "Greedy" }'
    (tmp_path / "mine.toml").write_text(f"[problems.two]\n{arms}")
    rows = ba.score(Dice, suite=tmp_path / "mine.toml", runs=6).problems()
    floors = (rows["score"] * rows["regret"] - 100 * rows["reference"]) / (100 - rows["score"])
    assert floors.mean() == pytest.approx(2, rel=0.15)


def test_one_kinds_intervals_are_students_over_its_problems():
    card = ba.score([Hopeful, Dice], suite=DRAWN, problems="lines", runs=2)
    own, other = np.log(card.problems()["score"].to_numpy()).reshape(2, -1)
    ends = card.summary().loc[0, ["lower", "upper"]], card.differences().loc[0, ["lower", "upper"]]
    tests = stats.ttest_1samp(own, 0), stats.ttest_rel(own, other)
    np.testing.assert_allclose(np.array(ends, float), np.exp([test.confidence_interval() for test in tests]))


def test_a_seed_gives_the_same_problems_in_every_release():
    """The fixture is never regenerated. A change to these draws needs a suite with a new name."""
    for name, pinned in json.loads((FIXTURES / "suite-1/fresh-v1.json").read_text()).items():
        trials = FRESH.problems[name].trials(4, 1234)
        found = [[one.env, one.horizon, one.feedback_every, one.arguments, runs, seed] for one, runs, seed in trials]
        assert found == pinned


@given(st.integers(0, 2**40))
def test_fresh_problems_are_in_their_ranges_and_no_two_share_a_seed(seed):
    drawn = {name: problem.trials(1, seed) for name, problem in FRESH.problems.items()}
    seeds = [trial.seed for trials in (*drawn.values(), FRESH.problems["arms"].trials(1, seed + 1)) for trial in trials]
    assert len(set(seeds)) == len(seeds)
    ranges = {"arms": (2, 50, 5000), "linear": (3, 50, 3000), "broken": (3, 50, 3000), "traffic": (2, 12, 30000)}
    for name, (fewest, most, longest) in ranges.items():
        for problem, *_ in drawn[name]:
            assert fewest <= problem.arguments["n_actions"] <= most
            assert 100 <= problem.horizon <= longest
            assert problem.feedback_every == 1 or 14 < problem.horizon / problem.feedback_every < 62


def test_a_log_uniform_draw_is_log_uniform():
    draws = Formulas("any").value("x", "{{ log_uniform(2, 50, 2000) }}")
    assert stats.kstest(draws, stats.loguniform(2, 50).cdf).pvalue > 0.05


@pytest.mark.parametrize("agent", ["Auto", "Greedy", "OFUL"])
def test_the_interval_of_fresh_covers_the_score_of_all_the_published_problems(agent):
    card, rng = ba.score(suite="fresh-v1"), np.random.default_rng(0)
    whole = DrawnLogScore([np.log(card.scores(agent, kind)) for kind in card.problem_names])
    samples = (DrawnLogScore([rng.choice(logs, len(logs)) for logs in whole.kinds]) for _ in range(1500))
    assert (
        0.93
        <= np.mean([low < math.exp(whole.value) < high for low, high in map(DrawnLogScore.interval, samples)])
        <= 0.97
    )


@pytest.mark.parametrize("name", ["fresh-v1", "published-v1"])
def test_every_built_in_agent_is_published(name):
    records = published(name).records
    assert set(records) == set(PRESETS) - {"POFUL", *SEEKERS}
    assert all({*record.regrets, *record.failures} == set(load_suite(name).problems) for record in records.values())


def test_fresh_replays_its_published_figures_and_says_which_seeds_are_for_tuning():
    shipped = ba.score(suite="fresh-v1", tags="linear", rivals="LinTS")
    card = ba.score("LinTS", suite="fresh-v1", tags="linear", runs=1, seed=shipped.records["LinTS"].notes["seed"])
    own, theirs = card.problems(), shipped.problems()[:5]
    assert own["arguments"].tolist() == theirs["arguments"].tolist()
    assert stats.ttest_rel(np.log(own["regret"]), np.log(theirs["regret"])).pvalue > 0.01
    assert "for tuning" not in repr(card)
    tuning = card.with_records({"LinTS": card.records["LinTS"]._replace(notes={"runs": 1, "seed": 999})})
    assert "Seeds below 1,000 are for tuning" in tuning.remarks()[-1]
    beside = pickle.loads(pickle.dumps(card.beside_published())).summary().set_index("agent")["score"]
    assert beside["LinTS (published)"] == shipped.summary()["score"].item()


def test_published_scores_of_format_3_open():
    figures = read_published(FIXTURES / "scores-3/scores.npz")
    assert {name: own.tolist() for name, own in figures.records["OFUL"].regrets.items()} == {"a": [1, 2, 3], "b": [4]}
    assert list(figures.records["OFUL"].curves) == ["b"]


def test_figures_in_print_stand_beside_an_agents_with_who_knew_what(capsys, tmp_path):
    agents = {"Thompson": {}, "blind": {"name": "LinUCB", "horizon": None}, "own": First}
    card = ba.score(agents, suite="published-v1", problems=["duan-5x10", "bench-high"], runs=4)
    table = card.in_print().set_index(["problem", "source", "agent"]).sort_index()
    gittins = table.loc["duan-5x10", "Duan et al. (2016)", "Gittins"]
    assert gittins.tolist() == pytest.approx([10 * 5 / 6 - 6.6, math.nan, 6.6, True, True], abs=1e-3, nan_ok=True)
    knew = table.loc["bench-high", ""].loc[list(agents), ["knew_horizon", "knew_prior"]]
    assert knew.to_numpy().tolist() == [[True, True], [False, False], [True, True]]
    assert card.problems()["reference"][:2].tolist() == pytest.approx([10 * 5 / 6 - 6.7, 7.4], abs=1e-3)
    assert re.search(r"Gittins +both +6\.6.*blind \(here\) +neither.*means of 1,000 runs", repr(card), re.DOTALL)


def test_the_published_thompson_is_near_the_one_in_print():
    table = ba.score(suite="published-v1", tags="duan", rivals="Thompson").in_print().query("agent == 'Thompson'")
    printed, ours = (table[(table["source"] != "") == is_printed] for is_printed in (True, False))
    # A printed total reward has the noise of its tasks' best rates too, which is about a tenth of the horizon a task.
    horizons = np.repeat([10, 100, 500], 3)
    allowed = 3 * np.hypot(ours["regret_se"], 0.15 * horizons / 1000**0.5) + 0.05
    assert (abs(printed["regret"].to_numpy() - ours["regret"].to_numpy()) < allowed).all()
