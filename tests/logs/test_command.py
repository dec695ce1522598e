"""What `linbandit audit` says of ordinary files."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from support.commands import linbandit
from support.logs import daily_totals, mailing, ramp, returning_users

from bandit_agents import Bandit, read_log
from bandit_agents.logs.findings import examine
from bandit_agents.reports.audit import tables
from bandit_agents.reports.audit.page import plot

ROLES = {"action": "arm", "reward": "reward"}


@pytest.fixture
def run(capsys, tmp_path):
    def run(table, *options):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        roles = "--action=arm", "--reward=reward", f"--out={tmp_path / 'out'}"
        code, out, error = linbandit(capsys, "audit", tmp_path / "log.csv", *roles, *options)
        return error if code else out

    return run


def counted(**arms):
    """Each arm has so many rows, and so many clicks."""
    parts = [pd.DataFrame({"arm": arm, "reward": np.arange(rows) < clicks}) for arm, (rows, clicks) in arms.items()]
    return pd.concat(parts).astype({"reward": int}).sample(frac=1, random_state=0)


PLAIN = counted(A=(2500, 160), B=(2500, 240))


@pytest.mark.parametrize("probability", ["1/2", "50%", "observed", "A=0.5, B=50%"])
def test_a_plain_test_is_answered_first(run, tmp_path, probability):
    answer = "B wins, if higher is better. It is higher than A by 3.2 points, from 1.7 to 4.7"
    assert run(PLAIN, f"--probability={probability}").startswith(f"Best arm: {answer}")
    page, summary = (tmp_path / "out/report.html").read_text(), pd.read_csv(tmp_path / "out/summary.csv")
    assert (
        page.index(answer) < page.index("<table") < page.index("<img") < page.index("Shares") < page.index("Took line")
    )
    assert list(summary) == tables.COLUMNS
    assert summary.query("policy == 'B over A'").iloc[0, 3:6].tolist() == pytest.approx([0.032, 0.017, 0.047], abs=1e-4)


def test_without_probabilities_it_gives_counts_and_means(run):
    out = run(PLAIN)
    assert re.search(r"not causal.*pass --probability observed.*B +2,500 +9\.6%.*A +2,500 +6\.4%", out, re.DOTALL)
    assert "wins" not in out


def test_an_uneven_split_and_a_baseline(run):
    table = counted(ad=(9010, 899), holdout=(990, 107))
    out = run(table, "--probability=ad=0.9,holdout=0.1", "--baseline=holdout")
    assert re.search(
        r"cannot tell.*roughly [\d,]+ more rows.*holdout.*baseline.*ad .*-0\.8.*shares\s+agree", out, re.DOTALL
    )
    assert re.search(
        "Take care.*'ad' has 90.10% of the rows, for a stated 50.00%", run(table, "--probability=1/2"), re.S
    )


def test_it_says_for_whom_features_help(run):
    table = mailing(6000).rename(columns={"sent": "arm", "bought": "reward"})
    out = run(table, "--probability=chance", "--features=age")
    cuts = re.findall(r"letter where age is over (\d+)|text where age is at most (\d+)", out)
    assert [float("".join(cut)) for cut in cuts] == pytest.approx([50, 50], abs=4)


def test_a_refuted_interval_is_shown_nowhere(run, tmp_path):
    rng = np.random.default_rng(0)
    x, arms = rng.uniform(-1, 1, 4000), rng.integers(2, size=4000)
    out = run({"x": x, "arm": arms, "reward": rng.binomial(1, np.where(arms, 0.37, x**2))}, "--probability=1/2")
    for text in (out, (tmp_path / "out/report.html").read_text()):
        assert ("is refuted" in text, "and about" in text, "with no model" in text) == (True, False, True)
    assert pd.read_csv(tmp_path / "out/summary.csv").query("measure == 'regret'").iloc[0, 3:6].isna().all()


def test_digits_follow_the_estimates_and_the_range_is_stated(run):
    rng = np.random.default_rng(0)
    table = {"arm": [*"AB"] * 5000, "reward": np.append(10_000, rng.exponential(0.4, 9999))}
    out = run(table, "--probability=1/2")
    assert re.search(r"B +5,000 +0\.(39|40)\d", out)
    assert re.search(r"and 10,000, as those seen do.*--reward-range.*heavy|One reward, 10,000", out, re.DOTALL)
    assert "between 0 and 50,000." in run(table, "--probability=1/2", "--reward-range=0,50000")
    assert "at line 2 of column 'reward' is outside the reward_range" in run(table, "--reward-range=0,100")
    assert "takes LOW,HIGH" in run(table, "--reward-range=100")


def test_missing_rewards(run):
    text = "arm,reward\nA,12.5\nB,\nA,\nB,10\nA,\nB,\n"
    assert re.search("missing: '' at line 3.*--missing-reward zero", run(text))
    assert re.search(r"A +3 +4\.17.*Counted 4 missing rewards as 0", run(text, "--missing-reward=zero"), re.DOTALL)
    assert re.search(r"A +1 +12\.5.*Dropped 4 rows", run(text, "--missing-reward=drop"), re.DOTALL)
    assert "every reward is missing" in run("arm,reward,x\nA,,1\nB,,2\n", "--missing-reward=drop")


RECORDS = [
    {"arm": "A", "reward": 1, "age": 30},
    {"arm": "B", "reward": 0, "age": 41.5},
    {"arm": "A", "reward": 1, "age": 9},
]
CSV = pd.DataFrame(RECORDS).to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",1,", ",Y,").replace(",0,", ",N,"),
        CSV.replace(",1,", ",t,").replace(",0,", ",f,"),
        *(f"{CSV}{footer}\n" for footer in ("Total,2,80.5", ",2,", ",2,Grand total", "Sum,2,\nAverage,0.67,26.8")),
        "\n".join(map(json.dumps, RECORDS)),
        "\ufeff" + "\r\n\r\n".join(json.dumps(dict(reversed(row.items())), indent=1) for row in RECORDS),
        json.dumps(RECORDS, indent=2),
        f"```json\n{json.dumps(RECORDS)}\n```",
        "# Exported\n" + "\n// Next\n".join(map(json.dumps, RECORDS)),
        json.dumps({"count": 3, "results": RECORDS}),
        json.dumps([list(RECORDS[0]), *(list(row.values()) for row in RECORDS)]),
        json.dumps(pd.DataFrame(RECORDS).to_dict("list")),
        json.dumps([row | {"reward": bool(row["reward"]), "note": None} for row in RECORDS]),
        json.dumps([{name: str(cell) for name, cell in row.items()} for row in RECORDS]),
        *(pd.DataFrame(RECORDS).to_json(orient=orient) for orient in ("columns", "index", "split")),
        pd.DataFrame(RECORDS).to_json(orient="table", index=False),
    ],
)
def test_ordinary_files_are_read(tmp_path, text):
    (tmp_path / "log.txt").write_text(text, encoding="utf-8", newline="")
    log, expected = read_log(tmp_path / "log.txt", **ROLES), read_log(pd.DataFrame(RECORDS), **ROLES)
    assert (log.arms, log.actions.tolist(), log.rewards.tolist()) == (["A", "B"], [0, 1, 0], [1, 0, 1])
    assert (log.features, log.rounds.rows) == (["age"], pytest.approx(expected.rounds.rows))


def test_json_may_nest_and_is_a_table_everywhere(tmp_path, load):
    rows = [{"user": {"age": age, "taste": [age % 3, age % 5]}, "outcome": "ab"[age % 2]} for age in range(20, 50, 3)]
    dataset = load("\n".join(map(json.dumps, rows)), suffix=".jsonl")
    assert (dataset.features.shape, dataset.classes) == ((10, 2), ("a", "b"))  # One part of the taste is constant.


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"arm": "A", "reward": 1}\n{"arm": "B", "rew', "line 2 is not valid JSON"),
        ('{"arm": "A", "reward": 1}\n[1]', "line 2 is no JSON object"),
        ('{"arm": "A", "reward": 1}\n\n{"arm": "B"}', "reward is missing: '' at line 3"),
        ('{"arm": "A", "reward": 1, "arm": "B"}', "the key 'arm' twice"),
        ('{"a": [{"arm": 1}], "b": [{"arm": 2}]}', "several lists of records: a, b"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "no rows"),
        ("arm,reward\n" + "".join(f"{1000 + 7 * at},{at % 2}\n" for at in range(200)), "200 rows, like an identifier"),
        ("arm,reward\nA,1\nB,0\n,5\n", "action is missing"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_named(run, text, message):
    assert message in run(text)


@pytest.mark.parametrize(
    ("probability", "message"),
    [
        ({"A": 0.5}, "no number for the arm 'B'"),
        ({"A": 0.5, "C": 0.5}, "unknown arm 'C'"),
        ("A=0.9,B=0.9", "add up to 1.8"),
        ("A=much,B=0.1", "a number for each arm"),
        ("150%", "at most 1"),
    ],
)
def test_bad_probabilities(probability, message):
    with pytest.raises(ValueError, match=message):
        read_log(PLAIN, **ROLES, probability=probability)


def test_a_column_named_observed_wins():
    assert set(read_log(PLAIN.assign(observed=0.25), **ROLES, probability="observed").probabilities) == {0.25}


@pytest.mark.parametrize(
    "names",
    [["電子メール", "ショートメッセージ", "Mail なし"], [f"{'A very long campaign name, ' * 4}{end}" for end in "123"]],
)
def test_labels_are_distinct_and_readable_and_values_stay_in_range(names):
    frame = counted(**dict(zip(names, [(9, 9), (7, 6), (4, 0)], strict=True))).assign(x=np.arange(20) % 7)
    found = examine(read_log(frame, **ROLES, probability=1 / 3, features=["x"]))
    (axes,) = (figure := plot(found)).axes
    figure.savefig(io.BytesIO())  # A missing letter would warn, which is an error here.
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert (len(set(labels)), max(map(len, labels)) < 55) == (4, True)
    titles = [row[0] for row in tables.lift_table(found).rows]
    assert all(
        title.startswith(label.split(" (")[0].split(":")[0]) for title, label in zip(titles[:3], labels, strict=False)
    )
    assert found.comparison.table[["value", "lower", "upper"]].stack().between(0, 1).all()
    assert all(np.abs(line.get_xdata()).max() <= 1 for line in axes.lines)


def test_a_learnt_policy_that_is_the_winner_is_called_that(run):
    table = counted(A=(2500, 160), B=(2500, 900)).assign(x=np.arange(5000) % 7)
    assert "also chooses B every time" in run(table, "--probability=0.5", "--features=x")


def first_screen(tmp_path):
    page = (tmp_path / "out/report.html").read_text()
    return re.sub(r"<[^>]*>|\s+", " ", page[page.index("<body>") : page.index("<img")])


def test_the_first_screen_is_an_ab_tests(run, tmp_path):
    run(PLAIN.rename(columns={"reward": "bought"}), "--reward=bought", "--probability=observed")
    screen = " ".join(first_screen(tmp_path).split())
    assert "Rate of bought" in screen
    assert "B 2,500 9.6% +3.2 (+1.7 to +4.7) +50% (+24% to +83%) &lt; 0.0001 A 2,500 6.4% baseline" in screen
    assert "Unit Each row" in screen
    assert not re.search(r"θ|\b[RS]\b|regret|linear", screen)


@pytest.mark.slow
def test_each_shape_says_what_it_took_for_the_unit(run):
    observed = "--probability=observed"
    assert re.search(r"cannot tell.*count 400 values of user_id", run(returning_users(0), observed), re.S)
    assert "Each row is taken" in run(returning_users(0), observed, "--unit=none")
    assert "--trials" in run(daily_totals(), observed)
    assert re.search(
        r"B wins.*a total over its impressions", run(daily_totals(), observed, "--trials=impressions"), re.S
    )
    assert "--reward-range 0,1" in run(daily_totals()[::30], observed, "--trials=impressions")
    assert "binomial" in run(daily_totals()[::30], observed, "--trials=impressions", "--reward-range=0,1")
    assert re.search("cannot tell.*Take care: The split changed", run(ramp(1), observed), re.S)
    assert re.search("No winner yet.*Take care: The split changed", run(ramp(1), "--probability=A=0.7,B=0.3"), re.S)
    assert "cannot tell" in run(ramp(1).assign(half=np.arange(8000) // 4000), observed, "--strata=half")
    assert "by 3.2 points, from 1.7 to 4.7" in run(PLAIN.value_counts().reset_index(), observed, "--count=count")


def test_a_stray_arm_can_be_left_out(run):
    table = counted(A=(2500, 160), B=(2500, 240), old=(3, 0))
    assert re.search("cannot rule out old.*--arms", run(table, "--probability=observed"))
    assert re.search("B wins.*Left out 3 rows", run(table, "--probability=observed", "--arms=A,B"), re.S)


@pytest.mark.parametrize(
    "rewards", [[0.1, 5, 0.2, -3, -0.3, 4, 0], [0, 1, 0, 0, 0, 1, 0], [0, 0.1, 0, -0.3, 0, 0.7, 0]]
)
def test_seven_rows_get_few_digits(run, rewards):
    assert not re.search(r"\d\.\d{5}", run({"arm": [*"ABABABA"], "reward": rewards}, "--probability=observed"))


def test_unnamed_columns_only_suggest_for_whom(run):
    table = mailing(6000).rename(columns={"sent": "arm", "bought": "reward"})
    unnamed, named = (run(table, "--probability=chance", *more) for more in ([], ["--features=age"]))
    assert "For whom: The other columns may show who should get which arm" in unnamed
    assert ["beats always choosing" in out for out in (unnamed, named)] == [False, True]
    least = [float(re.search(r"at least ([\d,]+) more", out)[1].replace(",", "")) for out in (unnamed, named)]
    assert least[0] < 900 < 1300 < least[1]


@pytest.mark.parametrize("missing_are_old", [True, False])
def test_a_rule_applied_by_hand_gives_the_policy(missing_are_old):
    rng = np.random.default_rng(0)
    age, is_missing, arms = rng.uniform(20, 80, 8000), rng.random(8000) < 0.3, rng.integers(2, size=8000)
    prefers_1 = age > (35 if missing_are_old else 65)
    rewards = rng.binomial(1, np.where(np.where(is_missing, missing_are_old, prefers_1) == arms, 0.7, 0.2))
    frame = pd.DataFrame({"age": np.where(is_missing, np.nan, age), "arm": arms, "reward": rewards})
    found = examine(read_log(frame, **ROLES, probability=0.5, features=["age"]))
    by_hand = np.full(8000, -1)
    for segment in found.comparison.learnt.segments:
        side, cut, missing = re.fullmatch(
            r"age is (over|at most) ([\d.]+) \((or|and not) missing\)", segment.rule
        ).groups()
        is_inside = np.where(is_missing, missing == "or", (age > float(cut)) == (side == "over"))
        assert segment.share == pytest.approx(is_inside.mean())
        by_hand[is_inside] = segment.arm
    assert np.mean(by_hand == found.models.learnt_choices) > 0.98
    assert set(by_hand[is_missing]) == {missing_are_old}


@pytest.mark.parametrize(
    ("settings", "answer"),
    [
        ({"agent": "EpsilonGreedy", "epsilon": 0.5}, r"The bandit: Its choices earned [\d.]+%\."),
        ({}, r"The bandit: .*cannot tell.*By a model: .*straight line.*\."),
    ],
)
def test_a_bandits_log_says_whether_it_beat_chance_and_the_best_arm(run, settings, answer):
    rng, days = np.random.default_rng(0), []
    bandit = Bandit([0, 1], {"old": [0, 1]}, seed=0, **settings)
    for _ in range(10):
        today = pd.DataFrame({"old": rng.integers(2, size=600)})
        today = today.join(bandit.choose_many(today))
        days.append(today.assign(reward=rng.binomial(1, np.where(today["old"] == today["arm"], 0.7, 0.1))))
        bandit.learn_many(today, today["arm"], days[-1]["reward"])
    table = pd.concat(days)
    gap = r"by [\d.]+ points, from ([\d.]+) to ([\d.]+)\."
    pattern = rf"{answer} It beat choosing at random {gap} It beat the best single arm {gap}"
    ends = np.array(re.search(pattern, run(table, "--probability=probability", "--features=old"), re.S).groups(), float)
    truth = 100 * (np.where(table["old"] == table["arm"], 0.7, 0.1).mean() - 0.4)
    assert ends[::2].max() < truth < ends[1::2].min()
