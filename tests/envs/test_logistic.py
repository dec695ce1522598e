"""`rewards="logistic"`, and Soare's problem."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit

import bandit_agents as ba

WITH_THETA = {
    "Sphere": {"dim": 3, "theta_norm": 2},
    "RandomActions": {"dim": 3, "n_actions": 4, "prior": ("normal", 1, 0.5), "availability": 0.6},
    "BlockContextual": {"n_actions": 3, "context_dim": 2, "theta_norm": 2, "switch_every": 3},
    "PriorMismatch": {"block_dim": 1, "prior_mean": 1},
    "FixedActions": {"actions": [[1, 0], [0, 2], [-1, 1]], "drift": 0.1},
    "Arms": {"n_actions": 3},
    "EndOfOptimism": {},
    "Soare": {"availability": 0.6},
}


@pytest.mark.parametrize("name", WITH_THETA)
def test_a_click_comes_with_the_sigmoids_chance_and_regret_is_in_clicks(name):
    arguments = {"id": f"LinearBandit-{name}-v0", "rewards": "logistic", **WITH_THETA[name]}
    envs, single = gym.make_vec(num_envs=2000, **arguments), gym.make(**arguments)
    (obs, info), _ = envs.reset(seed=0), single.reset(seed=5)
    assert (envs.noise_std, envs.linear, envs.declared_prior) == (0.5, False, None)
    for _ in range(5):
        if name == "Sphere":
            actions = np.tile([0.6, 0, 0.8], (2000, 1))
            chances, best = expit(envs.theta @ actions[0]), expit(np.linalg.norm(envs.theta, axis=1))
        else:
            each = expit(np.vecdot(obs, envs.theta[:, None])) * info.get("action_mask", 1)
            actions = (each > 0).argmax(axis=1)
            chances, best = each[range(2000), actions], each.max(axis=1)
        obs, rewards, _, _, info = envs.step(actions)
        assert set(rewards) == {0, 1}
        for half in (chances >= np.median(chances), chances <= np.median(chances)):
            assert rewards[half].mean() == pytest.approx(chances[half].mean(), abs=0.06)
        assert np.allclose([info["regret"], info["optimal_reward"]], [best - chances, best])
        assert single.step(actions[5])[1] == rewards[5]


@pytest.mark.parametrize("option", [{"noise_std": 2}, {"noise": "student"}, {"seasons": 1}, {"reward_scale": (1, 2)}])
@pytest.mark.parametrize("name", ["FixedActions", "Arms"])
def test_what_would_change_a_click_is_refused(name, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} needs rewards='normal'"):
        gym.make(f"LinearBandit-{name}-v0", rewards="logistic", **option)


def test_the_agents_for_clicks_beat_random_choice():
    problem = {"dim": 2, "n_actions": 10, "rewards": "logistic"}
    agents = ["Random", "LogisticTS", "OFUGLB"]
    summary = ba.evaluate("fixed-actions", agents, runs=10, horizon=600, env_kwargs=problem).summary()
    random, *others = summary["regret_mean"]
    assert max(others) < 0.6 * random
    assert set(summary["bound_kind"]) == {"diagnostic"}


def test_soares_problem_is_the_axes_and_a_twin_in_disguise():
    env = gym.make("LinearBandit-Soare-v0", dim=3, angle=0.2)
    plain = np.vstack([np.eye(3), [np.cos(0.2), np.sin(0.2), 0]])
    best = set()
    for seed in range(20):
        obs = env.reset(seed=seed)[0]
        means = obs @ env.unwrapped.theta
        assert np.sort(means) == pytest.approx(np.sort(plain[:, 0]))
        assert np.sort(obs @ obs.T, axis=None) == pytest.approx(np.sort(plain @ plain.T, axis=None))
        best.add(means.argmax())
    assert len(best) == 4
