"""What a log gives to a user who passes no options, on tables whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bandit_agents as ba

ROLES = {"action": "arm", "reward": "bought", "probability": "observed"}
FIGURES = ["lower", "upper", "lift", "lift_lower", "lift_upper", "relative_lift", "p_value"]


def split_by_device(rng):
    is_phone = rng.random(10_000) < 0.5
    is_b = rng.random(10_000) < np.where(is_phone, 0.8, 0.2)
    return {"device": np.where(is_phone, "phone", "desk")}, is_b, np.where(is_phone, 0.15, 0.05)


def eight_shops(rng):
    shop = rng.integers(8, size=10_000)
    return {"shop": [f"shop {one}" for one in shop]}, shop % 2 == 1, np.array([5, 16, 12, 7, 6, 15, 8, 12])[shop] / 100


def rows_from_before(rng):
    day, is_b = np.sort(rng.integers(28, size=20_000)), rng.random(20_000) < 0.5
    return {"date": pd.Timestamp("2026-03-01") + pd.to_timedelta(day, "D")}, is_b, np.where(is_b & (day < 8), 0.1, 0.05)


@pytest.mark.parametrize("made", [split_by_device, eight_shops, rows_from_before])
def test_a_doubted_lift_between_equal_arms_is_withheld(made):
    rng = np.random.default_rng(0)
    columns, is_b, rates = made(rng)
    table = pd.DataFrame(columns | {"arm": np.where(is_b, "B", "A"), "bought": rng.random(len(is_b)) < rates})
    assert stats.ttest_ind(table["bought"][is_b] * 1, table["bought"][~is_b] * 1).pvalue < 0.05
    log = ba.read_log(table, **ROLES)
    with pytest.warns(ba.DataWarning):
        found, valued = ba.compare(log), ba.estimate_value("B", log)
    assert found[FIGURES].isna().all(axis=None)
    assert valued[["lower", "upper"]].isna().all(axis=None)
    assert (found.attrs["winner"], ba.audit(log).lower_without_model) == (None, None)


def test_a_doubt_that_changes_nothing_withholds_nothing():
    rng = np.random.default_rng(0)
    is_b = rng.random(10_000) < 0.5
    columns = {"arm": np.where(is_b, "B", "A"), "scrolled": rng.random(10_000) < 0.4 + 0.1 * is_b}
    table = pd.DataFrame(columns | {"bought": rng.random(10_000) < 0.1 + 0.05 * is_b})
    with pytest.warns(ba.DataWarning, match="vary with 'scrolled'"):
        found = ba.compare(ba.read_log(table, **ROLES))
    assert (found.attrs["winner"], found.attrs["doubts"]) == ("B", ["split"])
    assert found.loc["B", "lift_lower"] < 0.05 < found.loc["B", "lift_upper"]


@pytest.mark.parametrize("way", ["fit", "learn_many", "learn", "agent"])
def test_what_has_learnt_a_log_is_not_valued_on_it(way):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=900), "arm": rng.choice([*"abc"], 900), "bought": rng.random(900) < 0.1})
    first, overlapping, rest = (
        ba.read_log(rows, **ROLES, features=["x"]) for rows in (table[:500], table[301:], table[500:])
    )
    learner = ba.make("LinUCB", first) if way == "agent" else ba.Bandit([*"abc"], table[["x"]], "LinUCB")
    if way == "learn":
        for row in table[:500].to_dict("records"):
            learner.learn(row, row["arm"], row["bought"])
    elif way == "learn_many":
        learner.learn_many(table[:500], table["arm"][:500], table["bought"][:500])
    else:
        learner.fit(first)
    for log in (first, overlapping):
        for call in (ba.estimate_value, ba.replay, lambda one, own: ba.compare(own, policies={"mine": one})):
            with pytest.raises(ValueError, match="already learnt rounds of this log"):
                call(learner, log)
    _, lower, upper = ba.estimate_value(learner, rest).loc["dr"]
    assert lower < 0.1 < upper


@pytest.mark.parametrize("shows_the_action", [True, False])
def test_no_figure_rests_on_a_column_that_may_be_an_outcome(shows_the_action):
    """Both arms convert 30%. In the second case, no test can tell that the column came later."""
    rng = np.random.default_rng(0)
    is_email, bought = rng.random(6000) < 0.5, rng.random(6000) < 0.3
    if_not_bought = 0.2 if shows_the_action else np.where(is_email, 0.5 - 0.12 / 0.7, 0.5 + 0.12 / 0.7)
    clicked = rng.random(6000) < np.where(bought, np.where(is_email, 0.9, 0.1), if_not_bought)
    table = pd.DataFrame({"arm": np.where(is_email, "email", "sms"), "clicked": clicked, "bought": bought})
    log = ba.read_log(table, **ROLES | {"probability": 0.5})
    with pytest.warns(ba.DataWarning) as heard:
        assert ba.replay("TS-MR+", log).value == pytest.approx(0.3, abs=0.025)
    assert "was not shown clicked" in str(heard[-1].message)
    assert ba.audit(log).lower == 0
    if shows_the_action:
        with pytest.raises(ValueError, match="reads 'clicked'"):
            ba.replay(ba.Bandit(["email", "sms"], table[["clicked"]]), log)


def test_arms_that_differ_only_in_case_are_one():
    rng = np.random.default_rng(0)
    arm = rng.choice(["control", "Control", "variant"], 9000, p=[0.3, 0.2, 0.5])
    table = pd.DataFrame({"arm": arm, "bought": rng.random(9000) < np.where(arm == "variant", 0.1, 0.15)})
    log = ba.read_log(table, **ROLES)
    assert (log.arms, ba.compare(log).attrs["winner"]) == (["control", "variant"], "control")
    assert "Took 'Control' for 'control'" in log.summary
    assert len(ba.read_log(table, **ROLES, arms=["Control", "variant"])) == 9000
    with pytest.warns(ba.DataWarning, match="look alike"):
        assert len(ba.read_log(table, **ROLES, arms=["Control", "control"]).arms) == 2


def test_a_few_users_with_a_few_rows_each_get_welchs_interval():
    ratios = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        user = np.arange(50).repeat(1 + rng.poisson(3, 50))
        bought = rng.random(len(user)) < rng.beta(17, 3, 50)[user]
        table = pd.DataFrame({"user": user, "arm": user % 2, "bought": bought})
        lower, upper = ba.compare(ba.read_log(table, **ROLES, unit="user")).loc[1, ["lift_lower", "lift_upper"]]
        means = table.groupby("user")["bought"].mean()
        ratios.append(
            (upper - lower) / np.ptp(stats.ttest_ind(means[1::2], means[::2], equal_var=False).confidence_interval())
        )
    assert 0.8 < np.median(ratios) < 1.05
    assert max(ratios) < 1.25
