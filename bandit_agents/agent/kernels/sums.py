"""The sums from which a linear model can be fitted afresh, with no need for its rows."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import vectorised

NORMAL_MEDIAN = 0.6744897501960817  # Of |z|, for a standard normal z.
SUMS_NAMES = ("gram", "moment", "squares", "counts")  # Of its arrays, in a file.


class Sums(NamedTuple):
    """The sums of the weighted rows that a model has learnt.

    Each has a leading axis of runs, and then one of blocks.
    """

    gram: np.ndarray  # Σxxᵀ
    moment: np.ndarray  # Σxr
    squares: np.ndarray  # Σr²
    counts: np.ndarray  # n

    @classmethod
    def zeros(cls, runs: int, blocks: int, size: int) -> "Sums":
        by_block = runs, blocks
        return cls(*map(np.zeros, [(*by_block, size, size), (*by_block, size), by_block, by_block]))

    @property
    def rows(self) -> np.ndarray:
        return np.maximum(self.counts.sum(axis=1), 1.0)

    @property
    def mean_squares(self) -> np.ndarray:
        """The mean square of each feature."""
        return np.diagonal(self.gram, axis1=2, axis2=3).sum(axis=1) / self.rows[:, None]

    def hold(
        self, run: int, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, weights: np.ndarray
    ) -> None:
        """Let one run have these rows, and no others."""
        for part in self:
            part[run] = 0.0
        for block in np.unique(blocks):
            own = blocks == block
            weighted = weights[own] * features[own].T
            self.gram[run, block] = weighted @ features[own]
            self.moment[run, block] = weighted @ rewards[own]
            self.squares[run, block] = weights[own] @ rewards[own] ** 2
            self.counts[run, block] = own.sum()


@vectorised
def add_to_sums(sums: Sums, run: int, block: int, x: np.ndarray, reward: float, weight: float) -> None:
    gram, moment = sums.gram[run, block], sums.moment[run, block]
    for i in range(len(x)):
        own = weight * x[i]
        moment[i] += own * reward
        for j in range(len(x)):
            gram[i, j] += own * x[j]
    sums.squares[run, block] += weight * reward**2
    sums.counts[run, block] += 1.0
