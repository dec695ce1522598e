"""`LookAhead` against its formula, and the conduct of `Auto` where the truth is known."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support.loops import actions_of, advance, rounds, small

import bandit_agents as ba
from bandit_agents.policies.auto import Constants
from bandit_agents.policies.look_ahead import reach

FIXTURE = Path(__file__).parents[1] / "fixtures" / "auto-v3-1" / "bandit.npz"


def solved_reach(payback):
    return optimize.brentq(lambda z: z - payback * (stats.norm.pdf(z) - z * stats.norm.sf(z)), 0, 10)


def mean_regrets(agents, runs, horizon, **problem):
    results = ba.evaluate(
        "LinearBandit-Arms-v0", agents, runs=runs, horizon=horizon, env_kwargs=problem, progress=False
    )
    return [regret.mean(axis=0) for regret in results.regret.values()]


def visitors(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(count, 2)), columns=["x", "y"])


def taught(arms="abc", count=600, **options):
    """All arms gain from x, and only "b" from y."""
    rng, contexts = np.random.default_rng(1), visitors(count)
    played = rng.choice(list(arms), count)
    bandit = ba.Bandit(list(arms), contexts, "Auto", seed=0, **options)
    bandit.learn_many(contexts, played, 10 + contexts.x + 0.2 * contexts.y * (played == "b") + rng.normal(size=count))
    return bandit


@given(st.floats(-10, 25))
def test_the_table_solves_the_balance(log_payback):
    assert reach(np.exp(log_payback)) == pytest.approx(solved_reach(np.exp(log_payback)), abs=1e-3)


@pytest.mark.parametrize("horizon", [None, 60, 10**6])
def test_look_ahead_plays_the_highest_index_of_a_textbook_posterior(horizon):
    env = small("RandomActions")
    agent = ba.make("LookAhead", env, seed=0, horizon=horizon)
    played, rewards = np.zeros((0, 5)), []
    for turn, (obs, action, reward, _) in enumerate(rounds(env, agent, 60)):
        precision = agent.player.estimate.settings.reg * np.eye(5) + played.T @ played
        widths = np.sqrt(np.vecdot(obs @ np.linalg.inv(precision), obs))
        left = horizon - turn if horizon else 100
        bonuses = env.unwrapped.noise_std * widths * [solved_reach(left / (1 + width**-2)) for width in widths]
        indices = obs @ np.linalg.solve(precision, played.T @ rewards) + bonuses
        assert indices[action] > indices.max() - 2e-3
        played, rewards = np.vstack([played, obs[action]]), [*rewards, reward]


def test_look_ahead_is_level_with_gittins():
    (regret,) = mean_regrets(["LookAhead"], 600, 100, n_actions=10)
    assert regret[-1] < 1.1 * (100 * 10 / 11 - 82.8)  # Duan et al. (2016)


def test_it_has_few_constants():
    assert len(Constants._fields) <= 30


@pytest.mark.parametrize("problem", ["BlockContextual", "RandomActions", "Sphere"])
def test_a_run_is_the_same_in_a_batch_and_after_saving(problem, tmp_path):
    envs, env = small(problem, 3, noise="student"), small(problem, noise="student")
    together = actions_of(envs, ba.make("Auto", envs, seed=0), 160)[:, 1]
    agent = ba.make("Auto", env, seed=1)
    obs = advance(env, agent, 90, seed=1)
    agent.save(tmp_path / "agent.npz")
    np.testing.assert_allclose(actions_of(env, ba.load(tmp_path / "agent.npz"), 70, obs=obs), together[90:], atol=1e-4)


@pytest.mark.parametrize("holdout", [0, 0.3])
def test_its_probabilities_are_its_frequencies_and_only_a_masked_arm_has_none(holdout):
    rng = np.random.default_rng(0)
    bandit = ba.Bandit(list("abcd"), agent="Auto", seed=0, holdout=holdout)
    arms, noise = np.tile(list("abcd"), 500), rng.permuted(np.tile(rng.normal(size=(500, 1)), 4), axis=0)
    bandit.learn_many(None, arms, (arms != "d") + noise.ravel())
    expected = bandit.probabilities(allowed=list("abd")).iloc[0]
    chosen = bandit.choose_many(pd.DataFrame(index=range(30_000)), allowed=list("abd"))
    assert expected.tolist() == pytest.approx([0.5 - holdout / 6, 0.5 - holdout / 6, 0, holdout / 3], abs=0.01)
    assert expected["d"] > 0 == expected["c"]
    assert [np.mean(chosen.arm == arm) for arm in "abcd"] == pytest.approx(expected.tolist(), abs=0.01)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_without_a_guard_the_rewards_unit_changes_no_decision(unit):
    def actions(scale):
        env = gym.wrappers.TransformReward(small("BlockContextual"), lambda reward: scale * reward)
        return actions_of(env, ba.make("Auto", dim=12, blocks=4, seed=0), 100)

    assert np.mean(actions(unit) == actions(1)) > 0.97


def test_it_keeps_its_bound_where_the_assumptions_hold():
    env = small("BlockContextual")
    agent = ba.make("Auto", env, seed=0)
    regret = sum(info["regret"] for *_, info in rounds(env, agent, 300))
    assert regret < agent.regret_bound < np.inf
    assert not agent.bound_void


@pytest.mark.parametrize("arms", ["b", "abc"])
def test_arms_come_and_go_and_a_new_one_starts_from_what_they_share(arms):
    bandit, probes = taught(arms), visitors(20, seed=2)
    bandit.add_arm("new")
    if "a" in arms:
        bandit.remove_arm("a")
    predicted = bandit.predict(probes)
    np.testing.assert_allclose(predicted["b"], 10 + probes.x + 0.2 * probes.y, atol=0.45)
    np.testing.assert_allclose(predicted["new"], 10 + probes.x + 0.1 * probes.y, atol=0.75)
    assert bandit.choose_many(visitors(200)).arm.eq("new").any()
    for arm in set(bandit.arms) - {"b"}:
        bandit.remove_arm(arm)
    np.testing.assert_allclose(bandit.predict(probes)["b"], predicted["b"], atol=0.45)


def test_its_saved_form_opens_and_a_damaged_one_is_refused():
    bandit, probes = ba.load(FIXTURE), visitors(20, seed=2)
    np.testing.assert_allclose(bandit.predict(probes)["a"], 10 + probes.x, atol=0.45)
    assert "takes the arms to be alike" in repr(bandit.agent.tuning)
    for name in ("belief_inner_inner_inner_leaders", "belief_inner_inner_rows_blocks"):
        header, arrays, functions = bandit.__getstate__()
        arrays[name].flat[0] = 99
        with pytest.raises(ValueError, match="damaged"):
            ba.Bandit.restored(header, arrays, functions, "the file")


@pytest.mark.slow
def test_on_plain_arms_its_regret_levels_off():
    own, thompson = mean_regrets(["Auto", "LinTS"], 20, 20_000, theta=[0.1, 0.3, 0.5, 0.6, 0.8])
    assert own[-1] < 2 * thompson[-1]
    assert own[-1] < 1.4 * own[5000]


@pytest.mark.slow
def test_it_does_not_give_up_the_best_arm_for_being_noisy():
    problem = {"rewards": "normal", "theta": [0, 0.25, 0.5, 0.75, 1], "noise_std": [0.2, 0.2, 0.2, 0.2, 2]}
    own, thompson = mean_regrets(["Auto", "LinTS"], 40, 5000, **problem)
    assert own[-1] < 2 * thompson[-1]
