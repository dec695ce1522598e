"""The view for a recurrent policy, which must remember for itself."""

import math

import gymnasium as gym
import numpy as np

from bandit_common.layers import AnyEnv, attribute_of, size_of_actions, space_of
from bandit_common.views import Memory, Rows, View


class LastRound(Memory):
    def __init__(self, env: AnyEnv, runs: int) -> None:
        observations = space_of(env, "observation")
        if not isinstance(observations, gym.spaces.Box):
            raise ValueError(f"ShowHistory needs observations that are a Box, got {observations}")
        actions = space_of(env, "action")
        self.count = 0 if actions.shape else int(actions.n)
        # Where the actions change each round, an index would say nothing of what was played.
        self.dim = size_of_actions(env) if self.count and not attribute_of(env, "keeps_actions") else None
        self.played = np.zeros((runs, self.dim or self.count or actions.shape[0]))
        self.rewards = np.zeros(runs)
        self.size = math.prod(observations.shape) + self.played.shape[1] + 2

    def forget(self, runs: Rows) -> None:
        self.played[runs] = self.rewards[runs] = 0.0

    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> None:
        if self.dim:
            self.played[:] = self.shown.reshape(len(actions), -1, self.dim)[np.arange(len(actions)), actions]
        else:
            self.played[:] = actions[:, None] == np.arange(self.count) if self.count else actions
        self.rewards[:] = rewards

    def show(self, observations: np.ndarray, allowed: np.ndarray, shares_left: np.ndarray) -> np.ndarray:
        shown = np.column_stack([observations.reshape(len(allowed), -1), self.played, self.rewards, shares_left])
        self.shown = shown[:, : observations[0].size]  # A copy, since a step may write over the problem's own.
        return shown


class ShowHistory(View):
    """Show the problem's observation, the last action, the last reward, and the share of rounds left.

    They come in that order, as one flat float32 vector. Before the first round, the action and the reward are zeros.
    The action is one-hot. On the sphere, and where the actions change each round, it is its features.

    Args:
        env: a single or a vector environment.

    >>> env = ShowHistory(gym.make("LinearBandit-Arms-v0", theta=[0, 1], observation="context", max_episode_steps=4))
    >>> env.reset(seed=0)[0].tolist()
    [1.0, 0.0, 0.0, 0.0, 1.0]
    >>> env.step(1)[0].tolist()
    [1.0, 0.0, 1.0, 1.0, 0.75]
    """

    memory_class = LastRound

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(env)
