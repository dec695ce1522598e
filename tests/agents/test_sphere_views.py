"""The views on the sphere, and on actions that change."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import ortho_group
from support.loops import small

import bandit_agents as ba
from bandit_envs import ShowHistory, for_sb3

VIEWS = {"history": ShowHistory, "belief": ba.ShowBelief, "ranked": lambda env: ba.ShowBelief(env, ranked=True)}
every_view = pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)


def steering(observations):
    return np.column_stack([np.ones(len(observations)), observations[:, 1:4] * observations[:, -1:]])


@every_view
@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped")
def test_the_checker_passes(view):
    env = view(small("Sphere"))
    check_env(env, skip_render_check=True)
    assert env.step(np.zeros(4))[0] in env.observation_space


@pytest.mark.parametrize("prior", [None, ("normal", [1, 0, 0, 2], [1, 2, 3, 4])])
def test_it_shows_the_textbook_posterior(prior):
    env = ba.ShowBelief(small("Sphere", prior=prior, noise_std=0.5))
    mean, sds = (np.zeros(4), np.full(4, 5.0)) if prior is None else map(np.array, prior[1:])
    precision, moment, scale = np.diag(sds**-2.0), mean / sds**2, np.mean(sds**2) ** 0.5
    env.reset(seed=0)
    for action in np.random.default_rng(0).normal(size=(6, 4)):
        shown, reward, *_ = env.step(action)
        played = action / np.linalg.norm(action)
        precision, moment = precision + 4 * np.outer(played, played), moment + 4 * reward * played
    covariance = np.linalg.inv(precision)
    expected = [*covariance @ moment / scale, *covariance[np.triu_indices(4)] / scale**2, 1 - 6 / 2500]
    np.testing.assert_allclose(shown, expected, rtol=1e-5)


def test_the_ranked_view_is_the_same_in_every_rotation():
    rng = np.random.default_rng(0)
    rows, rewards, seen, played = rng.normal(size=(9, 4)), rng.normal(size=9), [], []
    for rotation in (np.eye(4), *ortho_group.rvs(4, 3, rng)):
        policy = ba.Trained(lambda shown: seen.append(shown[0]) or [[1, 2, 3, 4]], ranked=True)
        agent = ba.make(policy, small("Sphere"))
        agent.fit(rows @ rotation, rewards)
        played.append(agent.act([1.0]) @ rotation.T)
    np.testing.assert_allclose(seen, [seen[0]] * 4, rtol=1e-5)
    np.testing.assert_allclose(played, [played[0]] * 4, atol=1e-5)
    assert seen[0][0] == pytest.approx(np.linalg.norm(agent.theta_hat) / 5)
    assert seen[0][2] > seen[0][3] > seen[0][4]
    assert played[0] @ rotation @ agent.theta_hat == pytest.approx(np.linalg.norm(agent.theta_hat) / 30**0.5)


def test_the_best_action_is_given_on_the_views_axes():
    env, twin = (VIEWS["ranked"](small("Sphere")) for _ in range(2))
    for one in (env, twin):
        one.reset(seed=0)
        one.step([1, 2, 0, 1])
    assert twin.step(env.step([1, 0, 0, 0])[4]["optimal_action"])[4]["regret"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("ranked", [False, True])
def test_trained_plays_as_the_view_did(ranked):
    def choose(shown):
        return steering(shown) + 0.1 * np.sin(1e3 * shown[:, -1:] + np.arange(4))

    problem = {"dim": 4, "prior": ("normal", [1, 2, 1, 2], [1, 2, 3, 4])}  # No two directions are as well known.
    envs = ba.ShowBelief(small("Sphere", 3, max_episode_steps=12, **problem), ranked=ranked)
    shown, regret = envs.reset(seed=0)[0], 0
    for _ in range(12):
        shown, _, terminated, _, info = envs.step(choose(shown))
        regret += info["regret"]
    results = ba.evaluate("sphere", [ba.Trained(choose, ranked=ranked)], runs=3, horizon=12, env_kwargs=problem)
    assert terminated.all()
    np.testing.assert_allclose(results.finals()["Trained"], regret, rtol=1e-4)


@every_view
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_run_i_of_a_vector_is_the_single_view_in_every_episode(view, mode):
    envs = view(small("Sphere", 2, max_episode_steps=3, autoreset_mode=mode))
    env, actions = view(small("Sphere", max_episode_steps=3)), np.random.default_rng(0).normal(size=(2, 4))
    first = envs.reset(seed=0)[0]
    for seed in (1, None):
        np.testing.assert_allclose(first[1], env.reset(seed=seed)[0], atol=1e-6)
        for _ in range(3):
            first, rewards, *_ = envs.step(actions)
            assert rewards[1] == pytest.approx(env.step(actions[1])[1])
        first = first if mode == "SameStep" else envs.step(actions)[0]


def test_a_guard_rescues_a_policy_that_never_explores():
    stuck = ba.Trained(lambda shown: np.tile([1, 0, 0, 0], (len(shown), 1)), ranked=True)
    agents = {"alone": stuck, "guarded": {"name": stuck, "mu": 2}}
    finals = ba.evaluate("sphere", agents, runs=4, horizon=400, env_kwargs={"dim": 4}).finals()
    assert finals["guarded"].mean() < 0.3 * finals["alone"].mean()


@pytest.mark.parametrize(
    ("make", "shows_features"),
    [
        (lambda: small("Sphere"), True),
        (lambda: small("RandomActions"), True),
        (lambda: gym.wrappers.FlattenObservation(small("RandomActions")), True),
        (lambda: gym.make("LinearBandit-Clicks-v0"), True),
        (lambda: gym.make("LinearBandit-Clicks-v0", fixed=True), False),
        (lambda: small("PriorMismatch"), False),
        (lambda: small("BlockContextual"), False),
    ],
)
def test_the_history_has_the_features_that_were_played_where_an_index_means_nothing(make, shows_features):
    env, bare = ShowHistory(make()), make()
    before, _ = bare.reset(seed=0)[0].ravel(), env.reset(seed=0)
    if env.action_space.shape:
        action, expected = [3, 0, 4, 0], [0.6, 0, 0.8, 0]
    else:
        action, count = 2, env.action_space.n
        expected = (before.reshape(count, -1) if shows_features else np.eye(count))[action]
    shown, reward, *_ = env.step(action)
    np.testing.assert_allclose(shown[len(before) : -1], [*expected, reward], rtol=1e-6)


@every_view
def test_the_adapter_takes_it(view):
    pytest.importorskip("stable_baselines3")
    envs = for_sb3(view(small("Sphere", 2, max_episode_steps=2)), reward="regret")
    envs.reset()
    _, rewards, ends, infos = [envs.step(np.ones((2, 4), np.float32)) for _ in range(2)][-1]
    assert (ends.all(), infos[1]["episode"]["l"], rewards[1]) == (True, 2, pytest.approx(-infos[1]["regret"]))


def test_the_history_is_right_where_a_vector_reuses_its_array():
    envs = ShowHistory(gym.vector.SyncVectorEnv([lambda: small("RandomActions")] * 2, copy=False))
    offered = envs.reset(seed=0)[0][:, :35].reshape(2, 7, 5)
    assert np.array_equal(envs.step([1, 1])[0][:, 35:40], offered[:, 1])
