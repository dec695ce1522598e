"""Each belief that composes, alone and against something independent. Then any recipe of them, as an agent's."""

import copy
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.loops import actions_of, advance, small

import bandit_agents as ba
from bandit_agents.agent.parts.best_of import BestOf, Member
from bandit_agents.agent.parts.curved import Curved
from bandit_agents.agent.parts.described import Described
from bandit_agents.agent.parts.forgetting import Forgetting
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, TRUST, WIDTH
from bandit_agents.agent.parts.pooled import Pooled
from bandit_agents.agent.parts.pooling import Likeness
from bandit_agents.agent.parts.reopening import Reopening
from bandit_agents.agent.parts.restarting import Restarting
from bandit_agents.agent.parts.robust import Robust
from bandit_agents.agent.parts.screened import Screened
from bandit_agents.agent.parts.shared_level import SharedLevel
from bandit_agents.agent.parts.sparse import SparseLine
from bandit_agents.agent.parts.uneven import Uneven

THETA = np.array([1.0, -2.0, 0.5])


def plain(size=3, blocks=1):
    return ba.make("Greedy", dim=size * blocks, blocks=blocks, noise_std=1, theta_bound=1).player.estimate


def teach(belief, features, rewards, blocks=None):
    """Return the forecasts, with a column a round."""
    blocks = np.zeros(len(rewards), np.int64) if blocks is None else blocks
    rows = zip(blocks[:, None], features[:, None], rewards[:, None], strict=True)
    return np.column_stack([belief.add(*row).copy() for row in rows])


def noisy_line(count, seed=0, noise_std=0.5):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(count, 3))
    return features, features @ THETA + rng.normal(0, noise_std, count)


def ridge(features, rewards, reg, weights=1.0):
    inverse = np.linalg.inv((features.T * weights) @ features + reg * np.eye(features.shape[1]))
    return inverse @ (features.T * weights) @ rewards, inverse


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([1e-6, 1.0, 1e6]))
def test_a_line_is_the_ridge_of_its_penalty_in_any_units(seed, count, unit):
    features, rewards = noisy_line(count, seed)
    line, in_ones = Line(plain()), Line(plain())
    teach(line, features, unit * rewards)
    teach(in_ones, features, rewards)
    reg, probes = line.tuning().reg, np.random.default_rng(0).normal(size=(4, 3))
    theta, inverse = ridge(features, unit * rewards, reg)
    means, widths = line.moments(np.zeros(4), probes[None])
    np.testing.assert_allclose(means[0], probes @ theta, rtol=1e-6)
    np.testing.assert_allclose(widths[0] ** 2, np.vecdot(probes @ inverse, probes), rtol=1e-6)
    misfit = np.sum((unit * rewards - features @ theta) ** 2) + reg * theta @ theta
    assert (line.tuning().noise_std ** 2, reg) == pytest.approx((misfit / count, in_ones.tuning().reg), rel=1e-5)


def test_a_line_finds_the_penalty_and_the_noise_that_made_its_rewards():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1500, 80))
    line = Line(plain(80), quantile=0.5)
    theta = rng.normal(0, 0.2, 80)
    teach(line, features, features @ theta + rng.normal(0, 2, 1500))
    assert line.tuning().reg == pytest.approx(2**2 / np.mean(theta**2), rel=0.3)
    assert line.tuning().noise_std == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("first", [2, 150])
def test_outliers_move_a_line_and_not_a_robust_one(first):
    features, rewards = noisy_line(400)
    rewards[first::40] += np.resize([60, -60], len(rewards[first::40]))
    line, robust = Line(plain()), Robust(Line(plain()))
    teach(line, features, rewards)
    assert teach(robust, features, rewards)[TRUST, -1]
    assert np.abs(robust.weights() - THETA).max() < 0.08 < 0.25 < np.abs(line.weights() - THETA).max()


def test_a_robust_line_is_not_trusted_with_rare_prizes():
    features, rewards = noisy_line(400)
    rewards[30::40] += 60
    assert not teach(Robust(Line(plain())), features, rewards)[TRUST, -1]


def test_a_robust_line_is_not_trusted_without_outliers_or_with_many_zeros():
    features, rewards = noisy_line(400)
    assert not teach(Robust(Line(plain())), features[20:], features[20:] @ THETA + np.resize([1, -1], 380))[TRUST, -1]
    rewards[150::40] += np.resize([60, -60], 7)
    assert not teach(Robust(Line(plain())), features, rewards * (np.arange(400) % 7 > 0))[TRUST, -1]


def test_forgetting_is_a_ridge_whose_weights_fall_in_steps():
    features, rewards = noisy_line(95)
    belief = Forgetting(Line(plain()), memory=20)
    teach(belief, features, rewards)
    weights = np.exp(-10 * (9 - np.arange(95) // 10) / 20)
    np.testing.assert_allclose(belief.weights()[0], ridge(features, rewards, belief.tuning().reg, weights)[0])


def test_each_filter_of_a_shared_level_is_a_dense_gaussian_posterior_until_it_falls_behind():
    rewards = np.random.default_rng(0).normal(size=40)
    belief = SharedLevel(Line(plain()))
    teach(belief, np.zeros((40, 3)), rewards)
    for step, mean in zip([1e-7, 1e-5, 1e-4, 1e-3, 1e-2], belief.filters[0, 0], strict=False):
        prior = 0.02 + step * np.minimum.outer(np.arange(40), np.arange(40))
        assert mean == pytest.approx(prior[-1] @ np.linalg.solve(prior + np.eye(40), rewards))


def test_a_shared_level_follows_a_jump_and_then_holds_still():
    features, rewards = noisy_line(1200, noise_std=1)
    jumps = 3.0 * (np.arange(1200) // 300 % 2)
    means = teach(SharedLevel(Line(plain())), features, rewards + jumps)[MEAN]
    errors = (means - features @ THETA - jumps).reshape(4, 300)[1:]
    assert np.abs(errors[:, 15:30]).mean() < 0.5
    assert np.std(errors[:, 100:]) < 0.22  # The one filter that follows so quickly would be off by 0.39.


def test_a_shared_level_predicts_through_seasons():
    features, rewards = noisy_line(1500)
    rewards += 3 * np.sin(np.arange(1500) / 60)
    beliefs = SharedLevel(Line(plain())), Line(plain())
    level, line = (np.std((rewards - teach(belief, features, rewards)[MEAN])[200:]) for belief in beliefs)
    assert level < 0.6 < 2 < line


@pytest.mark.parametrize("bend", [0, 2])
def test_curves_take_over_only_where_the_rewards_bend(bend):
    features, rewards = noisy_line(800, noise_std=0.2)
    rewards += bend * np.abs(features[:, 0])
    belief = Curved(Line(plain()))
    errors = rewards - teach(belief, features, rewards)[MEAN]
    assert np.std(errors[-200:]) < 0.22 + 0.15 * bend  # A line's would be 1.2.
    assert (belief.tuning().line > 0.9) == (bend == 0)


def alike_arms(count, arms, own_std, seed=0):
    """Rows of three columns and a 1, with a level of 5 and effects that all arms share."""
    rng = np.random.default_rng(seed)
    features, blocks = np.c_[rng.normal(size=(count, 3)), np.ones(count)], rng.integers(arms, size=count)
    thetas = np.r_[THETA, 5] + own_std * rng.normal(size=(arms, 4))
    return features, np.vecdot(features, thetas[blocks]) + rng.normal(size=count), blocks


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 80), st.integers(2, 5))
def test_pooled_arms_are_one_dense_gaussian_posterior(seed, count, arms):
    features, rewards, blocks = alike_arms(count, arms, 0.5, seed)
    belief = Pooled(plain(4, arms), Likeness((0.1, 0.3, 0.1), 2.0))
    teach(belief, features[:-1], rewards[:-1], blocks[:-1])
    belief.refit()
    belief.progress[-1] = 9  # The last row is then learnt by a rank-one update.
    own, level, shared = belief.variances[0]
    length = np.mean((features[:-1, :3] ** 2).sum(axis=1))
    teach(belief, features[-1:], rewards[-1:], blocks[-1:])

    def dense(arm, x):
        return np.r_[x, np.kron(np.eye(arms)[arm], x)]

    variances = np.r_[[shared / length] * 3, 1e9, np.tile([*[own / length] * 3, level], arms)]
    theta, inverse = ridge(np.array(list(map(dense, blocks, features))), rewards, 1 / variances)
    probe = np.array([0.3, -1, 2, 1])
    offer = np.array([dense(arm, probe) for arm in range(arms)])
    means, widths = belief.moments(np.arange(arms), np.tile(probe, (1, arms, 1)))
    np.testing.assert_allclose(means[0], offer @ theta, atol=1e-3)
    gaps = offer[0] - offer[1]  # What all arms share is in no width, so each is under that of the mean itself.
    assert (widths[0] ** 2 <= np.vecdot(offer @ inverse, offer) + gaps @ inverse @ gaps).all()
    forecast = teach(belief, probe[None], np.zeros(1), np.array([1]))
    assert forecast[WIDTH] ** 2 == pytest.approx(offer[1] @ inverse @ offer[1], 1e-3)


@pytest.mark.parametrize("own_std", [0.1, 1.0])
def test_the_evidence_finds_how_far_pooled_arms_differ(own_std):
    belief = Pooled(plain(4, 40), Likeness((0.1, 0.1, 0.1), 3.0, unlike=0.5))
    teach(belief, *alike_arms(8000, 40, own_std))
    assert belief.variances[0, :2] == pytest.approx([3 * own_std**2, own_std**2], rel=0.5)
    assert belief.tuning().leader == ("pooled" if own_std < 1 else "apart")


@pytest.mark.parametrize("own_std", [0.05, 1.0])
def test_pooled_or_apart_the_rewards_zero_does_not_matter(own_std):
    features, rewards, blocks = alike_arms(400, 4, own_std)
    likeness = Likeness((0.3, 1, 1), 2.5, unlike=0.1)
    usual, shifted = (teach(Pooled(plain(4, 4), likeness), features, rewards + shift, blocks) for shift in (0, 100))
    np.testing.assert_allclose(shifted[MEAN, 50:] - 100, usual[MEAN, 50:], atol=0.02)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 2))
def test_to_forget_a_weight_is_to_give_the_old_rows_one_of_their_own(seed, feature):
    features, rewards = noisy_line(60, seed)
    line = Line(plain())
    teach(line, features[:40], rewards[:40])
    line.forget_weight(0, 0, feature)
    teach(line, features[40:], rewards[40:])
    line.refit()
    dense = np.c_[features, features[:, feature] * (np.arange(60) < 40)]
    theta, _ = ridge(dense, rewards, np.r_[[line.tuning().reg] * 3, 0])
    np.testing.assert_allclose(line.weights()[0], theta[:3], rtol=1e-6)


@pytest.mark.parametrize("shift", [0, 0.5, -0.5])
def test_only_the_arm_that_changes_is_reopened(shift):
    blocks, ones = np.arange(4000) % 2, np.ones((4000, 1))
    rewards = np.random.default_rng(0).normal(1 + shift * blocks * (np.arange(4000) >= 3200))
    belief = Reopening(Line(plain(1, 2)), proof=2, calm=2000)
    teach(belief, ones, rewards, blocks)
    means, widths = belief.moments(0, ones[None, :2])
    assert belief.tuning().restarts == (shift != 0)
    assert means[0] == pytest.approx([1, 1 + shift], abs=0.12)  # A line alone would move a fifth of the way.
    assert widths[0, 0] == pytest.approx(2000**-0.5, rel=0.01)


@pytest.mark.parametrize("noise", [stats.bernoulli(0.005), stats.t(1.5), stats.lognorm(2)], ids=["clicks", "t", "skew"])
def test_no_tail_passes_for_a_change(noise):
    belief = Reopening(Line(plain(1)), proof=2, calm=2000)
    teach(belief, np.ones((5000, 1)), 1.0 * noise.rvs(5000, random_state=0))
    assert belief.tuning().restarts == 0


@pytest.mark.parametrize("jumps", [False, True])
def test_a_restart_keeps_only_what_came_after_a_jump(jumps):
    features, rewards = noisy_line(330)
    rewards[300:] *= -1 if jumps else 1
    belief = Restarting(Line(plain()), threshold=10)
    teach(belief, features[:30], rewards[:30])
    while_young = belief.tuning().restarts  # Its first few errors say little of the noise.
    teach(belief, features[30:], rewards[30:])
    assert belief.tuning().restarts - while_young == jumps
    np.testing.assert_allclose(belief.weights()[0], -THETA if jumps else THETA, atol=0.25)


def test_a_sparse_line_needs_fewer_rows_where_few_features_matter():
    rng = np.random.default_rng(0)
    features, theta = rng.normal(size=(120, 60)), np.r_[THETA, np.zeros(57)]
    rewards = features @ theta + rng.normal(size=120)
    beliefs = SparseLine(plain(60)), Line(plain(60))
    for belief in beliefs:
        teach(belief, features, rewards)
    sparse, line = (np.linalg.norm(belief.weights() - theta) for belief in beliefs)
    assert sparse < line / 2


def test_a_noisy_arm_gets_its_own_standard_error_and_the_others_are_left_alone():
    blocks, ones = np.arange(3000) % 3, np.ones((3000, 1))
    belief = Uneven(Line(plain(1, 3)), proof=2, guess=0, guess_weight=1)
    teach(belief, ones, np.random.default_rng(0).normal(0, np.array([1, 1, 5])[blocks]), blocks)
    errors = belief.moments(0, ones[None, :3])[1][0] * belief.noise_stds
    np.testing.assert_allclose(errors * 1000**0.5, [3, 3, 5], rtol=0.08)


@pytest.mark.parametrize("place", [0, 50])
def test_a_fluke_is_screened_out(place):
    features, rewards = noisy_line(300)
    rewards[place] = 1e12
    belief = Screened(Line(plain()))
    for x, reward in zip(features, rewards, strict=True):
        belief.learn(np.zeros(1, np.int64), x[None], np.array([reward]))
    np.testing.assert_allclose(belief.weights()[0], THETA, atol=0.1)


def choice(estimate):
    members = {"plain": Member(Line(estimate)), "robust": Member(Robust(Line(estimate)), 1)}
    members["fast"] = Member(Forgetting(Line(estimate), 30), 5)
    return BestOf(members | {"level": Member(SharedLevel(Line(estimate)), 5)})


@pytest.mark.parametrize("arms_played", [1, 2])
def test_one_arm_alone_cannot_show_that_all_have_changed(arms_played):
    level = Member(SharedLevel(Line(plain(1, 2))), 5, needs_switches=True)
    belief = BestOf({"plain": Member(Described(Line(plain(1, 2)))), "level": level})
    rewards = np.random.default_rng(0).normal(4.0 * (np.arange(400) >= 300))
    teach(belief, np.ones((400, 1)), rewards, np.arange(400) % arms_played)
    assert belief.tuning().leader == ("plain", "level")[arms_played - 1]


@pytest.mark.parametrize("leader", ["plain", "robust", "fast", "level"])
def test_the_member_that_suits_the_world_leads(leader):
    features, rewards = noisy_line(600)
    rounds = np.arange(600)
    rewards += {
        "plain": 0,
        "robust": 0.5 * stats.cauchy.rvs(size=600, random_state=0),
        "fast": -2 * features @ THETA * (rounds > 400),
        "level": 2 * np.sin(rounds / 30),
    }[leader]
    belief = choice(plain())
    teach(belief, features, rewards)
    assert belief.tuning().leader == leader
    member = belief.members[belief.names.index(leader)]
    np.testing.assert_array_equal(belief.moments(0, features[None]), member.moments(0, features[None]))


def test_a_forecast_is_what_was_scored_before_the_reward():
    features, rewards = noisy_line(120)
    belief = Curved(choice(plain()))
    for x, reward in zip(features, rewards + features[:, 0] ** 2, strict=True):
        means, widths = belief.moments(0, x[None, None])
        is_straight = belief.tuning().line == 1
        forecast = teach(belief, x[None], np.array([reward]))
        assert forecast[MEAN] == pytest.approx(means[0])
        assert not is_straight or forecast[WIDTH] == pytest.approx(widths[0])


class Recipe(Curved):
    def __init__(self, estimate):
        super().__init__(choice(estimate))


@pytest.mark.parametrize("problem", ["BlockContextual", "RandomActions", "Sphere"])
def test_a_run_of_a_recipe_is_the_same_in_a_batch_and_after_saving(problem, tmp_path):
    envs, env = small(problem, 3, noise="student"), small(problem, noise="student")
    together = actions_of(envs, ba.make("LinUCB", envs, seed=0, belief=Recipe), 150)[:, 1]
    agent = ba.make("LinUCB", env, seed=1, belief=Recipe)
    obs = advance(env, agent, 70, seed=1)
    agent.save(tmp_path / "agent.npz")
    np.testing.assert_allclose(actions_of(env, ba.load(tmp_path / "agent.npz"), 80, obs=obs), together[70:], atol=1e-4)


def test_a_recipe_keeps_what_it_knows_as_arms_come_and_go():
    rng = np.random.default_rng(0)
    contexts = [{"x": x, "city": "ab"[at % 2]} for at, x in enumerate(rng.normal(size=300))]
    bandit = ba.Bandit(list("abc"), contexts, "Auto", seed=0, belief=Recipe)
    arms = rng.choice(list("abc"), 300)
    slopes = (arms == "c") * 2.0 - (arms == "b")
    bandit.learn_many(contexts, arms, slopes * [one["x"] for one in contexts] + rng.normal(0, 0.1, 300))
    before = bandit.predict(contexts[:9])[["b", "c"]]
    bandit.remove_arm("a")
    bandit.add_arm("d")
    np.testing.assert_allclose(copy.deepcopy(bandit).predict(contexts[:9])[["b", "c"]], before, atol=0.05)


class Counts(ba.Belief):
    kept_by_arm = ("plays",)

    def __init__(self, estimate):
        super().__init__(estimate)
        self.plays = np.zeros((estimate.runs, estimate.settings.blocks))

    def learn(self, blocks, features, rewards):
        self.plays[range(len(blocks)), blocks] += 1


def test_an_array_that_is_declared_by_arm_follows_its_arms():
    old, new = Counts(plain(blocks=3)), Counts(plain(blocks=3))
    old.plays[:] = 5, 6, 7
    new.adopt(old, [2, 0, None], None)
    assert new.plays.tolist() == [[7, 5, 0]]


def test_no_two_classes_have_one_name():
    paths = Path(ba.__file__).parents[1].glob("bandit_*/**/*.py")
    sources = [path.read_text("utf-8") for path in paths if path.parent.name != "jax"]  # Twins share their names.
    counts = Counter(name for source in sources for name in re.findall(r"(?m)^class ([A-Z]\w*)", source))
    assert len(counts) > 200
    assert [name for name, count in counts.items() if count > 1] == []
