"""A winner is named only where it is earned, and is not missed where a textbook finds it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from benchmarks.verdicts import judged, made_export
from benchmarks.verdicts import quiet_compare as judge
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.commands import linbandit

import bandit_agents as ba

ROLES = {"action": "arm", "reward": "reward", "probability": "observed"}
FLAGS = "--action", "arm", "--reward", "reward", "--probability", "observed"
DATES = pd.date_range("2025-03-01", periods=20).strftime("%Y-%m-%d")
FIXTURE = Path(__file__).parents[1] / "fixtures" / "log-4" / "by-unit.npz"


def verdict(frame, **options):
    attrs = judge(frame, **options).attrs
    return attrs["winner"], attrs["doubts"]


def said(frame, capsys, tmp_path, *flags):
    frame.to_csv(tmp_path / "log.csv", index=False)
    _, out, err = linbandit(capsys, "audit", tmp_path / "log.csv", *FLAGS, "--out", tmp_path / "out", *flags)
    return " ".join((out + err).split())


def table(is_b, reward, **columns):
    return pd.DataFrame({"arm": np.where(is_b, "B", "A"), "reward": 1.0 * reward, **columns})


def visits():
    """B's users come more often and spend less each time, but more in all."""
    rng = np.random.default_rng(0)
    user = np.arange(1000).repeat(1 + rng.poisson([2, 4] * 500))
    return table(user % 2, rng.gamma(2, 5 - user % 2), person=user, day=rng.integers(7, size=len(user)))


def daily(seed=0):
    rng = np.random.default_rng(seed)
    seen = rng.poisson(1000, 40)
    return table([0, 1] * 20, rng.binomial(seen, 0.05), seen=seen, date=DATES.repeat(2))


def running(frame):
    return frame.assign(**frame.groupby("arm")[["seen", "reward"]].cumsum())


def late_start():
    """B adds 1, but only from the eleventh day on."""
    rng = np.random.default_rng(0)
    user, day = np.arange(100).repeat(20), np.tile(np.arange(20), 100)
    reward = rng.normal(rng.normal(10, 1, 100)[user] + (user % 2) * (day >= 10), 2)
    return table(user % 2, reward, user_id=user, date=DATES[day], period=np.where(day < 10, "pre", "post"))


def test_where_rows_and_units_disagree_the_user_must_choose(capsys, tmp_path):
    frame = visits()
    assert verdict(frame) == (None, ["rows_per_unit"])
    assert [verdict(frame, per=per) for per in ("row", "unit")] == [("A", []), ("B", [])]
    sums = frame.groupby(["arm", "person"])["reward"].sum()
    expected = stats.ttest_ind(sums["B"], sums["A"], equal_var=False).confidence_interval()
    assert judge(frame, per="unit").loc["B", "lift_lower":"lift_upper"].tolist() == pytest.approx(expected)
    assert f"By unit, it is {sums['A'].mean():.4g} for 'A'" in (text := said(frame, capsys, tmp_path))
    assert text.startswith("Best arm: No winner yet. No lift is given")
    assert "B wins, if higher is better" in said(frame, capsys, tmp_path, "--per", "unit")


def test_a_doubt_that_cannot_change_the_answer_leaves_the_winner():
    frame = visits()
    assert verdict(frame.assign(reward=frame["reward"] + 5 * (frame["arm"] == "B"))) == ("B", ["rows_per_unit"])


def test_a_click_that_adds_a_row_counts_once_for_its_user():
    user = np.r_[np.arange(4000), np.arange(0, 4000, 8), np.arange(1, 4000, 4)]
    frame = table(user % 2, 0, user_id=user).assign(reward=["view"] * 4000 + ["click"] * 1500)
    assert judge(frame, success="click", per="unit")["value"].tolist() == pytest.approx([0.25, 0.5])
    assert "rows_per_unit" in verdict(frame, success="click")[1]


@pytest.mark.parametrize("order", ["date", "arm", "shuffled", "undated"])
def test_running_totals_raise_a_doubt_and_can_be_undone(order):
    frame = running(daily())
    frame = {"shuffled": frame.sample(frac=1, random_state=0), "undated": frame.drop(columns="date")}.get(order, frame)
    frame = frame.sort_values("arm", kind="stable") if order == "arm" else frame
    assert verdict(frame, trials="seen") == (None, ["totals"])
    assert "totals" not in verdict(frame, trials="seen", cumulative=False)[1]
    pd.testing.assert_frame_equal(judge(frame, trials="seen", cumulative=True), judge(daily(), trials="seen"))


def test_a_range_of_running_totals_starts_from_the_day_before():
    options = {"trials": "seen", "where": {"date": "2025-03-05..2025-03-15"}}
    pd.testing.assert_frame_equal(
        judge(running(daily()), cumulative=True, **options), judge(daily()[8:30], trials="seen")
    )


def test_one_total_an_arm_is_binomial_only_if_it_is_plainly_a_count():
    frame = table([0, 1], np.array([500, 900]), visitors=2000)
    assert verdict(frame, trials="visitors") == (None, ["totals"])
    assert verdict(frame, trials="visitors", reward_range=(0, 1)) == ("B", [])
    assert verdict(frame.rename(columns={"reward": "orders"}), reward="orders", trials="visitors") == ("B", [])


def test_empty_rewards_that_differ_by_arm_get_both_answers(capsys, tmp_path):
    rng, is_b = np.random.default_rng(0), np.arange(6000) % 2
    bought = rng.random(6000) < 0.2
    frame = table(is_b, np.where(~bought & (rng.random(6000) < 0.3 * is_b), np.nan, bought))
    assert verdict(frame, missing_reward="drop") == (None, ["missing"])
    text, b = said(frame, capsys, tmp_path, "--missing-reward", "drop"), frame["reward"][1::2]
    assert all(f"{mean:.4g} for 'B'" in text for mean in (b.mean(), b.fillna(0).mean()))
    spent = table(is_b, np.where(rng.random(6000) < 0.1 + 0.1 * is_b, rng.gamma(9, 3 - 0.5 * is_b), np.nan))
    assert verdict(spent, missing_reward="drop") == (None, ["missing"])
    assert verdict(spent, missing_reward="zero") == ("B", [])  # No 0 is written, so that is what empty means.


@pytest.mark.parametrize("features", [None, ["device"], ["age"]])
@pytest.mark.parametrize("levels", [("phone", "desktop"), (0, 1)])
def test_a_split_that_differs_by_device_asks_for_strata(features, levels):
    rng, is_desktop = np.random.default_rng(0), np.arange(4000) % 2
    columns = {"device": np.array(levels)[is_desktop], "age": rng.integers(18, 70, 4000)}
    frame = table(rng.random(4000) < 0.3 + 0.4 * is_desktop, rng.random(4000) < 0.05 + 0.15 * is_desktop, **columns)
    with pytest.warns(ba.DataWarning, match="strata='device'"):
        attrs = ba.compare(ba.read_log(frame, **ROLES, features=features)).attrs
    assert (attrs["winner"], attrs["doubts"]) == (None, ["split"])
    assert verdict(frame, features=features, strata="device") == (None, [])


@pytest.mark.parametrize(("decimals", "advice"), [(0, "strata='age'"), (2, "bands of it")])
@pytest.mark.parametrize("kind", [float, str])
def test_a_split_that_depends_on_a_number_is_found_though_it_was_not_named(decimals, advice, kind):
    rng = np.random.default_rng(0)
    age = rng.uniform(18, 80, 4000).round(decimals)
    frame = table(rng.random(4000) < age / 100, rng.random(4000) < age / 200, age=age.astype(kind))
    with pytest.warns(ba.DataWarning, match=advice):
        found = ba.compare(ba.read_log(frame, **ROLES, features=[]))
    assert found.loc["B", ["lift", "lift_lower", "p_value"]].isna().all()
    assert (found.attrs["winner"], found.attrs["doubts"]) == (None, ["split"])


def test_neither_a_share_of_the_reward_nor_a_rows_number_is_a_fault_of_the_split():
    is_b = np.arange(3000) > 1400
    spent = np.random.default_rng(0).gamma(4, 1 + 0.2 * is_b)
    assert verdict(table(is_b, spent, tax=0.2 * spent, line=np.arange(3000))) == ("B", [])


def test_a_step_of_the_funnel_is_no_fault_of_the_split():
    rng, is_b = np.random.default_rng(0), np.arange(8000) % 2
    clicked = rng.random(8000) < 0.2 + 0.1 * is_b
    assert verdict(table(is_b, clicked & (rng.random(8000) < 0.5), clicked=clicked)) == ("B", [])


@pytest.mark.parametrize("name", ["chat_started", "conversation_started", "prepaid_signup", "last_assigned", "updated"])
def test_a_ramp_is_found_whatever_its_dates_are_called(name):
    rng = np.random.default_rng(0)
    day = rng.integers(20, size=6000)
    frame = table(
        rng.random(6000) < 0.1 + 0.4 * (day > 9), rng.random(6000) < 0.1 + 0.1 * (day > 9), **{name: DATES[day]}
    )
    assert verdict(frame) == (None, ["split"] if name == "updated" else [])
    assert verdict(frame, strata=False)[0] == "B"


@pytest.mark.parametrize("sizes", [[25] * 12, [30] * 6 + [1] * 150], ids=["clinics", "accounts"])
def test_the_unit_is_the_coarsest_column_that_keeps_its_arm(sizes):
    site = np.arange(len(sizes)).repeat(3 * np.array(sizes))
    reward = np.random.default_rng(0).normal(size=len(site))
    assert judge(table(site % 2, reward, user_id=np.arange(len(site)) // 3, site=site)).attrs["unit"] == "site"


def test_a_score_that_was_measured_once_is_no_unit():
    rng, person = np.random.default_rng(0), np.arange(60).repeat(4)
    frame = table(person % 2, rng.normal(size=240), score=rng.integers(200, size=60)[person], person=person)
    assert judge(frame).attrs["unit"] == "person"


def test_users_in_both_arms_are_counted(capsys, tmp_path):
    user, visit = np.divmod(np.arange(2000), 4)
    frame = table((user + ((user < 70) & (visit > 1))) % 2, np.random.default_rng(0).random(2000) < 0.3, user_id=user)
    assert "70 of them have rows in more than one arm" in said(frame, capsys, tmp_path)


def test_rows_from_before_the_test_raise_a_doubt_that_where_settles(capsys, tmp_path):
    frame = late_start()
    assert verdict(frame) == (None, ["steady"])
    assert "before '2025-03-11'" in said(frame, capsys, tmp_path)
    for where in ({"period": "POST"}, {"date": "2025-03-11.."}, {"date": list(DATES[10:]), "period": ["pre", "post"]}):
        pd.testing.assert_frame_equal(judge(frame, where=where), judge(frame[frame["period"] == "post"]))
    text = said(frame, capsys, tmp_path, "--where", "period=post")
    assert "B wins" in text
    assert "Left out 1,000 rows" in text


def test_a_lift_that_swings_from_day_to_day_asks_for_days_as_units():
    rng, day, is_b = np.random.default_rng(0), np.arange(20).repeat(1000), np.arange(20_000) % 2
    frame = table(is_b, rng.normal(is_b * (0.1 + 0.5 * (-1) ** day)), date=DATES[day])
    assert np.isnan(judge(frame).loc["B", "p_value"])
    assert [verdict(frame), verdict(frame, unit="date")] == [(None, ["unit"]), (None, [])]
    instants = pd.Timestamp(DATES[0]) + pd.to_timedelta(day + rng.random(20_000), "D")
    with pytest.warns(ba.DataWarning, match="a column of its days as the unit"):
        ba.compare(ba.read_log(frame.assign(date=instants), **ROLES))


def test_where_lower_is_better_the_lowest_wins_and_figures_keep_their_sign(capsys, tmp_path):
    rng, is_b = np.random.default_rng(0), np.arange(1000) % 2
    frame = table(is_b, rng.gamma(6, 5 + is_b))
    pd.testing.assert_frame_equal(judge(frame, lower_is_better=True), judge(frame))
    assert [verdict(frame, lower_is_better=way)[0] for way in (False, True)] == ["B", "A"]
    text = said(frame, capsys, tmp_path, "--lower-is-better")
    assert text.startswith("Best arm: A wins. It is lower than B by")
    assert "would have cost at least" in text
    log = ba.read_log(frame, **ROLES, lower_is_better=True)
    assert ba.audit(log) == ba.audit(ba.read_log(frame.assign(reward=-frame["reward"]), **ROLES))
    with pytest.raises(ValueError, match="seek high rewards"):
        ba.Bandit(["A", "B"]).fit(log)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(5, 29), st.integers(5, 29))
def test_a_small_test_is_welchs(seed, rows_a, rows_b):
    rng = np.random.default_rng(seed)
    a, b = (rng.permutation(stats.norm.ppf(np.linspace(0.05, 0.95, rows))) for rows in (rows_a, rows_b))
    b = rng.uniform(0.3, 3) * b + rng.uniform(0, 2)
    expected, row = (
        stats.ttest_ind(b, a, equal_var=False),
        judge(table([0] * rows_a + [1] * rows_b, np.r_[a, b])).loc["B"],
    )
    assert row[["lift_lower", "lift_upper", "p_value"]].tolist() == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue]
    )


def test_a_small_arm_of_skewed_rewards_gets_no_t_test_against_a_large_one():
    rewards, is_b = np.random.default_rng(0).exponential(size=(60, 108)), np.arange(108) < 8
    is_fooled = stats.ttest_ind(rewards[:, is_b], rewards[:, ~is_b], axis=1, equal_var=False).pvalue < 0.05
    assert is_fooled.sum() > 3
    assert not any(verdict(table(is_b, own))[0] for own in rewards[is_fooled])


@pytest.mark.parametrize(("a", "b"), [(0, 9), (2, 14), (5, 19), (3, 9), (14, 2)])
def test_a_rare_outcome_gets_fishers_test_and_a_score_interval(a, b):
    proportion = pytest.importorskip("statsmodels.stats.proportion")
    found = judge(table([0] * 2000 + [1] * 2000, np.r_[np.arange(2000) < a, np.arange(2000) < b]))
    p_value = stats.fisher_exact([[a, 2000 - a], [b, 2000 - b]]).pvalue
    ends = proportion.confint_proportions_2indep(b, 2000, a, 2000, method="newcomb")
    assert found.loc["B", ["lift_lower", "lift_upper", "p_value"]].tolist() == pytest.approx([*ends, p_value])
    assert (found.attrs["winner"] is not None, found.attrs["method"]) == (p_value < 0.05, "exact")


@pytest.mark.parametrize("options", [{}, {"unit": "who"}, {"strata": "who"}])
def test_people_who_are_measured_under_both_arms_get_a_paired_t(options):
    rng, who = np.random.default_rng(0), np.arange(10).repeat(2)
    reward = rng.normal(rng.normal(0, 5, 10)[who] + [0, 1] * 10, 0.5)
    found = judge(table([0, 1] * 10, reward, who=who), **options)
    assert found.loc["B", "p_value"] == pytest.approx(stats.ttest_rel(reward[1::2], reward[::2]).pvalue)
    assert found.attrs["winner"] == "B"


@pytest.mark.parametrize("rows", [200, 20_000])
def test_anytime_is_the_confidence_sequence_of_waudby_smith_et_al(rows):
    frame = table(np.arange(rows) % 2, np.random.default_rng(0).normal(0.7 * (np.arange(rows) % 2) * 200 / rows))
    once, always = (judge(frame, anytime=way).loc["B"] for way in (False, True))
    worth = rows / 125
    z = np.sqrt(2 * (worth + 1) / worth * np.log(np.sqrt(worth + 1) / 0.05))
    assert (always["lift_upper"] - always["lift"]) / (once["lift_upper"] - once["lift"]) == pytest.approx(
        z / 1.96, 0.02
    )
    assert (always["p_value"] < 0.05) == (always["lift_lower"] > 0) == (rows == 200)


@pytest.mark.slow
def test_with_anytime_daily_looks_find_no_more_lifts_than_one_should():
    def ever(seed, anytime):
        rng = np.random.default_rng(seed)
        frame = table(rng.random(8000) < 0.5, rng.random(8000) < 0.2)
        return any(judge(frame[: 400 * day], anytime=anytime).attrs["winner"] for day in range(1, 21))

    assert sum(ever(seed, True) for seed in range(30)) <= 2 < sum(ever(seed, False) for seed in range(30))


@pytest.mark.parametrize("words", [("no event", "stroke"), ("0_no", "1_yes")])
def test_an_outcome_in_words_asks_for_success(words):
    frame = table([0, 1] * 50, 0).assign(reward=np.resize([words[0]] * 3 + [words[1]], 100))
    with pytest.raises(ValueError, match=f"success.*'{words[0]}', '{words[1]}'"):
        judge(frame)
    assert judge(frame, success=words[1])["value"].tolist() == pytest.approx([0, 0.5])


@pytest.mark.parametrize("cells", [["USD 574.51", "USD 0.00"], ["$ 574.51", "$ -"], ["EUR574.51", "EUR0"]])
def test_money_is_read(cells, tmp_path):
    table([0, 1] * 9, 0).assign(reward=cells * 9).to_csv(tmp_path / "log.csv", index=False)
    assert ba.read_log(tmp_path / "log.csv", **ROLES).rewards.tolist() == [574.51, 0] * 9


def test_cells_are_read_as_they_were_meant(tmp_path):
    frame = pd.DataFrame(
        {"arm": ['TV 55" , black', "radio"] * 30, "reward": [0, 1, 1] * 20, "p": [0.5] * 59 + [1.0000001]}
    )
    frame.assign(city=["Pune", "PUNE", "Delhi"] * 20).to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(ba.DataWarning, match="'PUNE', 'Pune' look alike"):
        log = ba.read_log(tmp_path / "log.csv", **ROLES | {"probability": "p"})
    assert (set(log.arms), log.probabilities[-1]) == (set(frame["arm"]), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": "user"}, "unit, row"),
        ({"per": "unit"}, "shows no unit"),
        ({"where": "date"}, "where must be a dict"),
        ({"where": {"day": 1}}, "unknown where column"),
        ({"where": {"arm": "C"}}, "where has 'C', which no row has"),
        ({"where": {"date": "2026-01-01.."}}, "no row has all"),
        ({"where": {"date": "March.."}}, "needs numbers or dates"),
        ({"success": "yes"}, "success has 'yes', which no row has"),
        ({"cumulative": True}, "one falls"),
        ({"lower_is_better": "no"}, "lower_is_better"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        judge(daily(), trials="seen", **options)


def test_a_saved_log_keeps_its_doubts_and_its_sense(tmp_path):
    log = ba.read_log(visits(), **ROLES, per="unit", lower_is_better=True)
    assert [ba.compare(one).attrs["winner"] for one in (log, ba.load_log(FIXTURE))] == ["A", "A"]
    ba.read_log(visits(), **ROLES).save(tmp_path / "log")
    with pytest.warns(ba.DataWarning, match="per='unit'"):
        assert ba.compare(ba.load_log(tmp_path / "log")).attrs["winner"] is None


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_an_exports_verdict_depends_on_neither_its_order_nor_its_columns_names(seed):
    frame, _, roles, _ = made_export(seed)
    other = frame.sort_values("arm").rename(columns={"customer": "x1", "date": "x2", "device": "x3", "branch": "x4"})
    one, two = judge(frame, **roles), judge(other, **roles)
    assert (one.attrs["winner"], one["mean"].tolist()) == (two.attrs["winner"], pytest.approx(two["mean"].tolist()))


@pytest.mark.slow
def test_exports_of_equal_arms_seldom_get_a_winner():
    shows, wins, covers = np.nanmean([judged(seed) for seed in range(200)], axis=0)
    assert max(wins, shows) <= 0.08
    assert covers > 0.9


@pytest.mark.parametrize(
    ("file", "action", "reward", "winner"),
    [
        *(("hillstrom", "segment", reward, "Mens E-Mail") for reward in ("visit", "conversion")),
        ("cookie-cats", "version", "retention_7", "gate_30"),
        ("cookie-cats", "version", "retention_1", None),
    ],
)
def test_real_tests_keep_their_verdicts(real_data, file, action, reward, winner):
    path, roles = real_data / f"{file}.csv", {"action": action, "reward": reward}
    if file == "cookie-cats":  # No value shows that the rounds played came after the gate.
        assert verdict(path, **roles) == (winner, ["split"])
        roles["ignore"] = "sum_gamerounds"
    assert verdict(path, **roles) == (winner, [])


def test_a_real_log_with_an_index_raises_no_doubt_about_it(real_data):
    roles = {"action": "item_id", "reward": "click", "probability": "propensity_score"}
    assert verdict(real_data / "open-bandit-random.csv", **roles) == (None, [])
