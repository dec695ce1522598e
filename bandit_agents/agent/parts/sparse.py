"""For features of unequal worth, or on unequal scales."""

import numpy as np

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import solve
from bandit_agents.agent.parts.line import Line

UPDATES, STEPS = 2, 3  # Of the penalties, and of the prior in each.
FIRST_SHARE = 0.3
LEAST_PROBABILITY = 0.03  # A feature that has not mattered yet must not be lost.


class SparseLine(Line):
    """A line with a λ for each feature."""

    def _penalties(self, sums: Sums) -> np.ndarray:
        return sparse_penalties(sums, super()._penalties(sums))


def sparse_penalties(sums: Sums, plain: np.ndarray) -> np.ndarray:
    """A spike and a slab (Mitchell and Beauchamp, 1988): each feature either matters, in every block, or does not.

    Its λ is the one that shrinks its weight as much as that prior would. The share of features that matter, and the
    variance of their weights, are found by EM. `plain` has the λ that all features would share.
    """
    sizes = sums.mean_squares
    usual = sizes.mean(axis=1, keepdims=True)
    penalties = unit = plain * np.divide(sizes, usual, np.ones_like(sizes), where=sizes > 1e-60 * usual)
    share = np.full((len(plain), 1), FIRST_SHARE)
    slab = 1 / share
    for _ in range(UPDATES):
        information, signal = _own_evidence(sums, penalties, unit)
        for _ in range(STEPS):
            precision = information + 1 / slab[..., None]
            log_odds = (signal / precision - np.log(precision * slab[..., None])).sum(axis=1) / 2
            probabilities = 0.5 + 0.5 * np.tanh((log_odds + np.log(share / (1 - share))) / 2)
            squares = (signal / precision**2 + 1 / precision).mean(axis=1)  # Of a weight that matters.
            count = probabilities.sum(axis=1, keepdims=True)
            share = (count + 0.5) / (probabilities.shape[1] + 1.5)
            slab = ((probabilities * squares).sum(axis=1, keepdims=True) + 1 / share) / (count + 1)
        probabilities = np.maximum(probabilities, LEAST_PROBABILITY)
        penalties = unit * (information.mean(axis=1) * (1 - probabilities) + 2 / (slab + squares)) / probabilities
    return penalties


def _own_evidence(sums: Sums, penalties: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the data alone say of each weight, in units of its plain prior: a precision, and that times its z²."""
    root, theta, misfit = solve(sums, penalties)
    variances = (root**2).sum(axis=3)
    noise = np.sqrt(np.where(misfit > 0, misfit / sums.rows, 1.0))[:, None, None]
    information = np.maximum(1 / variances - penalties[:, None], 0.0) / unit[:, None]
    return information, (theta / (noise * variances * np.sqrt(unit[:, None]))) ** 2
