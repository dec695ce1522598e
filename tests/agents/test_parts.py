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
from bandit_agents.agent.parts.best_of import BestOf
from bandit_agents.agent.parts.curved import Curved
from bandit_agents.agent.parts.forgetting import Forgetting
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, TRUST, WIDTH
from bandit_agents.agent.parts.robust import Robust
from bandit_agents.agent.parts.shared_level import SharedLevel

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
    teach(line, features, features @ rng.normal(0, 0.2, 80) + rng.normal(0, 2, 1500))
    assert line.tuning().reg == pytest.approx(2**2 / 0.2**2, rel=0.3)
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


def test_forgetting_is_a_ridge_whose_weights_fall_in_steps():
    features, rewards = noisy_line(95)
    belief = Forgetting(Line(plain()), memory=40)
    teach(belief, features, rewards)
    weights = np.exp(-10 * (9 - np.arange(95) // 10) / 40)
    np.testing.assert_allclose(belief.weights()[0], ridge(features, rewards, belief.tuning().reg, weights)[0])


def test_each_filter_of_a_shared_level_is_a_dense_gaussian_posterior():
    rewards = np.random.default_rng(0).normal(size=40).cumsum()
    belief = SharedLevel(Line(plain()))
    teach(belief, np.zeros((40, 3)), rewards)
    for step, mean in zip([1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1], belief.filters[0, 0], strict=True):
        prior = 0.02 + step * np.minimum.outer(np.arange(40), np.arange(40))
        assert mean == pytest.approx(prior[-1] @ np.linalg.solve(prior + np.eye(40), rewards))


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


def choice(estimate):
    members = {"plain": (Line(estimate), 0), "robust": (Robust(Line(estimate)), 1)}
    return BestOf(members | {"fast": (Forgetting(Line(estimate), 30), 3), "level": (SharedLevel(Line(estimate)), 3)})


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
    bandit = ba.Bandit(list("abc"), contexts, "Auto-v2", seed=0, belief=Recipe)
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
    sources = [path.read_text("utf-8") for path in Path(ba.__file__).parents[1].glob("bandit_*/**/*.py")]
    counts = Counter(name for source in sources for name in re.findall(r"(?m)^class ([A-Z]\w*)", source))
    assert len(counts) > 200
    assert [name for name, count in counts.items() if count > 1] == []
