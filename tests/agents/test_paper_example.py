"""The library is held to `examples/paper.py`, which shares no code with it."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import bandit_agents as ba

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper.py"))
PROBLEMS = {
    "RandomActions": {"dim": 4, "n_actions": 8},
    "FixedActions": {"dim": 4, "n_actions": 8},
    "BlockContextual": {"n_actions": 4, "context_dim": 2},
}


def played(env, agent, seed):
    """The actions, and the regret."""
    obs, _ = env.reset(seed=seed)
    actions, regret = [], 0.0
    for _ in range(env.spec.max_episode_steps):
        actions.append(agent.act(obs))
        following, reward, _, _, info = env.step(actions[-1])
        agent.update(obs, actions[-1], reward)
        obs, regret = following, regret + info["regret"]
    return actions, regret


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_decisions_are_the_same(problem):
    env = gym.make(f"LinearBandit-{problem}-v0", max_episode_steps=250, **PROBLEMS[problem])
    seen = set()
    for name, given in [("OFUL", {}), ("Greedy", {}), ("Greedy-MR", {}), ("Greedy-MR", {"mu": 2.5})]:
        for seed in range(2):
            theirs, _ = played(env, EXAMPLE["Paper"](env, seed, **EXAMPLE["AGENTS"][name] | given), seed)
            assert played(env, ba.make(name, env, seed=seed, ties="first", **given), seed)[0] == theirs
        seen.add(tuple(theirs))
    assert len(seen) >= 3  # So the correction has both switched and not switched.


@pytest.mark.slow
@pytest.mark.parametrize(("name", "given"), [("LinTS", {}), ("TS-MR", {}), ("TS-MR", {"mu": 7})])
def test_the_two_that_draw_lose_the_same(name, given):
    arguments, runs = PROBLEMS["RandomActions"], 150
    env = gym.make("LinearBandit-RandomActions-v0", max_episode_steps=100, **arguments)
    settings = EXAMPLE["AGENTS"][name] | given
    theirs = np.array([played(env, EXAMPLE["Paper"](env, seed, **settings), seed)[1] for seed in range(runs)])
    agents = {"same": {"name": name, **given}, "wider": {"name": "LinTS", "inflation": 3}}
    ours = ba.evaluate(env.spec.id, agents, runs=runs, horizon=100, env_kwargs=arguments).finals()
    assert stats.ttest_rel(ours["same"], theirs).pvalue > 0.01
    assert stats.ttest_rel(ours["wider"], theirs).pvalue < 0.001  # So the test can tell.
