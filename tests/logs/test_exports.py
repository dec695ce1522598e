"""The shapes in which people export A/B tests: later outcomes, returning users, totals, counts and ramps."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import t as student
from scipy.stats import ttest_ind, ttest_rel
from support.logs import daily_totals, mailing, ramp, returning_users

import bandit_agents as ba
from bandit_agents import DataWarning, compare, estimate_value
from bandit_agents.logs.findings import examine
from bandit_agents.logs.log import LOG_FORMAT
from bandit_tables import limits

FIXTURES = Path(__file__).parents[1] / "fixtures"
LIFT = ["lift", "lift_lower", "lift_upper"]


def read(frame, probability="observed", **options):
    return ba.read_log(frame, action="arm", reward="reward", probability=probability, **options)


def quietly(call, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return call(*arguments, **keywords)


def finds_a_lift(log):
    row = quietly(compare, log).iloc[1]
    assert (row["p_value"] < 0.05) == (row["lift_lower"] > 0 or row["lift_upper"] < 0)
    return row["p_value"] < 0.05


def purchases(rows=2000):
    rng = np.random.default_rng(3)
    arm = rng.choice(["A", "B"], rows)
    bought = 1 * (rng.random(rows) < np.where(arm == "A", 0.11, 0.15))
    return pd.DataFrame({"arm": arm, "reward": bought, "revenue": (bought * rng.gamma(8, 5, rows)).round(2)})


def test_a_second_outcome_erases_no_lift():
    frame = purchases()
    log, plain = read(frame), frame.groupby("arm")["reward"].mean()
    table = compare(log)
    assert [*table["value"], *table["mean"]] == pytest.approx([*plain, *plain])
    assert estimate_value("B", log).loc["dr", "value"] == pytest.approx(plain["B"])
    found = ba.audit(log)
    assert found.lower_without_model == ba.audit(read(frame.drop(columns="revenue"))).lower_without_model
    assert "revenue may have come after the action" in found.caveat


@pytest.mark.parametrize("reward", ["reward", "revenue"])
def test_a_column_that_gives_the_reward_away_suggests_nothing(reward):
    frame = (
        purchases().rename(columns={"reward": "bought"}).rename(columns={reward.replace("reward", "bought"): "reward"})
    )
    assert examine(read(frame)).comparison.learnt is None


def test_the_new_columns_are_those_of_a_plain_test():
    frame = purchases(20_000)[["arm", "reward"]]
    (a, b), row = [group for _, group in frame.groupby("arm")["reward"]], compare(read(frame)).loc["B"]
    assert row["p_value"] == pytest.approx(ttest_ind(b, a, equal_var=False).pvalue, rel=0.1)
    ratio, spread = b.mean() / a.mean(), np.hypot(a.sem() / a.mean(), b.sem() / b.mean())
    expected = ratio * np.exp(np.array([0, -1.96, 1.96]) * spread) - 1
    assert row["relative_lift":"relative_upper"].tolist() == pytest.approx(expected, abs=0.003)
    assert np.isnan(compare(read(frame.assign(reward=frame["reward"] - 1)))["relative_lift"]).all()


@pytest.mark.parametrize("features", [None, ["pages"], ["noise"]])
@pytest.mark.parametrize("is_fixed", [True, False])
def test_compare_and_estimate_value_share_one_estimator(features, is_fixed):
    rng = np.random.default_rng(0)
    chance = np.full(3000, 0.5) if is_fixed else rng.uniform(0.3, 0.7, 3000)
    is_b = rng.random(3000) < chance
    pages, noise = rng.normal(6 * is_b, 1), rng.normal(size=3000)
    columns = {"pages": pages, "noise": noise, "reward": 0.2 * pages + noise, "p": np.where(is_b, chance, 1 - chance)}
    log = read(pd.DataFrame({"arm": np.where(is_b, "B", "A"), **columns}), "p", features=features)
    row = quietly(compare, log).loc["B", "value":"upper"]
    assert quietly(estimate_value, "B", log).loc["dr"].tolist() == pytest.approx(row.tolist(), nan_ok=True)
    if is_fixed or features != ["pages"]:  # With no fixed split, nothing can show that a named feature came later.
        assert row["value"] == pytest.approx(1.2, abs=0.05)


@pytest.mark.parametrize(
    ("file", "action", "reward"), [("hillstrom", "segment", "visit"), ("cookie-cats", "version", "retention_7")]
)
def test_real_tests_give_their_plain_lifts_with_every_column_left_in(real_data, file, action, reward):
    means = pd.read_csv(real_data / f"{file}.csv").groupby(action)[reward].mean()
    table = quietly(
        compare, ba.read_log(real_data / f"{file}.csv", action=action, reward=reward, probability="observed")
    )
    assert table["lift"].tolist() == pytest.approx((means - means.iloc[0]).tolist(), abs=1e-12)
    assert table.attrs["unit"] is None


@pytest.mark.slow
def test_returning_users_give_no_false_winner():
    assert sum(finds_a_lift(read(returning_users(seed))) for seed in range(40)) <= 4
    assert sum(finds_a_lift(read(returning_users(seed), unit=False)) for seed in range(40)) >= 12
    assert read(returning_users(0), unit=False).design.strata is None  # A user's run of rows is no change of split.


@pytest.mark.slow
def test_they_prove_no_regret_and_contradict_no_stated_split():
    covered = []
    for seed in range(8):
        log = read(returning_users(seed), 0.5)
        found = ba.audit(log)
        assert (found.lower_without_model, found.refuted, "same user_id" in found.caveat) == (0, False, True)
        values = estimate_value("B", log)
        covered.append((values["lower"] < 0.6 / 2.6) & (values["upper"] > 0.6 / 2.6))
        assert (values["upper"] - values["lower"]).min() > 0.07  # Rows would give 0.04.
    assert np.sum(covered, axis=0).min() >= 7


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("design", ["users", "shops", "days"])
def test_clustered_intervals_agree_with_statsmodels(design, seed):
    ols = pytest.importorskip("statsmodels.formula.api").ols
    rng, frame = np.random.default_rng(seed), returning_users(seed)
    if design != "users":  # A shop keeps its arm, and a day sees both.
        unit = rng.integers(60, size=6000)
        arm = np.where(unit % 2 if design == "shops" else rng.integers(2, size=6000), "B", "A")
        reward = rng.normal(size=6000) + rng.normal(size=60)[unit] * np.where(arm == "B", 0.8, 0.5)
        frame = pd.DataFrame({"user_id": unit, "arm": arm, "reward": reward})
    fit = ols("reward ~ arm", frame).fit(cov_type="cluster", cov_kwds={"groups": frame["user_id"]}, use_t=True)
    lower, upper = fit.conf_int().iloc[1]
    row = compare(read(frame, unit="user_id")).loc["B"]
    assert row["lift"] == pytest.approx(fit.params.iloc[1])
    assert row["lift_upper"] - row["lift_lower"] == pytest.approx(upper - lower, rel=0.03)


def test_few_equal_shops_get_welchs_test_of_their_means():
    rng, shop = np.random.default_rng(0), np.arange(20).repeat(100)
    frame = pd.DataFrame({"shop": shop, "arm": shop % 2, "reward": rng.normal(rng.normal(size=20)[shop])})
    means = frame.groupby("shop")["reward"].mean()
    expected = ttest_ind(means[1::2], means[::2], equal_var=False)
    table = compare(read(frame))
    assert table.attrs["unit"] == "shop"
    assert table.loc[1, [*LIFT[1:], "p_value"]].tolist() == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue]
    )


def test_the_unit_is_found_where_the_table_shows_it():
    rng, users = np.random.default_rng(0), returning_users(0)

    def unit(frame, **options):
        return quietly(compare, read(frame, **options)).attrs["unit"]

    flipped = users["arm"].where(rng.random(len(users)) > 0.05, "A")
    sessions = users["user_id"] * 10 + rng.integers(2, size=len(users))
    assert {
        unit(users.sort_values("arm")),
        unit(users.assign(arm=flipped)),
        unit(users.assign(session_id=sessions)),
        unit(users.assign(user_id=users["user_id"].map("u{}".format).mask(users["user_id"] < 40, "NULL"))),
        unit(users, ignore=["user_id"]),
        unit(users, features=[]),
    } == {"user_id"}
    lopsided = np.where(rng.random(len(users)) < 0.03, "B", "A")
    item = rng.integers(30, size=len(users))
    assert {
        unit(users.assign(arm=rng.permutation(users["arm"]))),
        unit(users.assign(arm=lopsided), probability=0.5),
        unit(pd.DataFrame({"arm": item, "price": 10 + item, "reward": users["reward"]})),
        unit(users, unit=False),
    } == {None}


def test_too_few_shops_to_be_sure_bring_a_warning_and_one_gives_no_interval():
    rng, shop = np.random.default_rng(0), np.arange(8).repeat(500)
    frame = pd.DataFrame({"shop": shop, "arm": shop % 2, "reward": rng.binomial(1, 0.1 + 0.05 * shop)}).sample(
        frac=1, random_state=0
    )
    with pytest.warns(DataWarning, match=r"8 values of 'shop' has one arm.*unit='shop'"):
        compare(read(frame, features=[]))
    assert not finds_a_lift(read(frame, unit="shop"))
    with pytest.warns(DataWarning, match="single unit"):
        table = compare(read(frame[frame["shop"].isin([0, 7])], unit="shop"))
    assert table.loc[1, LIFT[1:]].tolist() == [-1, 1]


def test_totals_ask_for_their_trials_and_then_name_the_right_arm():
    frame = daily_totals()
    with pytest.raises(ValueError, match="trials='impressions'"):
        read(frame)
    table, sums = compare(read(frame, trials="impressions")), frame.groupby("arm").sum()
    assert table["value"].tolist() == pytest.approx((sums["reward"] / sums["impressions"]).tolist())
    rates = frame["reward"] / frame["impressions"]
    expected = ttest_ind(rates[30:], rates[:30], equal_var=False).confidence_interval()
    assert table.loc["B", LIFT[1:]].tolist() == pytest.approx(expected, abs=1e-4)
    assert expected.low > 0
    assert table["rows"].tolist() == [30, 30]
    assert quietly(compare, read(frame, trials=False)).loc["B", "lift"] < -100
    assert not compare(read(frame, {"A": 0.9, "B": 0.1}, trials="impressions")).empty  # The shares are the trials'.
    with pytest.warns(DataWarning, match="'Einblendungen' may be a number of trials"):
        compare(read(frame.rename(columns={"impressions": "Einblendungen"})))
    with pytest.raises(ValueError, match="looks like a number of trials"):
        read(frame.assign(reward=frame["reward"] * 99.5))  # Revenue may pass the number of visitors.


@pytest.mark.parametrize("mark", [",", "."])
def test_trials_may_have_thousands_separators(mark, tmp_path):
    frame = daily_totals()
    shown = frame["impressions"].map("{:,}".format).str.replace(",", mark)
    frame.assign(impressions=shown).to_csv(tmp_path / "days.csv", index=False)
    with pytest.raises(ValueError, match="trials='impressions'"):
        read(tmp_path / "days.csv")
    assert read(tmp_path / "days.csv", trials="impressions").sizes.tolist() == frame["impressions"].tolist()


@pytest.mark.parametrize("price", [1, 2.5])
def test_totals_of_equal_size_get_welchs_test_of_their_rates(price):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": [*"AB"] * 7, "views": 5000, "reward": price * rng.integers(100, 200, 14)})
    rates = frame["reward"] / 5000
    expected = ttest_ind(rates[1::2], rates[::2], equal_var=False).confidence_interval()
    assert compare(read(frame, trials="views")).loc["B", LIFT[1:]].tolist() == pytest.approx(expected)


def test_one_total_an_arm_is_binomial_unless_a_few_show_more_noise():
    frame = pd.DataFrame({"arm": [*"AB"], "views": [9000, 1000], "reward": [180, 35]})
    rows = pd.DataFrame(
        {"arm": ["A"] * 9000 + ["B"] * 1000, "reward": np.r_[np.arange(9000) < 180, np.arange(1000) < 35]}
    )
    table = compare(read(frame, trials="views", reward_range=(0, 1)))
    pd.testing.assert_frame_equal(table.drop(columns="rows"), compare(read(rows)).drop(columns="rows"))
    assert not finds_a_lift(
        read(
            pd.DataFrame({"arm": [*"AABB"], "views": 9000, "reward": [100, 300, 200, 400]}),
            trials="views",
            reward_range=(0, 1),
        )
    )
    with pytest.warns(DataWarning, match="single unit"):
        assert compare(read(frame.assign(reward=[180.5, 35.5]), trials="views")).loc["B", "lift_upper"] == np.inf


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([5, 2000]),
    st.sampled_from([2, 5]),
    st.sampled_from(["", "strata", "unit", "p"]),
)
def test_count_equals_the_expanded_table(seed, most, outcomes, design):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(6), [*"ABC"], range(outcomes)], names=["day", "arm", "reward"])
    counted = index.to_frame(index=False).assign(people=rng.integers(most, size=len(index)))
    options = {"strata": False, "unit": False, "features": []} | (
        {design: "day"} if design in ("strata", "unit") else {}
    )
    if design == "p":
        counted["p"], options["probability"] = 0.3 + 0.01 * counted["day"], "p"
    expanded = counted.loc[counted.index.repeat(counted["people"])].drop(columns="people")
    logs = read(counted, count="people", **options), read(expanded, **options)
    for call in (compare, lambda log: estimate_value({"A": 0.5, "B": 0.5}, log)):
        pd.testing.assert_frame_equal(*(quietly(call, log) for log in logs), rtol=1e-4, atol=1e-6)
    one, other = map(ba.audit, logs)
    least = [np.nan if found.lower_without_model is None else found.lower_without_model for found in (one, other)]
    assert least[0] == pytest.approx(least[1], rel=1e-4, abs=1e-6, nan_ok=True)
    assert (one.lower, one.estimate, one.upper) == pytest.approx((other.lower, other.estimate, other.upper), rel=0.02)


def test_a_counted_table_learns_from_its_features_as_the_expanded_one_does():
    rows = (
        mailing(20_000).rename(columns={"sent": "arm", "bought": "reward"}).assign(age=lambda frame: frame["age"] // 10)
    )
    counted = rows.groupby(["age", "arm", "reward"]).size().rename("n").reset_index()
    found = [examine(read(counted, count="n", features=["age"])), examine(read(rows, features=["age"]))]
    gains = [one.comparison.learnt.gain[:3] for one in found]
    assert gains[0] == pytest.approx(gains[1], abs=0.003)
    # It is never expanded. At this size, the luck of the split by age would be a doubt.
    huge = compare(read(counted.assign(n=counted["n"] * 10**8), count="n", features=[], strata=False))
    assert huge["value"].tolist() == pytest.approx(rows.groupby("arm")["reward"].mean().tolist())


def test_a_table_of_counts_is_never_read_as_rewards_or_features():
    frame = pd.DataFrame({"arm": [*"AABB"], "reward": [0, 1, 0, 1], "people": [4500, 500, 4400, 600]})
    with pytest.raises(ValueError, match="count='people'"):
        read(frame)
    with pytest.warns(DataWarning, match="how many had each outcome"):
        compare(ba.read_log(frame, action="arm", reward="people", probability="observed"))
    log = read(frame, count="people")
    for call in (
        lambda: ba.replay("LinUCB", log),
        lambda: ba.Bandit([*"AB"]).fit(log),
        lambda: ba.make("OFUL", log).fit(log),
    ):
        with pytest.raises(ValueError, match="needs a row for each decision"):
            call()


def test_a_ramp_gives_no_false_winner_and_a_warning():
    with pytest.warns(DataWarning, match="the split changed along the file"):
        compare(read(ramp(0)))
    assert sum(finds_a_lift(read(ramp(seed))) for seed in range(60)) <= 6
    assert finds_a_lift(read(ramp(0), strata=False))
    with pytest.warns(DataWarning, match="the split changed.*probability='observed'"):
        compare(read(ramp(0), {"A": 0.7, "B": 0.3}))


DAY = np.arange(8000) // 400


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("day", DAY),
        ("when", pd.date_range("2025-01-25", periods=20)[DAY]),
        ("when", pd.date_range("2025-01-25", periods=20).strftime("%d/%m/%Y")[DAY]),
        ("when", pd.date_range("2025-01-25", periods=8000, freq="min").strftime("%Y-%m-%dT%H:%M:%SZ")),
        ("created", 1_740_000_000 + 60 * np.arange(8000)),
    ],
    ids=range(5),
)
def test_a_ramp_is_found_along_a_date_in_a_file_that_is_sorted_by_arm(name, times):
    frame = ramp(1).assign(**{name: times})
    expected = compare(read(ramp(1).assign(half=DAY // 10), strata="half")).loc["B", LIFT]
    with pytest.warns(DataWarning, match=f"the split changed along '{name}'"):
        table = compare(read(frame.sort_values("arm")))
    assert table.loc["B", LIFT].tolist() == pytest.approx(expected.tolist(), abs=0.002)


def test_a_ramp_that_moves_users_to_the_new_arm_gives_no_false_winner():
    def made(seed):
        rng = np.random.default_rng(seed)
        user, day = rng.integers(2000, size=10_000), rng.integers(14, size=10_000)
        is_b = rng.random(2000)[user] < np.where(day < 7, 0.1, 0.5)
        rates = rng.beta(1, 2, 2000)[user] * np.where(day < 7, 0.3, 0.9)
        return pd.DataFrame({"user_id": user, "day": day, "arm": is_b, "reward": rng.binomial(1, rates)})

    assert sum(finds_a_lift(read(made(seed))) for seed in range(20)) <= 3


def test_strata_weigh_their_own_lifts_by_their_rows():
    frame = ramp(2).assign(day=DAY // 5)
    cells = frame.groupby(["day", "arm"])["reward"].agg(["mean", "sem"]).unstack()
    lift, error = (cells["mean", "B"] - cells["mean", "A"]).mean(), np.sqrt((cells["sem"] ** 2).sum().sum()) / 4
    expected = lift + error * student.ppf([0.5, 0.025, 0.975], 2000)
    by_day_and_arm = frame.sort_values(["day", "arm"])
    shares = frame.groupby(["day", "arm"])["reward"].transform("size") / 2000
    for log in (
        read(frame, strata="day"),
        read(by_day_and_arm, strata="day"),
        read(frame.assign(p=shares), "p", strata="day"),
    ):
        assert compare(log).loc["B", LIFT].tolist() == pytest.approx(expected, abs=5e-5)
    hidden = quietly(compare, read(by_day_and_arm.drop(columns="day")))
    assert hidden.loc["B", LIFT].tolist() == pytest.approx(expected, abs=0.001)


def test_matched_pairs_get_the_paired_test():
    rng, pair = np.random.default_rng(0), np.arange(60).repeat(2)
    rewards = rng.uniform(0, 5, 60)[pair] + rng.uniform(size=120)
    table = compare(read(pd.DataFrame({"pair": pair, "arm": [*"AB"] * 60, "reward": rewards}), strata="pair"))
    assert table.loc["B", LIFT[1:]].tolist() == pytest.approx(
        ttest_rel(rewards[1::2], rewards[::2]).confidence_interval()
    )


@pytest.mark.parametrize("order", [["arm"], ["reward"], ["reward", "arm"], ["revenue"], ["day", "reward"]])
def test_a_sorted_file_and_an_outcomes_date_hide_no_lift(order):
    frame = purchases(20_000).assign(day=np.arange(20_000) // 2000)
    frame["seen"] = pd.Series(pd.Timestamp("2025-01-01") + pd.to_timedelta(frame["day"], "D")).where(
        frame["reward"] == 1
    )
    frame["last_active"] = np.where(frame["reward"], "2025-02-01", "2025-01-01")
    table = quietly(compare, read(frame.sort_values(order, kind="stable")))
    assert table["value"].tolist() == pytest.approx(table["mean"].tolist())


def test_rows_from_before_an_arm_began_are_not_compared():
    frame = ramp(3).assign(day=DAY)
    frame.loc[:3999, "arm"] = "A"
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = compare(read(frame))
    assert "4,000 of the 8,000 rows are not compared" in str(caught[1].message)
    assert table.loc["B", LIFT].tolist() == pytest.approx(compare(read(frame[4000:])).loc["B", LIFT].tolist(), abs=1e-4)
    with pytest.raises(ValueError, match=r"never all ran in any one value of 'day'.*strata=False"):
        compare(read(frame.assign(arm=np.where(DAY < 10, "A", "B"), day=DAY // 2)))


def test_an_arm_with_no_rows_has_no_value():
    rng, arms = np.random.default_rng(0), [f"item {number}" for number in range(100)]
    frame = pd.DataFrame({"arm": rng.choice(arms[1:], 300), "reward": rng.random(300) < 0.3, "offer": "|".join(arms)})
    log = read(frame, 0.01, allowed="offer")
    table = quietly(compare, log)
    assert table["value"].isna().tolist() == table["lift"].isna().tolist() == (table["rows"] == 0).tolist()
    assert (table.attrs["baseline"], ba.audit(log).lower_without_model) == ("item 1", 0)
    assert table["rows"].iloc[examine(log).comparison.ranking.leader] > 0


@pytest.mark.parametrize("probability", ["observed", 1 / 3, "A=0.4,B=0.4,old=0.2", "p"])
def test_other_arms_can_be_left_out(probability):
    frame = purchases().assign(p=0.5)
    stray = pd.DataFrame({"arm": ["old", "old", None], "p": 0.5})
    log = read(pd.concat([stray, frame]), probability, arms=["B", "A"])
    assert (log.arms, "Left out 3 rows of other arms: 'old', no arm" in log.summary) == (["B", "A"], True)
    pd.testing.assert_frame_equal(compare(log), compare(read(frame), baseline="B").loc[["B", "A"]])
    assert log.probabilities == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": ["A", "C"]}, "arms has 'C', which no row has"),
        ({"arms": ["A"]}, "single arm"),
        ({"arms": "A,B"}, "arms must be a list"),
        ({"unit": "user"}, "unknown unit column 'user'"),
        ({"unit": ["a", "b"]}, "unit must be the name of one column"),
        ({"unit": True}, "unit must be the name of one column"),
        ({"unit": "arm"}, "two roles"),
        ({"strata": "gaps"}, "stratum is missing: '' at row 1"),
        ({"trials": "whole", "count": "whole"}, "not both"),
        ({"count": "halves"}, "whole numbers of at least 0: '0.5' at row 0"),
        ({"count": "gaps"}, "count is missing"),
        ({"trials": "zeros"}, "a reward but no trials"),
        ({"vowpal_format": "eval"}, "for Vowpal Wabbit's files"),
    ],
)
def test_bad_options(options, message):
    columns = {"gaps": [1, None, 1, 2], "whole": [1, 2, 3, 4], "halves": 0.5, "zeros": [0, 0, 2, 2]}
    with pytest.raises(ValueError, match=message):
        read(pd.DataFrame({"arm": [*"ABAB"], "reward": [0, 1, 1, 0], **columns}), **options)


def test_a_rate_is_no_total_and_a_bandits_arms_are_no_sample():
    with pytest.raises(ValueError, match="looks like a rate"):
        read(daily_totals().eval("reward = reward / impressions"), trials="impressions")
    frame = mailing(300).rename(columns={"sent": "arm", "bought": "reward"}).assign(p=np.linspace(0.3, 0.4, 300))
    with pytest.raises(ValueError, match="no fair sample"):
        read(frame, "p", arms=["letter", "text"])


@pytest.mark.parametrize(("rows", "huge"), [(40, 1), (100, 5), (250, 3)])
def test_a_few_huge_rewards_in_a_short_log_warn(rows, huge):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.choice([*"AB"], rows), "reward": rng.gamma(4, 5, rows)})
    compare(read(frame))
    frame.loc[: huge - 1, "reward"] = rng.uniform(2000, 2200, huge)
    with pytest.warns(DataWarning, match="heavy tail"):
        compare(read(frame))


def test_a_bandits_own_log_is_read_however_many_its_arms():
    bandit = ba.Bandit(range(limits.MAX_ARMS), agent="EpsilonGreedy", epsilon=1, seed=0)
    frame = bandit.choose_many(pd.DataFrame(index=range(1500))).assign(reward=np.arange(1500) % 2)
    log = read(frame, "probability")
    assert len(log.arms) == frame["arm"].nunique() > 1300
    bandit.fit(log)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("arm,reward\n" + "A,1\nB,0\n" * 25 + "A,oops,", True),
        ('{"arm":"A","reward":1}\n' * 50 + "{oops\n", True),
        ("1:0:0.5 | x\n" * 50 + "oops\n", False),
        ('{"c":{"_multi":[{}]}}\n' * 51 + "{oops\n", False),
    ],
    ids=["csv", "json", "vowpal", "dsjson"],
)
def test_one_row_too_many_is_refused_before_any_is_parsed(text, columns, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    (tmp_path / "log").write_text(text)
    with pytest.raises(ValueError, match="limit of 50 rows"):
        ba.read_log(tmp_path / "log", **{"action": "arm", "reward": "reward"} if columns else {})


def kept_logs():
    """As they were when the files of format 3 were written."""
    users = returning_users(0)[:600]
    counted = ramp(0).assign(day=DAY).value_counts().sort_index().reset_index()
    return {
        "units": read(users, features=[]),
        "totals": read(daily_totals(), trials="impressions"),
        "strata": read(counted, count="count"),
        "cautioned": read(users.assign(shop=users["user_id"] % 3 + 3 * (users["arm"] == "B")).drop(columns="user_id")),
    }


def answers(log):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = compare(log)
    return table.round(9).fillna(-1).to_dict(), table.attrs, [str(one.message)[:40] for one in caught]


def test_a_saved_log_keeps_its_units_totals_and_strata(tmp_path):
    for name, log in kept_logs().items():
        log.save(tmp_path / "log")
        twins = (
            ba.load_log(tmp_path / "log"),
            pickle.loads(pickle.dumps(log)),
            ba.load_log(FIXTURES / f"log-3/{name}.npz"),
        )
        assert [answers(twin) for twin in twins] == [answers(log)] * 3


def test_a_log_with_units_takes_more_rounds_and_refuses_damage(tmp_path):
    log = read(returning_users(0))
    log.add(log.observation(0), 0, 1.0, log.probabilities[log.actions == 0][0])
    log.save(tmp_path / "log")
    assert compare(ba.load_log(tmp_path / "log"))["rows"].sum() == len(log)
    assert log.design.units.groups == 401
    header, arrays = LOG_FORMAT.read(tmp_path / "log")
    for units in (arrays["units"][1:], -arrays["units"]):
        LOG_FORMAT.write(tmp_path / "cut", header, arrays | {"units": units})
        with pytest.raises(ValueError, match="damaged"):
            ba.load_log(tmp_path / "cut")


def test_an_earlier_log_adjusts_only_for_features_that_its_format_vouches_for():
    table, vowpal = (ba.load_log(FIXTURES / f"log-2/{name}.npz") for name in ("table", "vowpal"))
    assert (table.origin.are_features_known, vowpal.origin.are_features_known) == (False, True)
    assert table.origin.sources == ["age", "city", "city", "city", ""]
