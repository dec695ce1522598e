"""Small problems and agents by label, as the first fixtures were made from them."""

import gymnasium as gym
import numpy as np

import bandit_agents
from support.loops import SMALL, rounds

PROBLEMS = {
    **{name: (name, arguments) for name, arguments in SMALL.items()},
}
NAMES = ["OFUL", "LinTS", "TS-Freq", "Greedy", "TS-MR", "Greedy-MR", "TS-MR+", "Greedy-MR+", "POFUL", "Random"]
AGENTS = {
    **{name: (name, {}) for name in NAMES},
    "posterior": ("TS-MR", {"inflation": "posterior", "mu": 4}),
    "scheduled": ("POFUL", {"inflation": lambda t: 1 / t, "optimism": lambda t: t**-0.5, "horizon": None}),
    "uncertified": ("LinTS", {"certificate": False}),
    "guarded": (None, {"mu": 1.5}),
}


def environment(problem, num_envs=None):
    name, arguments = PROBLEMS[problem]
    env_id = f"LinearBandit-{name}-v0"
    return gym.make(env_id, **arguments) if num_envs is None else gym.make_vec(env_id, num_envs, **arguments)


def agent_for(label, env):
    name, settings = AGENTS[label]
    if name:
        return bandit_agents.make(name, env, seed=3, **settings)
    stubborn = np.ones(env.action_space.shape, env.action_space.dtype)
    return bandit_agents.course_correct(lambda obs: stubborn, env, **settings)


def trajectory(problem, label):
    """A row a round: the action, the reward, the regret, the bound so far, and the reasons for the decision."""
    env = environment(problem)
    agent = agent_for(label, env)
    if problem == "Sphere":  # While V has a repeated eigenvalue, rounding decides which of its directions OFUL plays.
        rows = np.random.default_rng(0).normal(size=(6, 5))
        agent.fit(rows[:, :4], rows[:, 4])
    return np.array(
        [
            [*np.ravel(action), reward, info["regret"], agent.regret_bound, *agent.decision]
            for _, action, reward, info in rounds(env, agent, 25, seed=1)
        ]
    )
