"""Fit pooled arms from their sums, and let the evidence say how far they differ.

There are three prior variances, each over the noise's: of what the context adds to an arm's own mean, of an arm's own
level, and of what the context adds to all arms alike. A level is the weight of a last feature that is always 1.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import Solution, likely_penalty, solve

OWN, LEVEL, SHARED = range(3)
FLAT = 1e12  # The variance of the shared level, so that the rewards' zero does not matter. No other is larger.
LONGEST_STEP = 2.0  # In a variance's logarithm.


class Likeness(NamedTuple):
    """The prior of the three variances, whose logarithms are normal."""

    usual: tuple[float, float, float]  # Their medians.
    spread: float  # The SD of each logarithm.
    unlike: float = math.inf  # Once the variance of arms' own effects is above this, they share only their level.


class Pool(NamedTuple):
    own: Solution  # Each arm's ridge, if the shared weights were 0.
    penalties: np.ndarray  # Of those.
    shared: Solution
    taken: np.ndarray  # How much of a shared weight each arm's own fit has taken up.
    rows: np.ndarray  # That the noise rests on.


def fit_pool(sums: Sums, has_level: np.ndarray, penalties: np.ndarray, variances: np.ndarray, unlike: float) -> Pool:
    """The fit for these `variances`. Arms that are unlike have the `penalties` instead. Every array has a row a run."""
    is_level, own, shared = _penalties(sums, has_level, variances)
    is_apart = are_apart(variances, unlike)[:, None]
    return _solved(
        sums, has_level, np.where(is_apart, penalties, own), np.where(is_apart & ~is_level, FLAT * shared, shared)
    )


def are_apart(variances: np.ndarray, unlike: float) -> np.ndarray:
    return variances[:, OWN] > unlike


def penalty_apart(sums: Sums, has_level: np.ndarray, quantile: float) -> np.ndarray:
    """The λ of a plain line, for rewards that are counted from their mean."""
    totals, rows = sums.moment[..., -1], sums.gram[..., -1, -1]
    mean = (has_level * totals.sum(axis=1) / np.maximum(rows.sum(axis=1), 1.0))[:, None]
    moment = sums.moment - mean[..., None] * sums.gram[..., -1]
    squares = np.maximum(sums.squares - 2 * mean * totals + mean**2 * rows, 0.0)
    return likely_penalty(sums._replace(moment=moment, squares=squares), quantile)


def likelier_variances(sums: Sums, has_level: np.ndarray, variances: np.ndarray, likeness: Likeness) -> np.ndarray:
    """Move the `variances` a step towards their most likely values. Later refits go on from there."""
    is_level, penalties, shared_penalties = _penalties(sums, has_level, variances)
    own, _, shared, taken, rows = _solved(sums, has_level, penalties, shared_penalties)
    noise = np.where(shared.misfit > 0, shared.misfit / rows, np.inf)[:, None, None]
    departures = own.theta - np.vecdot(taken, shared.theta[:, :, None])
    doubts = (own.root**2).sum(axis=3) + ((taken @ shared.root) ** 2).sum(axis=3)
    of_arms = _evidence(departures**2 / noise, doubts, penalties)
    of_all = _evidence(shared.theta**2 / noise, (shared.root**2).sum(axis=3), shared_penalties)
    evidence = np.stack([of_arms * ~is_level, of_arms * is_level, of_all * ~is_level], axis=2).sum(axis=3)
    return np.where(shared.misfit[:, None] > 0, _stepped(variances, evidence, likeness), variances)


def _penalties(sums: Sums, has_level: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By feature: whether it is the level, the λ of an arm's own weight, and that of the shared one."""
    is_level = np.zeros(sums.moment[:, 0].shape, bool)
    is_level[:, -1] = has_level
    lengths = (sums.mean_squares * ~is_level).sum(axis=1, keepdims=True)  # The mean ‖x‖², without the level.
    lengths[lengths <= 0] = 1.0
    own, level, shared = variances.T[..., None]
    return is_level, np.where(is_level, 1 / level, lengths / own), np.where(is_level, 1 / FLAT, lengths / shared)


def _solved(sums: Sums, has_level: np.ndarray, penalties: np.ndarray, shared_penalties: np.ndarray) -> Pool:
    own = solve(sums, penalties)
    taken = own.root @ (own.root.mT @ sums.gram)
    rows = np.maximum(sums.rows - has_level, 1.0)
    of_shared = penalties[:, :, None] * taken.sum(axis=1), penalties * own.theta.sum(axis=1), own.misfit, rows
    shared = solve(Sums(*(part[:, None] for part in of_shared)), shared_penalties)
    return Pool(own, penalties, shared, taken, rows)


def _evidence(squares: np.ndarray, doubts: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """By feature, summed over the arms: θ̂² over its prior variance, and how well θ is known."""
    known = np.maximum(1 - penalties[:, None] * doubts, 0.0)
    return np.stack([penalties[:, None] * squares, known]).sum(axis=2)


def _stepped(variances: np.ndarray, evidence: np.ndarray, likeness: Likeness) -> np.ndarray:
    """A step of Fisher's scoring on the log variances. With no prior, it stops where MacKay's rule (1992) does."""
    squares, known = evidence / 2
    precision = likeness.spread**-2
    slope = squares - known - precision * np.log(variances / likeness.usual)
    step = slope / (np.maximum(known, squares) + precision)
    return np.minimum(variances * np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP)), FLAT)
