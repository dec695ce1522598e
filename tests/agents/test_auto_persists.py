"""`Auto` gives up no arm for good, and does not take a good day for a change."""

import numpy as np
import pytest

import bandit_agents as ba
from bandit_agents.agent.interface import Interface


def shares_by_day(days, size, pay, seed):
    """The second arm's share of each day, through a `Bandit` with no options. `pay` gives a day's rewards."""
    bandit, rng, shares = ba.Bandit([0, 1], seed=seed), np.random.default_rng(seed), []
    for day in range(days):
        arms = bandit.choose_many([{}] * size)["arm"].to_numpy(int)
        bandit.learn_many(None, arms, pay(day, arms, rng))
        shares.append(arms.mean())
    return np.array(shares)


def clicks(before, after, changes_on):
    return lambda day, arms, rng: rng.random(len(arms)) < np.array(before if day < changes_on else after)[arms]


def play(agent, obs, count, pay):
    """The actions of a batch of runs, with a column a round."""
    played = []
    for t in range(count):
        played.append(agent.act(obs))
        agent.update(obs, played[-1], pay(t, played[-1]))
    return np.array(played).T


@pytest.mark.slow
def test_a_dropped_arm_that_becomes_the_best_gets_the_traffic():
    shares = [shares_by_day(50, 500, clicks([0.1, 0.02], [0.1, 0.2], 10), seed) for seed in range(4)]
    assert np.mean(shares, axis=0)[1:10].max() < 0.02
    assert np.mean(shares, axis=0)[40:].mean() > 0.8  # So it earns 0.9 of the best.


@pytest.mark.slow
def test_a_leader_that_fails_is_left_within_days():
    for seed in range(2):
        shares = shares_by_day(35, 500, clicks([0.1, 0.06], [0.02, 0.06], 30), seed)
        assert np.median(shares[20:30]) < 0.1 < 0.9 < shares[33:].mean()


@pytest.mark.slow
def test_an_arm_of_rare_large_purchases_is_found():
    rng, runs = np.random.default_rng(0), 20
    agent = ba.make("Auto", Interface(n_actions=2, runs=runs), dim=2, blocks=2, seed=0)
    obs, rates, prices = np.ones((runs, 1)), np.array([0.3, 0.01]), np.array([2, 200])
    for _ in range(300):
        day = [agent.act(obs) for _ in range(100)]
        for arms in day:
            agent.update(obs, arms, (rng.random(runs) < rates[arms]) * prices[arms] * rng.gamma(20, 1 / 20, runs))
    assert np.mean(np.mean(day, axis=0) > 0.5) >= 0.8


@pytest.mark.slow
def test_weekends_cost_little_as_a_step_or_as_a_sine():
    """Eight runs meet each kind of week."""
    rng, kinds = np.random.default_rng(0), np.repeat(range(3), 8)
    agent = ba.make("Auto", Interface(n_actions=3, runs=24), dim=6, blocks=3, seed=0)
    regrets = np.zeros(24)
    for day in range(70):
        contexts = np.stack([rng.normal(size=(120, 24)), np.ones((120, 24))], axis=2)
        means = contexts @ [[0, 0.2, -0.25], [0, 0.2, 0.1]]
        for t, arms in enumerate([agent.act(obs) for obs in contexts]):
            levels = np.array([0, 2 * (day % 7 > 4), 1 + np.sin(2 * np.pi * (day + t / 120) / 7)])
            agent.update(contexts[t], arms, rng.normal(means[t, range(24), arms] + levels[kinds]))
            regrets += means[t].max(axis=1) - means[t, range(24), arms]
    steady, step, sine = regrets.reshape(3, 8).mean(axis=1)
    assert max(step, sine) < 1.5 * steady


@pytest.mark.slow
def test_regret_levels_off_on_fixed_actions():
    regret = ba.evaluate("fixed-actions", ["Auto"], runs=50, progress=False).regret["Auto"]
    assert regret[:, -1].max() < 5 * np.median(regret[:, -1])


def test_an_arm_that_paid_nothing_once_is_tried_again():
    agent, obs = ba.make("Auto", Interface(n_actions=2, runs=10), dim=2, seed=0), np.tile(np.eye(2), (10, 1, 1))
    agent.fit(np.eye(2)[[1, 0, 0, 0]], [0, 1, 1, 1])
    play(agent, obs, 1500, lambda t, arms: 1.0 + 2 * arms)
    assert agent.predict(obs)[0].argmax(axis=1).sum() >= 9


def test_a_poor_action_that_becomes_the_best_is_found():
    rng, agent = np.random.default_rng(0), ba.make("Auto", Interface(n_actions=3, runs=12), dim=3, seed=0)

    def pay(t, arms):
        return rng.normal(np.array([1.0, 0.5, -1.0 if t < 1500 else 2.0])[arms], 0.5)

    played = play(agent, np.tile(np.eye(3), (12, 1, 1)), 4000, pay)
    assert ((played[:, -200:] == 2).mean(axis=1) > 0.8).all()


@pytest.mark.parametrize("horizon", [None, 10**6])
def test_it_revisits_by_the_root_of_the_rounds_only_with_no_horizon(horizon):
    agent = ba.make("Auto", dim=2, blocks=2, horizon=horizon, parts="lines")
    arms = np.arange(2500) % 2
    agent.fit(np.ones((2500, 1)), np.random.default_rng(0).normal(10.0 * arms), actions=arms)
    assert agent.probabilities([1.0])[0] == pytest.approx((1 if horizon else 76) / 4500 / 2)


@pytest.mark.parametrize("name", ["Auto", "LookAhead"])
def test_on_the_sphere_it_explores_early_and_loses_less_than_thompson_sampling(name):
    sphere = {"dim": 5, "theta_norm": 3}
    regret = ba.evaluate("sphere", [name], runs=60, horizon=500, env_kwargs=sphere, progress=False).regret[name]
    assert regret[:, -1].mean() < 108  # Thompson sampling loses 115, and a fixed bonus 121.
