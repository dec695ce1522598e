"""Paired differences, tuning, sweeps, and the tables and figures that a paper takes from them."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.commands import LINBANDIT, linbandit, wait_until
from support.outsiders import Dice, Hopeful

import bandit_agents as ba
from bandit_agents.experiments.results.intervals import welch

SMALL = {"horizon": 30, "env_kwargs": {"dim": 3, "n_actions": 6}, "progress": False}
ODD_LABELS = ["a_b & 100% #1 {x} $y^2$ ~\\relax", "[first] *ε-greedy* <λ> | \"q\" --- ''`", "two\nlines^^M\\end"]


def made_up(finals):
    """Results whose runs end with these regrets."""
    runs = len(next(iter(finals.values())))
    settings = {"agents": {agent: {} for agent in finals}, "runs": runs, "seed": 0, "horizon": 1}
    return ba.Results("made-up", settings, {}, {agent: {"regret": own[:, None]} for agent, own in finals.items()})


@given(st.integers(2, 40), st.integers(0, 1000))
def test_differences_are_scipys_paired_t(runs, seed):
    first, second = np.random.default_rng(seed).lognormal(size=(2, runs))
    table = made_up({"a": first, "b": second}).differences()
    assert list(table) == ["agent", "rival", "difference", "lower", "upper"]
    low, high = stats.ttest_rel(first, second).confidence_interval()
    gap = first.mean() - second.mean()
    np.testing.assert_allclose(table.iloc[:, 2:], [[gap, low, high], [-gap, -high, -low]], atol=1e-9)


@given(st.integers(2, 30), st.integers(2, 30), st.integers(0, 1000))
def test_welchs_interval_is_scipys(first_size, second_size, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(0, 1, first_size), rng.normal(0, 5, second_size)
    low, high = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert welch([first, second])[1] == pytest.approx((high - low) / 2)


def test_one_run_gives_a_difference_and_no_interval():
    row = made_up({"a": np.array([3.0]), "b": np.array([1.0])}).differences().iloc[0]
    assert (row.difference, np.isnan(row.lower)) == (2, True)


def test_tune_chooses_on_seeds_of_its_own_and_measures_on_those_of_evaluate(tmp_path):
    grid = {"bonus": np.array([0.0, 1.0, 50.0])}
    tuned = ba.tune("fixed-actions", Hopeful, grid=grid, runs=40, seed=7, out=tmp_path, **SMALL)
    assert tuned.best == {"name": Hopeful, "bonus": 1}
    again = ba.evaluate("fixed-actions", tuned.best, runs=40, seed=7, **SMALL)
    np.testing.assert_array_equal(tuned.results.regret["Hopeful"], again.regret["Hopeful"])
    assert tuned.trials["regret"].idxmin() == 1
    assert tuned.trials["regret"].min() != again.summary()["regret_mean"].item()
    assert ba.load_results(tmp_path, "the grid").settings["seed"] > 10**9
    resumed = ba.tune("fixed-actions", Hopeful, grid=grid, runs=40, seed=7, out=tmp_path, **SMALL)
    pd.testing.assert_frame_equal(resumed.trials, tuned.trials)


def test_tune_warns_of_each_setting_at_the_edge():
    grid = {"alpha": [300, 10, 30], "certificate": [True, False], "reg": [1]}
    with pytest.warns(UserWarning, match=r"LinUCB is at the edge of its grid: alpha=10\. Try") as caught:
        ba.tune("fixed-actions", "LinUCB", grid=grid, runs=10, **SMALL | {"horizon": 100})
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:the best setting")
def test_between_equal_settings_the_reported_regret_is_not_too_low():
    """A random arm of two loses half of the gap between two uniform rates, which is a third."""
    small = {"grid": {"salt": range(6)}, "runs": 2, "horizon": 2, "env_kwargs": {"n_actions": 2}, "progress": False}
    found = [ba.tune("arms", Dice, seed=2 * trial, **small) for trial in range(60)]
    reported = [tuned.results.summary()["regret_mean"].item() for tuned in found]
    least = [tuned.trials["regret"].min() for tuned in found]
    assert stats.ttest_1samp(reported, 1 / 3).pvalue > 0.05 > stats.ttest_1samp(least, 1 / 3).pvalue


def test_a_setting_that_fails_is_never_chosen():
    def factory(env, seed, kind):
        return Dice(env, seed) if kind == "sound" else None

    with pytest.raises(ValueError, match="'1: kind=broken' failed") as caught:
        ba.tune("fixed-actions", factory, grid={"kind": ["broken", "sound"]}, runs=2, **SMALL)
    assert caught.value.results.best["kind"] == "sound"


@pytest.mark.parametrize(
    ("agent", "grid", "message"),
    [
        ("LinUCB", {"alpah": [1]}, "Did you mean 'alpha'"),
        ("LinUCB", {"alpha": 1}, "needs a list of values"),
        ("LinUCB", {"alpha": []}, "from 1 to 10,000 values"),
        ("LinUCB", {"alpha": [1, -1]}, "alpha must be"),
        ("LinUCB", {"alpha": range(200), "reg": range(1, 200)}, "more combinations than the limit"),
        ("LinUCB", [1, 2], "grid must be a dict"),
        ({"A": "LinUCB"}, {"alpha": [1]}, "one agent"),
        (Dice, {"pepper": [1]}, "cannot take its settings.*pepper"),
        (Hopeful, {"bonsu": [1]}, "bonsu.*bonus"),
    ],
)
def test_a_bad_grid(agent, grid, message):
    with pytest.raises(ValueError, match=message):
        ba.tune("fixed-actions", agent, grid=grid, runs=2)


@pytest.mark.parametrize(
    ("name", "values"), [("dim", [2, 5]), ("horizon", [10, 20]), ("noise", ["student", "outliers"])]
)
def test_a_sweep_is_evaluate_at_each_value(name, values):
    swept = ba.sweep("fixed-actions", ["LinTS", Hopeful], over={name: values}, runs=3, seed=4, **SMALL)
    summary = swept.summary()
    assert list(summary)[:3] == [name, "agent", "regret"]
    for value in values:
        change = {name: value} if name == "horizon" else {"env_kwargs": SMALL["env_kwargs"] | {name: value}}
        expected = ba.evaluate("fixed-actions", ["LinTS", Hopeful], runs=3, seed=4, **SMALL | change).summary()
        assert summary[summary[name] == value]["regret"].tolist() == expected["regret_mean"].tolist()
    axes = swept.plot().axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear" if name == "noise" else "log", "log")


def test_a_slope_is_numpys_and_its_interval_covers_though_the_seeds_are_shared():
    rng, values, covered = np.random.default_rng(0), np.array([2, 5, 9, 40]), 0
    for _ in range(1000):
        finals = values**0.7 * rng.gamma(4, size=(30, 1)) * rng.gamma(8, size=(30, 4))
        swept = ba.Swept("dim", {int(value): made_up({"a": own}) for value, own in zip(values, finals.T, strict=True)})
        line = swept.line("a")
        covered += line.lower < 0.7 < line.upper
    assert 930 <= covered <= 970
    assert [line.slope, line.intercept] == pytest.approx(np.polyfit(np.log(values), np.log(finals.mean(axis=0)), 1))
    legend = swept.plot().legends[0].get_texts()[0].get_text()
    assert legend == f"a: slope {line.slope:.2f} ({line.lower:.2f}, {line.upper:.2f})"


def test_a_value_or_a_mean_of_zero_has_no_slope():
    ones, zeros = made_up({"a": np.ones(3)}), made_up({"a": np.zeros(3)})
    for results in ({0: ones, 1: ones}, {1: zeros, 2: ones}, {1: ones}):
        swept = ba.Swept("drift", results)
        assert swept.slopes()["slope"].isna().all()
        assert swept.plot().legends[0].get_texts()[0].get_text() == "a"


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"dimm": [2]}, "Did you mean 'dim'"),
        ({"dim": [2, 0]}, "with dim=0, dim must be"),
        ({"dim": [2, 2]}, "listed twice"),
        ({"dim": [2], "horizon": [3]}, "one name and its values"),
        ({"horizon": range(10**7, 10**7 + 30)}, "limit of 500,000,000"),
    ],
)
def test_a_bad_sweep_writes_nothing(over, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        ba.sweep("fixed-actions", ["OFUL"], over=over, runs=2, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_values_that_differ_only_in_punctuation_keep_their_own_runs(tmp_path):
    swept = ba.sweep("clicks", ["Random"], over={"offset": [-1.5, 1.5]}, runs=2, horizon=5)
    swept.save(tmp_path)
    for results in swept.results.values():
        pd.testing.assert_frame_equal(ba.load_results(tmp_path, results.problem).summary(), results.summary())


def test_a_folder_with_metrics_and_a_failure_still_opens():
    results = ba.load_results(Path(__file__).parents[1] / "fixtures/sweep-1", "dim=3")
    assert results.failures()[["agent", "run", "round"]].to_numpy().tolist() == [["Slips", 0, 4]]
    assert results.curves("rounds")["OFUL"].tolist() == [[5, 10]] * 2


@pytest.mark.slow
def test_a_sweep_that_is_killed_resumes_with_the_same_results(tmp_path, capsys):
    shutil.copy(Path(__file__).parents[1] / "support/outsiders.py", tmp_path / "swept_agents.py")
    agents = f"--agents=LinTS,{tmp_path}/swept_agents.py:Hopeful,{tmp_path}/swept_agents.py:Dice"
    command = ["sweep", "fixed-actions", agents, "--over=dim=2,4,8", "--runs=12", "--horizon=300"]
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    with subprocess.Popen([*LINBANDIT, *command, "--batch-size=1", f"--out={broken}"]) as child:
        wait_until(lambda: len(list(broken.glob("curves/*/runs-*.npz"))) >= 14)
        os.kill(child.pid, signal.SIGKILL)
    assert not (broken / "sweep.csv").exists()
    assert "reusing" in subprocess.run([*LINBANDIT, *command, f"--out={broken}"], capture_output=True, text=True).stderr
    assert linbandit(capsys, *command, "--out", whole).code == 0
    assert all((broken / name).read_bytes() == (whole / name).read_bytes() for name in ("sweep.csv", "slopes.csv"))


def test_the_commands_tune_and_collect(capsys, tmp_path):
    small = "--runs", 5, "--horizon", 50, "--env", "n_actions=3"
    code, out, err = linbandit(
        capsys, "tune", "arms", "LinUCB", "--grid", "alpha=1,90", *small, "--out", tmp_path / "a"
    )
    assert (code, "The best is LinUCB, alpha=1" in out, "edge of its grid" in err) == (0, True, True)
    assert linbandit(capsys, "collect", "arms", "Thompson", *small, "--out", tmp_path / "b").code == 0
    assert ba.load_runs(tmp_path / "b/runs.npz").actions.shape == (5, 50)


@pytest.fixture(scope="module")
def studies():
    agents = dict(zip(ODD_LABELS, ["LinTS", "OFUL", "Greedy"], strict=True))
    metrics = {"$error_%": lambda env, agent: agent.rounds}
    swept = ba.sweep("fixed-actions", agents, over={"n_actions": [3, 6]}, runs=3, metrics=metrics, **SMALL)
    return swept.results[3], swept, ba.score(agents, suite="published-v1", problems="duan-5x10", runs=5)


def test_a_table_has_the_figures_of_the_summary(studies, tmp_path):
    results = studies[0]
    text = results.to_latex(tmp_path / "table.tex", against=ODD_LABELS[1])
    assert (tmp_path / "table.tex").read_text(encoding="utf-8") == text
    row = text.partition("\\midrule\n")[2].splitlines()[0].replace("$-$", "-")
    shown = [float(number) for number in re.findall(r"-?\d[\d.]*", row.split(" & ", 1)[1])]
    expected = [*results.summary().loc[0, ["regret_mean", "regret_se"]], *results.differences().iloc[0, 2:], 30, 0]
    assert shown == pytest.approx(expected, abs=0.051)


@pytest.mark.slow
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_tables_compile_and_labels_stay_text(studies, tmp_path, packages):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex with booktabs, and pdftotext")
    body = "\n\n".join(study.to_latex() for study in studies)
    wide = r"\pdfpagewidth=60cm"  # Without graphicx, a table does not shrink.
    source = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{wide}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    printed = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=tmp_path, text=True)
    for words in ("b & 100% #1 {x} $y", "\\relax", "[first] *", "-greedy* <", "---", "two\\nlines"):
        assert printed.count(words) >= 3, words


def test_figures_fit_a_column_as_pdf(studies, tmp_path):
    for study in studies:
        figure = study.plot(width=3.3)
        figure.savefig(tmp_path / "figure.pdf")
        content = (tmp_path / "figure.pdf").read_bytes()
        assert (b"/MediaBox [ 0 0 237.6 " in content, b"/Type3" in content) == (True, False)
        assert figure.get_tightbbox().width <= 3.3
