"""Contextual bandits as linear ones: arm k's action holds the context in block k, and zeros elsewhere."""

from abc import abstractmethod

import gymnasium as gym
import numpy as np

from bandit_common import checks
from bandit_envs.base import BanditEnv, symmetric_box


class BlockEnv(BanditEnv):
    """A problem with one block of θ* an arm, observed as the `(K, K·p)` matrix or as the `(p,)` context."""

    blocks: int

    def set_spaces(self, arms: int, context_bound: float, observation: str) -> None:
        self.blocks = arms
        self.context_dim = self.dim // arms
        self.shows_matrix = checks.one_of("observation", observation, ("matrix", "context")) == "matrix"
        shape = (arms, self.dim) if self.shows_matrix else (self.context_dim,)
        self.observation_space = symmetric_box(context_bound, shape, advice=": pass observation='context'")
        self.action_space = gym.spaces.Discrete(arms)

    @abstractmethod
    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        """Each run's context, in a new array."""

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        if not self.shows_matrix:
            return self.contexts(rounds)
        every_arm = np.broadcast_to(np.arange(self.blocks), (len(rounds), self.blocks))
        return self._embed(self.contexts(rounds), every_arm)

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self._embed(self.contexts(rounds), actions[:, None])[:, 0]

    def _embed(self, contexts: np.ndarray, arms: np.ndarray) -> np.ndarray:
        runs, rows = arms.shape
        vectors = np.zeros((runs, rows, self.blocks, self.context_dim))
        vectors[np.arange(runs)[:, None], np.arange(rows), arms] = contexts[:, None, :]
        return vectors.reshape(runs, rows, self.dim)
