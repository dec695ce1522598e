"""The view for a recurrent policy, which must remember for itself."""

import math

import gymnasium as gym
import numpy as np

from bandit_common.layers import AnyEnv, space_of
from bandit_common.views import Memory, Rows, View


class LastRound(Memory):
    def __init__(self, env: AnyEnv, runs: int) -> None:
        observations = space_of(env, "observation")
        if not isinstance(observations, gym.spaces.Box):
            raise ValueError(f"ShowHistory needs observations that are a Box, got {observations}")
        self.flags = np.zeros((runs, int(space_of(env, "action").n)))
        self.rewards = np.zeros(runs)
        self.size = math.prod(observations.shape) + self.flags.shape[1] + 2

    def forget(self, runs: Rows) -> None:
        self.flags[runs] = self.rewards[runs] = 0.0

    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> None:
        self.flags[:] = actions[:, None] == np.arange(self.flags.shape[1])
        self.rewards[:] = rewards

    def show(self, observations: np.ndarray, allowed: np.ndarray, shares_left: np.ndarray) -> np.ndarray:
        return np.column_stack([observations.reshape(len(allowed), -1), self.flags, self.rewards, shares_left])


class ShowHistory(View):
    """Show the problem's observation, the last action as one-hot, the last reward, and the share of rounds left.

    They come in that order, as one flat float32 vector. Before the first round, the action and the reward are zeros.

    Args:
        env: a single or a vector environment with a finite action set.

    >>> env = ShowHistory(gym.make("LinearBandit-Arms-v0", theta=[0, 1], observation="context", max_episode_steps=4))
    >>> env.reset(seed=0)[0].tolist()
    [1.0, 0.0, 0.0, 0.0, 1.0]
    >>> env.step(1)[0].tolist()
    [1.0, 0.0, 1.0, 1.0, 0.75]
    """

    memory_class = LastRound

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(env)
