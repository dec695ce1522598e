"""Small problems and agents by label, as the first fixtures were made from them."""

from pathlib import Path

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


def recorded(problem, name):
    """Of runs 0 and 1 at the seed 0, in the releases that wrote the fixtures: their `theta`, and their first rounds."""
    with np.load(Path(__file__).parents[1] / "fixtures" / "release-a4ca9bc" / "rounds.npz") as arrays:
        return arrays[f"{problem}_{name}"]


def play_recorded(problem, agent, count, num_envs=None):
    """Let the agent play the rounds that a fixture's did."""
    runs = slice(num_envs) if num_envs else 0
    theta, observations, noise = (recorded(problem, name) for name in ("theta", "observations", "noise"))
    for obs, luck in zip(observations[:count, runs], noise[:count, runs], strict=True):
        if problem == "BlockContextual":
            obs = np.einsum("ab,...i->...abi", np.eye(4), obs).reshape(*obs.shape[:-1], 4, -1)
        action = agent.act(obs)
        means = (obs @ theta[runs][..., None])[..., 0]
        agent.update(obs, action, np.take_along_axis(means, np.expand_dims(action, -1), -1)[..., 0] + luck)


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
