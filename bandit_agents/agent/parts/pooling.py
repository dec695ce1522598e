"""Fit pooled arms from their sums, and let the evidence say how far they differ.

There are three prior variances, each over the noise's: of what the context adds to an arm's own mean, of an arm's own
level, and of what the context adds to all arms alike. A level is the weight of a last feature that is always 1.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import Solution, solve

OWN, LEVEL, SHARED = range(3)
FLAT = 1e12  # The variance of the shared level, so that the rewards' zero does not matter. No other is larger.
STEPS = 2  # Towards the variances, in each refit. Later refits go on from there.
LONGEST_STEP = 2.0  # In a variance's logarithm.


class Likeness(NamedTuple):
    """The prior of the three variances, whose logarithms are normal."""

    usual: tuple[float, float, float]  # Their medians.
    spread: float  # The SD of each logarithm.
    hope: float  # Each is taken to be this many SDs above its most likely value, since too small a one stops exploring.
    unlike: float = math.inf  # Once the variance of arms' own effects is above this, pooling is not to be trusted.


class Pool(NamedTuple):
    own: Solution  # Each arm's ridge, if the shared weights were 0.
    penalties: np.ndarray  # Of those.
    shared: Solution
    variances: np.ndarray


def fit_pool(
    sums: Sums, has_level: np.ndarray, variances: np.ndarray, likeness: Likeness, weighs_evidence: bool
) -> Pool:
    """Every array has a row a run."""
    is_level = np.zeros(sums.moment[:, 0].shape, bool)
    is_level[:, -1] = has_level
    lengths = (sums.mean_squares * ~is_level).sum(axis=1, keepdims=True)  # The mean ‖x‖², without the level.
    lengths[lengths <= 0] = 1.0
    rows = np.maximum(sums.rows - has_level, 1.0)
    for steps_left in reversed(range(1 + STEPS * weighs_evidence)):
        penalties = np.where(is_level, 1 / variances[:, [LEVEL]], lengths / variances[:, [OWN]])
        shared_penalties = np.where(is_level, 1 / FLAT, lengths / variances[:, [SHARED]])
        own = solve(sums, penalties)
        taken = own.root @ (own.root.mT @ sums.gram)  # How much of a shared weight each arm's own fit has taken up.
        of_shared = penalties[:, :, None] * taken.sum(axis=1), penalties * own.theta.sum(axis=1), own.misfit, rows
        shared = solve(Sums(*(part[:, None] for part in of_shared)), shared_penalties)
        if steps_left:
            noise = np.where(shared.misfit > 0, shared.misfit / rows, np.inf)[:, None, None]
            departures = own.theta - np.vecdot(taken, shared.theta[:, :, None])
            doubts = (own.root**2).sum(axis=3) + ((taken @ shared.root) ** 2).sum(axis=3)
            of_arms = _evidence(departures**2 / noise, doubts, penalties)
            of_all = _evidence(shared.theta**2 / noise, (shared.root**2).sum(axis=3), shared_penalties)
            evidence = np.stack([of_arms * ~is_level, of_arms * is_level, of_all * ~is_level], axis=2).sum(axis=3)
            variances = np.where(shared.misfit[:, None] > 0, _stepped(variances, evidence, likeness), variances)
    return Pool(own, penalties, shared, variances)


def _evidence(squares: np.ndarray, doubts: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """By feature, summed over the arms: θ̂² over its prior variance, how well θ is known, and that squared."""
    known = np.maximum(1 - penalties[:, None] * doubts, 0.0)
    return np.stack([penalties[:, None] * squares, known, known**2]).sum(axis=2)


def _stepped(variances: np.ndarray, evidence: np.ndarray, likeness: Likeness) -> np.ndarray:
    """A step of Fisher's scoring on the log variances. With no prior, it stops where MacKay's rule (1992) does."""
    squares, known, information = evidence / 2
    precision = likeness.spread**-2
    slope = squares - known - precision * np.log(variances / likeness.usual)
    step = (slope + likeness.hope * np.sqrt(information + precision)) / (np.maximum(known, squares) + precision)
    return np.minimum(variances * np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP)), FLAT)
