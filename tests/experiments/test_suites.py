"""The suites themselves: their published figures, what they cannot be gamed by, and their intervals."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.tables import arff_text

import bandit_agents as ba
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.experiments.plan.suite_parts import Trial
from bandit_agents.experiments.results.records import published, read_published
from bandit_agents.experiments.run.tasks import play
from bandit_agents.policies.presets import PRESETS, SEEKERS
from bandit_envs.core.draws import Draws
from bandit_envs.core.runs import Runs

CORE, TABLES = load_suite("core-v2"), load_suite("tables-v1")
BUILT_IN = [name for name in PRESETS if name not in ("POFUL", *SEEKERS)]


def test_published_scores_of_format_2_open():
    figures = read_published(Path(__file__).parents[1] / "fixtures/scores-2/scores.npz")
    assert (figures.winners, figures.reference("wine"), figures.floor("wine")) == ({"wine": "Greedy"}, 20, 10)
    assert figures.records["Random"].seconds == {"wine": 1e-5}


@pytest.mark.parametrize("suite", [CORE, TABLES], ids=lambda suite: suite.name)
def test_every_built_in_agent_has_figures_and_every_reference_is_a_rival(suite):
    figures = published(suite.name)
    assert set(figures.records) == set(BUILT_IN)
    for record in (*figures.records.values(), figures.references):
        assert {*record.regrets, *record.failures} == set(suite.problems)
        assert all(len(regrets) == record.notes["runs"] >= 20 for regrets in record.regrets.values())
    for name, problem in suite.problems.items():
        rivals = suite.rivals_on(problem)
        assert figures.winners[name] in rivals
        assert not any("Auto" in label for label in rivals)


def replays(suite, problem, entry, record, first):
    """Whether six runs on other seeds could have come from the published ones' distribution."""
    experiment = suite.plan_many(Trial(problem, 6, first), {"one": entry}, "1")
    regret = play(experiment, range(6))["one"]["regret"][:, -1]
    assert record.curves[problem.name][1, -1] == pytest.approx(record.regrets[problem.name].mean(), rel=1e-5)
    theirs = record.regrets[problem.name]
    return stats.mannwhitneyu(regret.round(3), theirs.round(3)).pvalue > 1e-3


@pytest.mark.slow
def test_the_published_figures_replay():
    """Every agent is in some pair with a problem."""
    suite, records = CORE, published(CORE.name).records
    problems = itertools.cycle(suite.problems.values())
    for number, label in enumerate(label for label in records if label in PRESETS):
        problem = next(problem for problem in problems if problem.name in records[label].regrets)
        assert replays(suite, problem, {"name": label}, records[label], 3 * number), (label, problem.name)


@pytest.mark.slow
@pytest.mark.parametrize("problem", CORE.problems.values(), ids=CORE.problems)
def test_the_references_replay(problem):
    figures = published(CORE.name)
    assert replays(CORE, problem, CORE.rivals_on(problem)[figures.winners[problem.name]], figures.references, 7)


@pytest.mark.slow
def test_the_real_tables_replay(real_data):
    record = published(TABLES.name).records["LinUCB"]
    assert all(replays(TABLES, problem, {"name": "LinUCB"}, record, 0) for problem in TABLES.problems.values())


@pytest.mark.parametrize("problem", CORE.problems.values(), ids=CORE.problems)
def test_no_index_scores_over_twice_what_random_does(problem):
    planned = CORE.plan_many(Trial(problem, 1, 0), ["Random"], "1").problem
    runs = Runs(planned.prototype, Draws.seeded(range(40)))
    rounds = planned.horizon if problem.name == "comeback" else 300  # In the others, no round favours an index.
    regrets = 0
    for _ in range(rounds):
        regrets += (
            (runs.round.payoffs.max(axis=1, keepdims=True) - runs.round.payoffs).mean(axis=0) * planned.horizon / rounds
        )
        runs.advance()
    figures = published(CORE.name)
    assert figures.score(problem.name, regrets).max() < 2 * figures.score(problem.name, regrets.mean())


@pytest.mark.parametrize("suite", [CORE, TABLES], ids=lambda suite: suite.name)
def test_each_problem_defeats_the_agent_that_it_names(suite):
    scores = ba.score(suite=suite.name).problems().set_index(["problem", "agent"])
    for name, problem in suite.problems.items():
        own = scores.loc[name, problem.defeats[1]]
        assert own["score"] + 2 * own["score_se"] < 85, name


def test_the_specialists_are_as_strong_as_tuned_prototypes():
    regrets = ba.score(suite="core-v2").problems().set_index(["agent", "problem"])["regret"]
    prototypes = {
        ("HuberUCB", "outliers"): 73,
        ("HuberUCB", "student"): 152,
        ("LassoUCB", "sparse"): 159,
        ("ChangeUCB", "switching"): 264,
        ("KernelUCB", "digits"): 253,
    }
    assert all(regrets[pair] <= 1.2 * regret for pair, regret in prototypes.items())


def resampled(name, agents, picks):
    records = published(name).records
    samples = {
        agent: records[agent]._replace(
            regrets={problem: regrets[picks] for problem, regrets in records[agent].regrets.items()},
            notes={"runs": len(picks), "seed": 0},
        )
        for agent in agents
    }
    return ba.Scorecard(samples, list(load_suite(name).problems), load_suite(name))


@pytest.mark.slow
@pytest.mark.parametrize("runs", [5, 20])
def test_intervals_cover_the_score_of_a_hundred_runs_or_warn(runs):
    name = CORE.name
    truth = ba.score(suite=name).summary().dropna(subset="score").set_index("agent")["score"]
    cards = [resampled(name, truth.index, picks) for picks in np.random.default_rng(0).integers(100, size=(200, runs))]
    tables = [card.summary().set_index("agent") for card in cards]
    coverage = sum(truth.between(table["lower"], table["upper"]) for table in tables) / 200
    warned = sum(table["needs_more_runs"] for table in tables) / 200
    assert coverage.mean() >= 0.92
    assert (warned[coverage < 0.85] > 0.9).all()
    assert warned["Greedy"] > 0.9
    greedy = [table.loc["Greedy"] for table in tables]
    assert np.mean([row.needs_more_runs or row.lower <= truth["Greedy"] <= row.upper for row in greedy]) > 0.9
    assert warned["OFUL"] < 0.2


def test_a_paired_interval_is_students_on_the_runs_differences():
    """With little spread, the logarithm of a mean is linear in the runs."""
    rng = np.random.default_rng(0)
    luck = 1000 + rng.normal(0, 5, 12)
    regrets = {"a": luck + rng.normal(0, 1, 12), "b": luck + rng.normal(3, 1, 12)}
    record = published("core-v2").records["Random"]
    records = {
        agent: record._replace(regrets={"fresh": own}, notes={"runs": 12, "seed": 0}) for agent, own in regrets.items()
    }
    row = ba.Scorecard(records, ["fresh"], CORE).differences().iloc[0]
    ends = np.array(stats.ttest_rel(regrets["b"], regrets["a"]).confidence_interval())
    scale = regrets["a"].mean() + published("core-v2").floor("fresh")
    assert (np.array([row.lower, row.upper]) - 1) * scale == pytest.approx(ends, rel=0.02)


def test_a_table_is_fetched_once_and_a_wrong_one_is_called_so(server):
    server.fields = {"id": 36, "name": "segment", "default_target_attribute": "class"}
    server.arff = arff_text().replace("outcome", "class").encode()
    for _ in range(2):
        with pytest.raises(ValueError, match=r"segment would mean nothing.*\(2310, 18\)"):
            ba.score(["LinUCB", "OFUL"], suite="tables-v1", problems="segment", runs=1)
    assert server.requests.count("/clinic.arff") == 1


def test_without_its_tables_the_suite_says_what_to_fetch_and_where_to_put_it(server, tmp_path):
    with pytest.raises(OSError, match=r"--data-dir.*segment.arff \(id 36\).*proving.arff \(id 1475\).*Unknown"):
        ba.score("LinUCB", suite="tables-v1", data_dir=tmp_path)
