"""Small problems, and the loop that plays them."""

import gymnasium as gym
import numpy as np

SMALL = {
    "Sphere": {"dim": 4},
    "RandomActions": {"dim": 5, "n_actions": 7},
    "BlockContextual": {"n_actions": 4, "context_dim": 3, "theta_norm": 5},
    "PriorMismatch": {"block_dim": 2},
}
AGENTS = ["OFUL", "LinTS", "TS-Freq", "Greedy", "TS-MR", "Greedy-MR", "TS-MR+", "Greedy-MR+", "Random"]
BASELINES = ["LinUCB", "EpsilonGreedy", "SquareCB"]


def small(name, num_envs=None, **arguments):
    env_id, arguments = f"LinearBandit-{name}-v0", SMALL[name] | arguments
    return gym.make(env_id, **arguments) if num_envs is None else gym.make_vec(env_id, num_envs, **arguments)


def rounds(env, agent, count, seed=0, obs=None):
    """Yield (obs, action, reward, info) after each `act` and before its `update`."""
    if obs is None:
        obs, _ = env.reset(seed=seed)
    for _ in range(count):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        yield obs, action, reward, info | {"next_obs": next_obs}
        agent.update(obs, action, reward)
        obs = next_obs


def actions_of(env, agent, count, **keywords):
    return np.array([action for _, action, _, _ in rounds(env, agent, count, **keywords)])


def advance(env, agent, count, seed=0):
    """Play, and return the observation that comes next."""
    return list(rounds(env, agent, count, seed))[-1][3]["next_obs"]


class BareReset(gym.Wrapper):
    """A single environment's reset has a step's keys, as placeholders. A native vector's has only the mask."""

    def reset(self, **keywords):
        obs, info = self.env.reset(**keywords)
        return obs, {name: info[name] for name in info.keys() & {"action_mask"}}
