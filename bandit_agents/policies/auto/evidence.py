"""What a ridge model's sums say about its λ and σ. Nothing here depends on the scale of the rewards."""

from typing import NamedTuple, Self

import numpy as np

# The prior on log(λ / mean ‖x‖²), and the grid on which its posterior is worked out.
PRIOR_MEAN, PRIOR_SD = -2.0, 2.5
GRID = np.arange(-16.0, 6.0, 0.5)
QUANTILE = 0.25  # Too small a λ costs a little exploration. Too large a one stops it.
ROUNDING = 1e-12  # Of a sum: what is left of it after a subtraction is not trusted below this share.


class Sums(NamedTuple):
    """Of the weighted rows that a model has learnt. Each has a leading axis of runs, and then one of blocks."""

    gram: np.ndarray  # Σxxᵀ
    moment: np.ndarray  # Σxr
    squares: np.ndarray  # Σr²
    counts: np.ndarray  # n

    @property
    def rows(self) -> np.ndarray:
        return np.maximum(self.counts.sum(axis=1), 1.0)

    @property
    def mean_squares(self) -> np.ndarray:
        """Of each feature."""
        return np.diagonal(self.gram, axis1=2, axis2=3).sum(axis=1) / self.rows[:, None]

    @property
    def usual_reward(self) -> np.ndarray:
        """The mean, over the blocks that were played, of each one's mean reward. Every row must end in a 1."""
        weights = self.gram[..., -1, -1]
        is_played = weights > 1e-9
        means = np.divide(self.moment[..., -1], weights, np.zeros_like(weights), where=is_played)
        return means.sum(axis=1) / np.maximum(is_played.sum(axis=1), 1)

    def shifted(self, centres: np.ndarray) -> Self:
        """As if each block's centre were taken from its rewards. Where that is not 0, every row must end in a 1."""
        ones = self.gram[..., -1]
        squares = self.squares - centres * (2 * self.moment[..., -1] - centres * ones[..., -1])
        floor = ROUNDING * self.squares
        return self._replace(moment=self.moment - centres[..., None] * ones, squares=np.maximum(squares, floor))


class Solution(NamedTuple):
    root: np.ndarray  # A, with AAᵀ = V⁻¹
    theta: np.ndarray
    misfit: np.ndarray  # The least penalised sum of squares. Over n, it is σ².


def solve(sums: Sums, penalties: np.ndarray) -> Solution:
    """The ridge with a λ for each run and feature."""
    gram = sums.gram.copy()
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += np.maximum(penalties[:, None], 100 * ROUNDING * diagonal)
    root = np.linalg.inv(np.linalg.cholesky(gram)).mT
    whitened = sums.moment[..., None, :] @ root
    explained, total = (whitened**2).sum(axis=(1, 2, 3)), sums.squares.sum(axis=1)
    return Solution(root, (root @ whitened.mT)[..., 0], np.maximum(total - explained, ROUNDING * total))


def likely_penalty(sums: Sums) -> np.ndarray:
    """Each run's λ: a low quantile of its posterior, with θ and σ integrated out."""
    values, vectors = np.linalg.eigh(sums.gram)
    runs, total = len(values), sums.squares.sum(axis=1)
    values = np.maximum(values, 0.0).reshape(runs, 1, -1)
    shares = (sums.moment[..., None, :] @ vectors).reshape(runs, 1, -1) ** 2 / _or_one(total)[:, None, None]
    unit = _or_one(sums.mean_squares.sum(axis=1))
    penalties = (unit[:, None] * np.exp(GRID))[..., None]
    unexplained = np.maximum(1 - (shares / (values + penalties)).sum(axis=2), ROUNDING)
    deviance = np.log1p(values / penalties).sum(axis=2) + sums.rows[:, None] * np.log(unexplained)
    deviance = deviance * (total > 0)[:, None] + ((GRID - PRIOR_MEAN) / PRIOR_SD) ** 2
    return unit * np.exp(_quantile(np.exp((deviance.min(axis=1, keepdims=True) - deviance) / 2)))


def _quantile(masses: np.ndarray) -> np.ndarray:
    """Each mass is spread evenly around its point of the grid."""
    passed = masses.cumsum(axis=1)
    runs, cell = np.arange(len(masses)), (passed < QUANTILE * passed[:, -1:]).sum(axis=1)
    excess = (passed[runs, cell] - QUANTILE * passed[:, -1]) / masses[runs, cell]
    return GRID[cell] + (0.5 - excess) * (GRID[1] - GRID[0])


def _or_one(values: np.ndarray) -> np.ndarray:
    return np.where(values > 1e-200, values, 1.0)
