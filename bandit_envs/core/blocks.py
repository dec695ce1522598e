"""Contextual bandits as linear ones: arm k's action holds the context in block k, and zeros elsewhere."""

from abc import ABC, abstractmethod

import numpy as np

from bandit_common import checks
from bandit_envs.core.base import symmetric_box
from bandit_envs.core.finite import FiniteEnv


class BlockEnv(FiniteEnv, ABC):
    """A problem with one block of θ* an arm, observed as the `(K, K·p)` matrix or as the `(p,)` context."""

    blocks: int

    def set_spaces(self, arms: int, context_bound: float, observation: str, availability: float | None = None) -> None:
        self.blocks = arms
        self.context_dim = self.dim // arms
        self.shows_matrix = checks.one_of("observation", observation, ("matrix", "context")) == "matrix"
        shape = (arms, self.dim) if self.shows_matrix else (self.context_dim,)
        self.observation_space = symmetric_box(context_bound, shape, advice=": pass observation='context'")
        self.offer(arms, availability)

    @abstractmethod
    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        """Each run's context."""

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        if not self.shows_matrix:
            return self.contexts(rounds)
        cells = np.zeros((len(rounds), self.blocks * self.blocks, self.context_dim))
        cells[:, :: self.blocks + 1] = self.contexts(rounds)[:, None]  # The diagonal of a K × K grid of blocks.
        return cells.reshape(-1, self.blocks, self.dim)

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(rounds), self.blocks, self.context_dim))
        cells[np.arange(len(rounds)), actions] = self.contexts(rounds)
        return cells.reshape(-1, self.dim)
