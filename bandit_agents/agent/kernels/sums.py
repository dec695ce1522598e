"""The sums from which a linear model can be fitted afresh, with no need for its rows."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel, vectorised

NOISY = 3.0  # Rewards stop being clear when λ is about this many times the mean ‖x‖², as with clicks.
NORMAL_MEDIAN = 0.6744897501960817  # Of |z|, for a standard normal z.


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


@vectorised
def add_to_sums(sums: Sums, at: int, block: int, x: np.ndarray, reward: float) -> None:
    gram, moment = sums.gram[at, block], sums.moment[at, block]
    for i in range(len(x)):
        own = x[i]
        moment[i] += own * reward
        for j in range(len(x)):
            gram[i, j] += own * x[j]
    sums.squares[at, block] += reward**2
    sums.counts[at, block] += 1.0


@kernel
def ease(repeats: float, noisiness: float) -> float:
    """From 0 to 1, how far contexts vary and rewards are clear. `noisiness` is λ over the mean ‖x‖²."""
    return (1.0 - repeats) / (1.0 + (noisiness / NOISY) ** 4)


@entry_point()
def sum_afresh(sums: Sums, at: int, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
    """Let one row of `sums` hold these rows, and no others."""
    sums.gram[at] = sums.moment[at] = sums.squares[at] = sums.counts[at] = 0.0
    for row, reward in enumerate(rewards):
        add_to_sums(sums, at, blocks[row], features[row], reward)
