"""`compare`, the bound that needs no model, and the test of fit."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_ind
from support.logs import mailing, random_log

from bandit_agents import Bandit, DataWarning, Log, audit, compare, estimate_value, evaluate, load_log, read_log, replay
from bandit_agents.logs import buffers
from bandit_agents.logs.findings import examine
from bandit_agents.logs.model import reward_models
from bandit_agents.logs.value.estimator import Estimator
from bandit_agents.logs.value.verdict import rank
from bandit_common import memory


def log_of(arms, rewards, probability, **features):
    options = {key: features.pop(key) for key in ("reward_range", "allowed") if key in features}
    frame = pd.DataFrame({**features, "arm": arms, "reward": rewards})
    options["features"] = [name for name in features if name != options.get("allowed")]
    if not np.isscalar(probability) and not isinstance(probability, dict | None):
        frame["p"], probability = probability, "p"
    return read_log(frame, action="arm", reward="reward", probability=probability, **options)


def welch(one, other):
    return np.mean(one) - np.mean(other), *ttest_ind(one, other, equal_var=False).confidence_interval()


def covers(row, truth, ends=("lower", "upper")):
    return bool(np.all((row[ends[0]] <= truth) & (truth <= row[ends[1]])))


LIFT = ("lift_lower", "lift_upper")
LIFTS = ["lift", *LIFT]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 0.9]), st.sampled_from([1e-6, 1, 1e6]), st.sampled_from([0, 1e4]))
def test_without_features_it_is_welchs_test(seed, share, scale, offset):
    rng = np.random.default_rng(seed)
    arms = np.where(rng.random(3000) < share, "ad", "holdout")
    rewards = scale * (offset + rng.normal(arms == "ad", 1 + (arms == "ad")))
    table = compare(log_of(arms, rewards, "observed"), baseline="holdout")
    assert list(table)[:7] == ["rows", "value", "lower", "upper", *LIFTS]
    assert table.attrs["method"] == "normal"
    assert table["rows"].to_dict() == pd.Series(arms).value_counts().to_dict()
    expected = welch(rewards[arms == "ad"], rewards[arms == "holdout"])
    assert table.loc["ad", LIFTS].tolist() == pytest.approx(expected, abs=0.002 * scale)
    assert table.loc["holdout", LIFTS].tolist() == [0, 0, 0]


def test_features_narrow_it_and_a_policy_gets_a_row():
    rng = np.random.default_rng(1)
    x, arms = rng.normal(size=4000), rng.integers(2, size=4000)
    rewards = 3 * x + arms * (0.2 + x) + rng.normal(size=4000)
    log = log_of(arms, rewards, 0.5, x=x)
    table = compare(log, policies={"rule": (x > -0.2) * 1, "same": {0: 1}, "coin": [0.5, 0.5]})
    _, low, high = welch(rewards[arms == 1], rewards[arms == 0])
    assert list(table.index) == [0, 1, "rule", "same", "coin"]
    assert table.loc[1, "lift_upper"] - table.loc[1, "lift_lower"] < 0.4 * (high - low)
    assert covers(table.loc[1], 0.2, LIFT)
    assert covers(table.loc["rule"], np.maximum(0.2 + x, 0).mean(), LIFT)
    assert table.loc["same", :"lift_upper"].tolist() == pytest.approx(table.loc[0, :"lift_upper"].tolist(), abs=1e-9)
    assert table.loc["coin", LIFTS].tolist() == pytest.approx((table.loc[1, LIFTS] / 2).tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("file", "action", "reward", "late"),
    [
        ("hillstrom", "segment", "visit", ["conversion", "spend"]),
        ("hillstrom", "segment", "spend", ["visit", "conversion"]),
        ("cookie-cats", "version", "retention_7", ["sum_gamerounds", "retention_1"]),
    ],
)
@pytest.mark.slow
def test_real_tests_agree_with_a_plain_one_whether_or_not_later_outcomes_are_left_in(
    real_data, file, action, reward, late
):
    frame = pd.read_csv(real_data / f"{file}.csv")
    groups = [group.to_numpy(float) for _, group in frame.groupby(action)[reward]]
    clean = read_log(
        frame,
        action=action,
        reward=reward,
        probability=1 / len(groups) if file == "hillstrom" else "observed",
        features=frame.columns.difference([action, reward, "userid", *late]),
        ignore=late,
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = [compare(clean), compare(read_log(frame, action=action, reward=reward, probability="observed"))]
    assert [late[0] in str(one.message) for one in caught if "--strata" in str(one.message)] == [True]
    for table in tables:
        for (_, row), group in list(zip(table.iterrows(), groups, strict=True))[1:]:
            lift, low, high = welch(group, groups[0])
            assert row["lift"] == pytest.approx(lift, abs=0.1 * (high - low))
            assert row["lift_upper"] - row["lift_lower"] <= 1.05 * (high - low)
    if reward == "visit":
        assert (audit(clean).lower_without_model > 1700, audit(clean).refuted) == (True, False)


def test_one_huge_feature_value_refutes_the_line_and_proves_no_regret():
    rng = np.random.default_rng(0)
    visits, arms = rng.lognormal(2.5, 1.2, 20_000).round(), rng.choice([*"AB"], 20_000)
    rewards = rng.binomial(1, np.minimum(visits / 120, 0.6))
    visits[0] = 50_000
    log = log_of(arms, rewards, 0.5, visits=visits)
    found = audit(log)
    assert (found.lower > 100, found.refuted, found.lower_without_model) == (True, True, 0)
    assert "between" not in str(found)
    assert covers(compare(log).loc["B"], 0, LIFT)


def test_a_u_shape_is_refuted_and_its_regret_is_found():
    rng = np.random.default_rng(0)
    x, arms = rng.uniform(-1, 1, 20_000), rng.integers(2, size=20_000)
    means = np.column_stack([0.1 + 0.8 * x**2, np.full(20_000, 0.37)])
    played = means[np.arange(20_000), arms]
    found, true = examine(log_of(arms, rng.binomial(1, played), 0.5, x=x)), np.sum(means.max(axis=1) - played)
    assert "boosted trees" in found.regret.refutation
    assert found.regret.upper < 1600 < found.regret.lower_without_model < true
    middle = found.comparison.learnt.segments[0]
    assert (middle.arm, [float(word) for word in middle.rule.split() if "." in word]) == (
        1,
        pytest.approx([-0.58, 0.58], abs=0.08),
    )


def test_a_curve_in_the_actions_features_is_refuted_too_and_a_line_is_not():
    rng = np.random.default_rng(0)
    sets, actions = rng.normal(size=(2000, 4, 2)), rng.integers(4, size=2000)
    played = sets[np.arange(2000), actions]
    for bend in (0, 1):
        log = Log(dim=2, noise_std=3, theta_bound=3)
        log.extend(sets, actions, played[:, 0] + bend * played[:, 1] ** 2 + rng.normal(size=2000), np.full(2000, 0.25))
        means = sets[..., 0] + bend * sets[..., 1] ** 2
        true = np.sum(means.max(axis=1) - means[np.arange(2000), actions])
        assert audit(log).refuted == bool(bend)
        assert 0.7 * true < audit(log).lower_without_model < true
    assert audit(random_log(rng, "sets", 20, 2, 1)[0]).lower_without_model is None


def test_an_experiments_audits_grow_no_trees(monkeypatch):
    monkeypatch.delattr(reward_models, "TreeModel")
    assert evaluate("example3", ["OFUL"], runs=1, audit=True).audit_holds("OFUL")


@pytest.mark.parametrize(("shares", "rates"), [([0.2, 0.8], [0.28, 0.3]), ([0.2] * 5, [0.1, 0.1, 0.1, 0.1, 0.52])])
def test_rows_in_rotation_give_what_shuffled_ones_do(shares, rates):
    rng = np.random.default_rng(0)
    arms = np.tile(np.repeat(np.arange(len(shares)), np.rint(5 * np.array(shares)).astype(int)), 1000)
    rewards, order = rng.binomial(1, np.take(rates, arms)), rng.permutation(5000)
    for rows in (slice(None), order):
        log = log_of(arms[rows], rewards[rows], np.take(shares, arms[rows]), x=rng.normal(size=5000))
        for arm in (0, len(shares) - 1):
            found = [*estimate_value({arm: 1}, log)["value"], compare(log).loc[arm, "value"]]
            assert found == pytest.approx([rewards[arms == arm].mean()] * 4, abs=0.005)


@pytest.mark.parametrize(("counts", "stated"), [([1100, 900], 1 / 2), ([3000] * 3, 0.3), ([1000] * 5, 1 / 6)])
def test_shares_that_contradict_the_probabilities_withhold_the_intervals(counts, stated):
    rng = np.random.default_rng(0)
    arms = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    rewards = rng.binomial(1, 0.4, len(arms))
    wrong, right = (log_of(arms, rewards, probability) for probability in (stated, "observed"))
    for call in (compare, lambda log: estimate_value({0: 1}, log)):
        with pytest.warns(DataWarning, match="shares contradict the probabilities"):
            found = call(wrong)
        assert found[["lower", "upper"]].isna().all(axis=None)
        assert found["value"].iloc[-1] == pytest.approx(call(right)["value"].iloc[-1])
    with pytest.warns(DataWarning, match="shares contradict the probabilities"):
        assert np.isnan(replay("Random", wrong).lower)


def test_so_do_probabilities_that_are_too_small_in_a_log_with_no_fixed_split():
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.3, 0.7, 20_000)
    arms = rng.binomial(1, chances)
    log = log_of(arms, rng.binomial(1, 0.4, 20_000), 0.9 * np.where(arms, chances, 1 - chances))
    for call in (compare, lambda log: estimate_value({1: 1}, log)):
        with pytest.warns(DataWarning, match="mean weight is 1.1"):
            found = call(log)
        assert covers(found, 0.4)
        assert (found["upper"] - found["lower"]).min() > 0.02
    assert audit(log).lower_without_model == 0


def coverage(make, ask, repeats=200):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return np.mean([ask(make(np.random.default_rng([seed, 5]))) for seed in range(repeats)], axis=0)


@pytest.mark.slow
def test_a_split_of_52_to_48_covers():
    def make(rng):
        return log_of(rng.random(2000) < 0.52, rng.binomial(1, 0.8, 2000), 0.5)

    def ask(log):
        table = compare(log)
        return covers(estimate_value([0, 1], log), 0.8), covers(table.iloc[1], 0, LIFT), np.isnan(table["lift"].iloc[1])

    *covered, withheld = coverage(make, ask)
    assert min(covered) / (1 - withheld) >= 0.93
    assert withheld < 0.15


@pytest.mark.slow
def test_rare_whales_are_covered_once_the_range_is_given():
    def make(rng):
        rewards = rng.choice([0, 20, 2000], 3000, p=[0.9497, 0.05, 0.0003])
        return read_log(
            pd.DataFrame({"a": rng.integers(2, size=3000), "r": rewards}), action="a", reward="r", probability=0.5
        )

    def ask(log):
        given = {"reward_range": (0, 2000)}
        found = compare(log, **given), estimate_value([0, 1], log, **given), vars(replay("Random", log, **given))
        return [covers(one, 1.6) for one in found]

    assert coverage(make, ask, 60).min() >= 0.93


def test_a_heavy_tail_warns_unless_a_range_allows_for_it():
    rng = np.random.default_rng(0)
    log = log_of(rng.integers(2, size=2000), np.append(rng.exponential(size=1999), 10_000), 0.5)
    with pytest.warns(DataWarning, match="one reward, 10,000, is 100% of its arm's variance"):
        compare(log)
    assert compare(log, reward_range=(0, 10**5))["upper"].min() > 100


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_bandits_daily_batches_have_no_floor(seed):
    rng, rates, days = np.random.default_rng(seed), np.array([[0.005, 0.005], [0.6, 0.3]]), []
    bandit = Bandit([0, 1], {"member": [0] * 24 + [1]}, seed=seed)
    for _ in range(10):
        today = pd.DataFrame({"member": rng.binomial(1, 0.04, 2000)})
        today = today.join(bandit.choose_many(today))
        days.append(today.assign(reward=rng.binomial(1, rates[today["member"], today["arm"]])))
        bandit.learn_many(today, today["arm"], days[-1]["reward"])
    log, truth = read_log(pd.concat(days), action="arm", reward="reward", probability="probability"), 0.0168
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        table, played = compare(log), replay("POFUL", log, optimism=0)
        assert covers(estimate_value({1: 1}, log), truth)
    assert (table.attrs["method"], covers(table.loc[1], truth), covers(table.loc[1], -0.012, LIFT)) == ("betting", 1, 1)
    assert played.lower < 0.0288


def test_replay_allows_for_what_members_never_got():
    rng = np.random.default_rng(0)
    member = rng.integers(2, size=4000)
    arms = member | rng.integers(2, size=4000)
    log = log_of(arms, rng.binomial(1, np.where(arms, 0.3, 0.6)), np.where(member, 1, 0.5), member=member)

    class Stubborn:
        def act(self, obs):
            return 0

        def update(self, *heard):
            pass

    with pytest.warns(DataWarning, match="rarely or never plays"):
        found = replay(Stubborn(), log)
    assert (found.lower, found.upper) == pytest.approx((0.3, 0.8), abs=0.05)  # Members might pay 0, or 1.
    assert found.lower < 0.3 < 0.8 < found.upper
    with pytest.warns(DataWarning, match="says little about 0"):
        table = compare(log, policies={"as far as known": member})
    assert covers(table.loc[1], 0, LIFT)
    assert covers(table.loc[1], -0.5, LIFT)
    assert table.loc["as far as known", LIFTS].tolist()[1:] == pytest.approx([-0.35, 0.15], abs=0.06)


def test_a_known_floor_tightens_the_bets():
    rng = np.random.default_rng(0)
    chances = rng.choice([0.2, 0.8], 20_000)
    arms = rng.binomial(1, chances)
    log = log_of(arms, rng.binomial(1, 0.02 + 0.01 * arms), np.where(arms, chances, 1 - chances))
    wide, tight = (compare(log, min_probability=floor).loc[1] for floor in (None, 0.19))
    assert wide["lift_lower"] < 0 < tight["lift_lower"] < 0.01 < tight["lift_upper"] < wide["lift_upper"]


def test_an_arm_is_valued_where_it_was_on_offer():
    rng = np.random.default_rng(0)
    has_b = rng.random(20_000) < 0.5
    arms = np.where(has_b, rng.choice([*"abc"], 20_000), rng.choice([*"ac"], 20_000))
    rewards, offers = rng.binomial(1, pd.Series(arms).map({"a": 0.1, "b": 0.7, "c": 0.3})), np.where(has_b, "", "a|c")
    table = compare(log_of(arms, rewards, np.where(has_b, 1 / 3, 1 / 2), offer=offers, allowed="offer"))
    assert covers(table, np.array([0.1, 0.45, 0.3]))
    assert covers(table, np.array([0, 0.35, 0.2]), LIFT)
    assert (table["lift_upper"] - table["lift_lower"]).max() < 0.05


def test_few_clicks_get_an_exact_test_and_no_clicks_still_get_a_width():
    table = compare(log_of([*"abc"] * 1000, np.arange(3000) % 30 == 0, 1 / 3))
    assert table.attrs["method"] == "normal, but exact wherever b, c is involved"
    assert 0.003 < table.loc["b", "upper"] < 0.01
    assert table.loc["b", "lift_lower"] < -0.1 < table.loc["b", "lift_upper"] < -0.05


@pytest.mark.slow
def test_equal_arms_seldom_have_a_winner():
    def make(rng):
        return log_of(rng.integers(10, size=5000), rng.binomial(1, 0.2, 5000), 0.1)

    def ask(log):
        ranking = rank(Estimator(reward_models.Models(log)), 0)
        return not ranking.rivals or bool(ranking.better)

    assert coverage(make, ask, 400) <= 0.07


def test_the_rows_that_it_asks_for_are_those_of_a_power_calculation():
    log = log_of([*"AB"] * 1000, np.arange(2000) // 2 < np.tile([100, 110], 1000), 0.5)
    textbook = 2 * (1.96 + 0.8416) ** 2 * (0.1 * 0.9 + 0.11 * 0.89) / 0.01**2
    assert examine(log).comparison.ranking.more_rows == pytest.approx(textbook - 2000, rel=0.01)


def test_estimated_settings_are_a_caveat(tmp_path):
    frame, roles = mailing(100), {"action": "sent", "reward": "bought", "features": ["age"]}
    assert audit(read_log(frame, **roles)).caveat == "theta_bound was estimated from the rewards"
    read_log(frame.assign(bought=frame["age"]), **roles).save(tmp_path / "log")
    assert audit(log := load_log(tmp_path / "log")).caveat.startswith("noise_std and theta_bound were estimated")
    assert (
        audit(log, noise_std=50, theta_bound=500).caveat == audit(read_log(frame, **roles, theta_bound=3)).caveat == ""
    )


def masked_log():
    """The best arm is on offer only half of the time, and the log proves some regret."""
    rng, log = np.random.default_rng(0), Log(dim=6, blocks=3, noise_std=0.1, theta_bound=4)
    actions, contexts = rng.integers(3, size=400), np.column_stack([rng.normal(size=400), np.ones(400)])
    masks = (rng.random((400, 3)) < 0.5) | np.eye(3, dtype=bool)[actions]
    log.extend(contexts, actions, actions + (actions - 1) * contexts[:, 0] + rng.normal(0, 0.1, 400), masks=masks)
    assert audit(log).lower > 100
    return log


@pytest.mark.parametrize("is_masked", [False, True])
def test_an_audit_in_pieces_equals_one_at_once(monkeypatch, is_masked):
    log = masked_log() if is_masked else read_log(mailing(250), action="sent", reward="bought")
    whole = audit(log)
    monkeypatch.setattr("bandit_agents.logs.rounds.KEPT_SLOTS", 0)
    monkeypatch.setattr("bandit_agents.logs.rounds.PIECE_SLOTS", 500)
    assert vars(audit(log)) == pytest.approx(vars(whole))


@pytest.mark.slow
def test_many_arms_hold_nothing_of_size_rows_times_arms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(1000, size=60_000), "reward": rng.binomial(1, 0.1, 60_000)})
    audit(read_log(mailing(), action="sent", reward="bought", probability=1 / 3))  # Imports and compiling.
    tracemalloc.start()
    log = read_log(frame, action="arm", reward="reward", probability=0.001)
    audit(log), estimate_value(np.full(1000, 0.001), log)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 60_000 * 1000  # Bytes. The pieces in hand take most of that, however long the log is.


def test_a_log_too_wide_to_fit_is_refused_before_it_is_encoded(monkeypatch):
    frame = mailing(100)
    monkeypatch.setattr(memory, "ceiling", lambda: 20_000)
    monkeypatch.delattr("bandit_tables.encoding.encoder.Encoder.matrix")
    with pytest.raises(ValueError, match="fitting 6 features for 3 arms would need"):
        read_log(frame.assign(x=frame["age"] ** 2), action="sent", reward="bought")


def test_limits(monkeypatch):
    frame = mailing(100)
    monkeypatch.setattr(memory, "ceiling", lambda: 20_000)
    with pytest.raises(ValueError, match="fitting 6 features for 3 arms would need"):
        read_log(frame.assign(x=frame["age"] ** 2), action="sent", reward="bought")
    monkeypatch.setattr(buffers, "MAX_SLOTS", 299)
    with pytest.raises(ValueError, match="rounds times its arms would pass the limit of 299"):
        read_log(frame, action="sent", reward="bought")


@pytest.mark.parametrize(
    ("probability", "arguments", "message"),
    [
        (None, {}, "probability='observed'"),
        (0.5, {"baseline": "C"}, "unknown arm 'C'"),
        (0.5, {"policies": {"A": [1, 0]}}, "has the name of an arm"),
        (0.5, {"policies": [[1, 0]]}, "must be a dict"),
        (0.5, {"delta": 0}, "delta must"),
        (0.5, {"reward_range": (0, 0.5)}, "outside the reward_range"),
    ],
)
def test_bad_arguments(probability, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(log_of([*"AB"] * 2, [0, 1, 1, 1], probability), **arguments)
