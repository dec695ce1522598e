"""`read_log`, and the command on top of it."""

import numpy as np
import pandas as pd
import pytest
from support.commands import linbandit
from support.logs import mailing

from bandit_agents import DataWarning, audit, estimate_value, read_log

ROLES = {"action": "sent", "reward": "bought", "probability": "chance"}
OPTIONS = [f"--{role}={column}" for role, column in ROLES.items()]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("file", "write"),
    [
        ("log.csv", lambda frame, file: frame.to_csv(file)),
        ("log.csv.gz", lambda frame, file: frame.to_csv(file, sep=";", decimal=",", index=False)),
        ("log.xlsx", lambda frame, file: frame.to_excel(file, index=False)),
        ("log.parquet", lambda frame, file: frame.to_parquet(file)),
    ],
)
def test_any_format_gives_the_same_log(file, write):
    write(frame := mailing(60), file)
    log, expected = read_log(file, **ROLES), read_log(frame, **ROLES)
    assert (log.arms, log.features) == (["letter", "none", "text"], ["age", "city"])
    assert [log.arms[action] for action in log.actions] == frame["sent"].tolist()
    assert (log.rewards.tolist(), log.probabilities) == (frame["bought"].tolist(), pytest.approx(1 / 3))
    assert log.rounds.rows == pytest.approx(expected.rounds.rows)


@pytest.mark.parametrize(
    ("cells", "arms"),
    [([10, 2], [2, 10]), ([0.5, 1.0], [0.5, 1]), (["007", "7"], ["007", "7"]), ([True, False], [False, True])],
)
def test_arms_keep_their_values(cells, arms):
    log = read_log(pd.DataFrame({"arm": cells * 2, "paid": ["yes", "No", "TRUE", "0"]}), action="arm", reward="paid")
    assert (log.arms, log.rewards.tolist(), log.features) == (arms, [1, 0, 1, 0], [])


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("sent", "", "action is missing"),
        ("sent", "NA", "action is missing"),
        ("bought", "", "reward is missing"),
        ("bought", "lots", "reward is not a usable number"),
        ("bought", "inf", "reward is not a usable number"),
        ("chance", "", "probability is missing"),
        ("chance", "0", "above 0 and at most 1"),
        ("chance", "1.2", "above 0 and at most 1"),
    ],
)
def test_a_bad_cell_is_named_by_line_and_column(column, cell, message):
    frame = mailing(30).astype(object)
    frame.loc[5, column] = cell
    frame.to_csv("log.csv", index=False)
    with pytest.raises(ValueError, match=f"log.csv.*{message}.* at line 7 of column '{column}'"):
        read_log("log.csv", **ROLES)


@pytest.mark.parametrize(
    ("frame", "change", "message"),
    [
        (mailing(9).assign(sent="text"), {}, "column 'sent' has a single arm"),
        (mailing(0), {}, "no rows"),
        (mailing(9), {"probability": 0}, "above 0"),
        (mailing(9), {"probability": "chanse"}, "chanse"),
        (mailing(9), {"reward": "sent"}, "different columns"),
        (mailing(9), {"features": ["bought"]}, "another role"),
    ],
)
def test_a_bad_table(frame, change, message):
    with pytest.raises(ValueError, match=message):
        read_log(frame, **ROLES | change)


def test_what_is_assumed_covers_the_true_regret_in_any_units():
    frame, rng = mailing(4000), np.random.default_rng(0)
    means = np.column_stack([frame["age"] / 100, np.full(4000, 0.1), 1 - frame["age"] / 100])
    earned = means[np.arange(4000), frame["sent"].map({"letter": 0, "none": 1, "text": 2})]
    true, noisy = np.sum(means.max(axis=1) - earned), earned + rng.normal(0, 0.3, 4000)
    for rewards, scale in ((frame["bought"], 1), (noisy, 1), (1000 * noisy, 1000), (noisy + 50, 1)):
        log = read_log(frame.assign(bought=rewards), **ROLES, features=["age", "city"])
        found = audit(log)
        assert 0.6 * true < found.lower / scale < true < found.upper / scale < 1.5 * true
        assert "Assumed R" in log.summary
        assert not found.refuted


def test_arms_that_look_alike_get_a_warning():
    with pytest.warns(DataWarning, match="look alike"):
        read_log(mailing(30).replace({"none": "text."}), **ROLES)


def test_the_command_prints_and_writes_the_same_findings(capsys, tmp_path):
    names = {"letter": "=1+1", "none": "<script>$a_$", "text": "[red]\x1b[2J"}
    mailing().replace(names).rename(columns={"city": "<b>city"}).to_csv("log.csv", index=False)
    code, out, _ = linbandit(capsys, "audit", "log.csv", *OPTIONS, "--features=age,<b>city", "--out=out")
    log, summary = read_log("log.csv", **ROLES, features=["age", "<b>city"]), pd.read_csv("out/summary.csv")
    found, page = audit(log), (tmp_path / "out/report.html").read_text()
    assert code == 0
    for text in (out, page):
        assert all(words in text for words in (found.claim, "Assumed R = 0.5", "known before the action", "=1+1"))
    assert not any(raw in page for raw in ("<script>", "<b>"))
    assert "\x1b" not in out + page
    assert "data:image/png" in page

    ends = ["value", "lower", "upper"]
    assert summary.query("measure == 'regret'")[ends].iloc[0].tolist() == pytest.approx(
        [found.estimate, found.lower, found.upper]
    )
    expected = estimate_value([arm == "=1+1" for arm in log.arms], log)
    assert summary.query("policy == 'Always =1+1'")[ends].to_numpy() == pytest.approx(expected.to_numpy())
    assert summary.query("policy == 'Learnt from the log'")["value"].min() > 0.55


def test_the_command_without_probabilities_and_twice_in_one_folder(capsys, tmp_path):
    mailing().to_csv("log.csv", index=False)
    assert "pass --probability" in linbandit(capsys, "audit", "log.csv", *OPTIONS[:2], "--out=out").out
    assert "baseline" in linbandit(capsys, "audit", "log.csv", *OPTIONS[:2], "--probability=1/3", "--out=out").out
    (tmp_path / "out/summary.csv").write_text("mine")
    code, _, error = linbandit(capsys, "audit", "log.csv", *OPTIONS, "--out=out")
    assert (code, "would be overwritten" in error, (tmp_path / "out/summary.csv").read_text()) == (1, True, "mine")


def test_the_command_leaves_nothing_behind_an_error(capsys, tmp_path):
    mailing().to_csv("log.csv", index=False)
    code, _, error = linbandit(capsys, "audit", "log.csv", "--action=send", "--reward=bought")
    assert (code, error.count("\n"), "'sent'" in error) == (1, 1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
