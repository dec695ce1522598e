"""What a ridge model's sums say about its λ and σ. Nothing here depends on the scale of the rewards."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import dot, times, width
from bandit_agents.agent.kernels.sums import Sums

# The prior on log(λ / mean ‖x‖²), and the grid on which its posterior is worked out.
PRIOR_MEAN, PRIOR_SD = -1.0, 2.5
GRID = np.arange(-16.0, 6.0, 0.5)
GROWTH = 0.2  # Of the rows, between refits.
FIRST_WAIT = 1 / 16  # Of the dimension.
ROUNDING = 1e-12  # Of a sum: what is left of it after a subtraction is not trusted below this share.


class Solution(NamedTuple):
    root: np.ndarray  # A, with AAᵀ = V⁻¹
    theta: np.ndarray
    misfit: np.ndarray  # The least penalised sum of squares. Over n, it is σ².


def solve(sums: Sums, penalties: np.ndarray) -> Solution:
    """The ridge with a λ for each run and feature."""
    found = Solution(np.zeros(sums.gram.shape), np.empty(sums.moment.shape), np.empty(len(penalties)))
    solve_runs(sums, np.array(penalties, order="C"), found)
    return found


@entry_point(allocates=True)
def solve_runs(sums: Sums, penalties: np.ndarray, found: Solution) -> None:
    """V = LLᵀ by Cholesky's method, and A = L⁻ᵀ. On small blocks, NumPy's calls would cost six times the arithmetic."""
    runs, blocks, size = sums.moment.shape
    lower = np.empty((size, size))
    whitened = np.empty(size)
    for run in range(runs):
        total = explained = 0.0
        for block in range(blocks):
            gram, root = sums.gram[run, block], found.root[run, block]
            for i in range(size):
                for j in range(i):
                    lower[i, j] = (gram[i, j] - dot(lower[i, :j], lower[j, :j])) / lower[j, j]
                penalty = max(penalties[run, i], 100 * ROUNDING * gram[i, i])
                lower[i, i] = math.sqrt(penalty + max(gram[i, i] - dot(lower[i, :i], lower[i, :i]), 0.0))
                for j in range(i):
                    root[j, i] = -dot(lower[i, j:i], root[j, j:i]) / lower[i, i]
                root[i, i] = 1.0 / lower[i, i]
            explained += width(root, sums.moment[run, block], whitened) ** 2
            times(root, whitened, found.theta[run, block])
            total += sums.squares[run, block]
        found.misfit[run] = max(total - explained, ROUNDING * total)


def likely_penalty(sums: Sums, quantile: ArrayLike) -> np.ndarray:
    """Each run's λ: a quantile of its posterior, one for all or one each, with θ and σ integrated out."""
    values, vectors = np.linalg.eigh(sums.gram)
    runs = len(values)
    total = sums.squares.sum(axis=1)
    values = np.maximum(values, 0.0).reshape(runs, 1, -1)
    shares = (sums.moment[..., None, :] @ vectors).reshape(runs, 1, -1) ** 2 / _or_one(total)[:, None, None]
    unit = _or_one(sums.mean_squares.sum(axis=1))
    penalties = (unit[:, None] * np.exp(GRID))[..., None]
    unexplained = np.maximum(1 - (shares / (values + penalties)).sum(axis=2), ROUNDING)
    deviance = np.log1p(values / penalties).sum(axis=2) + sums.rows[:, None] * np.log(unexplained)
    deviance = deviance * (total > 0)[:, None] + ((GRID - PRIOR_MEAN) / PRIOR_SD) ** 2
    return unit * np.exp(_quantile(np.exp((deviance.min(axis=1, keepdims=True) - deviance) / 2), quantile))


def rounds_until_refit(sums: Sums) -> np.ndarray:
    """λ is hardly known while the rows are far fewer than the weights."""
    rows = sums.rows
    return np.minimum(np.maximum(GROWTH * rows, FIRST_WAIT * sums.moment[0].size), rows)


def _quantile(masses: np.ndarray, quantile: Any) -> np.ndarray:
    """Each mass is spread evenly around its point of the grid."""
    passed = masses.cumsum(axis=1)
    runs = np.arange(len(masses))
    cell = (passed < (quantile * passed[:, -1])[:, None]).sum(axis=1)
    excess = (passed[runs, cell] - quantile * passed[:, -1]) / masses[runs, cell]
    return GRID[cell] + (0.5 - excess) * (GRID[1] - GRID[0])


def _or_one(values: np.ndarray) -> np.ndarray:
    return np.where(values > 1e-200, values, 1.0)
