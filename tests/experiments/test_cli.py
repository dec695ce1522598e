import re
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from support.commands import linbandit
from support.tables import patients

from bandit_agents import load_results
from bandit_agents.experiments.plan import paper
from bandit_agents.policies.presets import PRESETS

QUICK = ["--runs=2", "--horizon=30"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_list(capsys):
    code, out, _ = linbandit(capsys, "list")
    assert code == 0
    assert all(name in out for name in (*PRESETS, *paper.EXPERIMENTS, "digits", "LinearBandit-BlockContextual-v0"))


def test_run_writes_the_summary_and_says_where_the_figure_is(capsys):
    code, out, _ = linbandit(capsys, "run", "digits", *QUICK)
    figure = Path(out.partition("Figure: ")[2].splitlines()[0])
    assert (code, figure.read_bytes()[:4]) == (0, b"\x89PNG")
    assert len(re.findall(r"\d–\d", out)) == 6  # The audit's intervals.
    summary = pd.read_csv(figure.parent / "summary.csv")
    assert list(summary)[:7] == [
        "problem",
        "agent",
        "runs",
        "regret_mean",
        "regret_se",
        "oful_fraction",
        "regret_bound",
    ]
    assert summary["agent"].tolist() == ["OFUL", "LinTS", "TS-Freq", "Greedy", "TS-MR", "Greedy-MR"]
    curves = pd.read_csv(figure.parent / "curves.csv")
    assert curves.query("round == 30")["regret_mean"].tolist() == summary["regret_mean"].tolist()
    assert linbandit(capsys, "run", "digits", *QUICK, "--seed=1", "--agents=oful").code == 0
    assert len(list(Path("results").iterdir())) == 2


def test_options_reach_the_environment_and_only_the_agents_that_take_them(capsys):
    options = ["--env", "unit_context=true", "--agent", "mu=3", "--agent", "inflation=posterior", "--agent", "reg=1e-2"]
    linbandit(capsys, "run", "LinearBandit-BlockContextual-v0", *QUICK, *options, "--agents=greedy, TS-MR", "--out=o")
    settings = load_results("o").settings
    assert settings["env_kwargs"] == {"unit_context": True}
    chosen = [(agent["inflation"], agent.get("mu"), agent["reg"]) for agent in settings["agents"].values()]
    assert chosen == [(0, None, 0.01), ("posterior", 3, 0.01)]


def test_every_diagnostic_is_plotted_even_when_infinite(capsys):
    assert linbandit(capsys, "run", "example3", "--runs=1", "--horizon=30", "--record=all", "--out=o").code == 0
    assert len(list(Path("o").glob("*.png"))) == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run sphre", "Did you mean 'sphere'"),
        ("run sphere --agents OFL", "Did you mean 'OFUL'"),
        ("run sphere --runs 0", "runs must be"),
        ("run sphere --env dim", "KEY=VALUE"),
        ("run sphere --env dim=-1", "dim must be"),
        ("run sphere --env dims=3", "Did you mean 'dim'"),
        ("run sphere --agent reg=nan", "reg must be"),
        ("run sphere --agents OFUL --agent mu=3", "applies to none"),
        ("run sphere --target y", "has none"),
        ("run sphere --jobs 2 --scheduler tcp://127.0.0.1:9", "not both"),
        ("run missing.csv", "no such file: 'missing.csv'"),
        (r"run C:\data\x.csv", r"no such file: 'C:\data\x.csv'"),
        (r"run C:\data\x", "no such file"),
        ("run sphere --runs 100000000 --horizon 1", "runs must be an integer from 1 to 10,000,000"),
        ("run wine --header maybe", "yes, no"),
        ("run segment --data-dir nowhere", "must be a folder"),
        ("run CartPole-v9", "unknown problem"),
        ("reproduce exmple1", "Did you mean 'example1'"),
        ("reproduce example3 --runs 0", "runs must be"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(capsys, arguments, message):
    code, _, err = linbandit(capsys, *arguments.split())
    assert (code, err.count("\n")) == (1, 1)
    assert message in err
    assert not list(Path().iterdir())


def test_names_from_the_data_stay_text(capsys):
    names = {"better": "<script>alert(1)</script>", "worse": "[bold]\x1b[2J$\\frac$"}
    patients().replace(names).rename(columns={"outcome": "[/x]"}).to_csv("=1+1 $\\x$ <b>.csv")
    code, out, _ = linbandit(capsys, "run", "=1+1 $\\x$ <b>.csv", "--target", "[/X]", *QUICK, "--out=o")
    assert code == 0
    assert "[bold]\\x1b[2J" in out
    assert "\x1b" not in out
    for table in ("summary.csv", "curves.csv"):
        assert set(pd.read_csv(Path("o", table))["problem"]) == {"'=1+1 $\\x$ <b>"}
    page = Path("o/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page


@pytest.mark.slow
def test_reproduce_finishes_what_it_can_and_later_the_rest(capsys, stand_in_data, monkeypatch):
    monkeypatch.setattr("openml.config.server", "http://127.0.0.1:9/api/v1/xml")  # A closed port.
    hidden = (stand_in_data / "SEGMENT.arff").rename("hidden")
    arguments = ["reproduce", "example3", "segment", "--runs=2", "--out=o"]
    code, _, err = linbandit(capsys, *arguments)
    assert code == 1
    assert "put segment.arff in a folder" in err
    assert set(pd.read_csv("o/summary.csv")["problem"]) == {"example3"}
    assert "Left out" in Path("o/report.html").read_text()

    hidden.rename(stand_in_data / "segment.arff")
    code, _, err = linbandit(capsys, *arguments)
    assert (code, "example3: reusing 2 of 2 runs" in err) == (0, True)
    assert load_results("o", "segment").settings["agents"]["TS-MR"]["reg"] == 1e-4


def test_version(capsys):
    code, out, _ = linbandit(capsys, "--version")
    assert (code, out.split()[:2]) == (0, ["linbandit", metadata.version("linbandit")])


@pytest.mark.parametrize("arguments", ["--env dim=20000", "--env dim=9000", "--env dim=20000 --agents Greedy"])
def test_what_cannot_fit_in_memory_is_refused(capsys, monkeypatch, arguments):
    monkeypatch.setattr("bandit_common.memory.ceiling", lambda: 6e9)
    code, _, err = linbandit(capsys, "run", "sphere", *arguments.split())
    assert (code, err.count("\n")) == (1, 1)
    assert "past the limit of 6.0 GB that this process has. Lower dim" in err
