"""The arms and the policies that a log is asked about, each with its importance weights."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.logs.model.sample import WeightedRows, group_means
from bandit_agents.logs.value.targets import Target

# A mean is near enough to normal with this many rows, and with this many for each unit of squared skew. For clicks,
# that is this many clicks.
NORMAL_ROWS, ROWS_A_SKEW = 30, 20
SMALL_TEST = range(4, 50)  # With so many rows, a skew is forgiven as far as chance could give it.
CHANCE_SKEW = 5.0  # Over the root of the rows. That is two standard errors.


@dataclass(eq=False)
class Candidate:
    """An arm, or a policy. In a round that did not offer an arm, "always that arm" does what the logger did."""

    rows: np.ndarray  # The rounds in which it may have a weight, in order.
    weights: np.ndarray  # Its probability for the logged action there, over the logger's.
    heaviest: float = np.inf  # The most that a weight could be. Infinite unless the weights are known to have mean 1.
    is_normal: bool = False  # Whether its estimate is near enough to normal for an A/B test's interval.
    is_textbook: bool = False  # If not, whether an arm's lifts still suit Welch's t or Fisher's test.
    greatest: float = 1.0  # Its largest probability for any action.
    arm: int | None = None
    target: Target | None = None  # A policy's probabilities.
    scores: np.ndarray | None = None  # A policy's doubly robust scores. The arms' are too many to keep.

    @property
    def is_bounded(self) -> bool:
        """Whether its weights have a known limit. If not, the log may never have tried some of what it does."""
        return self.heaviest < np.inf

    def weights_at(self, rows: np.ndarray) -> np.ndarray:
        """Its weight in each of `rows`, which include its own."""
        weights = np.zeros(len(rows))
        weights[np.searchsorted(rows, self.rows)] = self.weights
        return weights


def is_near_normal(one: Candidate, rewards: np.ndarray, sample: WeightedRows, for_lifts: bool = False) -> bool:
    """Whether a weighted mean of rewards from 0 to 1 has rows enough for its skew, in a fixed split.

    A lift needs fewer, if the skews of the two arms cancel.
    """
    if sample.has_amounts:  # Each row is a mean of many decisions already.
        return True
    count = sample.effective_rows(one.weights, one.rows)
    is_small = for_lifts and round(count) in SMALL_TEST
    if sample.is_sampled or (count < NORMAL_ROWS - 1e-6 and not is_small):
        return False
    rewards = rewards[one.rows]
    sizes = sample.weights[one.rows]
    low = rewards[one.weights > 0].min()
    high = rewards[one.weights > 0].max()
    misses = one.weights * (rewards - np.average(rewards, weights=sizes * one.weights))
    squares = sizes @ misses**2
    cubes = (sizes * misses) @ misses**2
    if is_small and low < high:
        return _is_skew_forgiven(squares, cubes, count)
    if low == high or ROWS_A_SKEW * cubes**2 > squares**3:
        return False
    # One reward at the end of the range, if none of these has come near it, must not outweigh the standard error.
    standard_error = np.sqrt(squares) / (sizes @ one.weights)
    return bool(max(low, 1 - high) / count <= standard_error / 2)


def are_units_near_normal(one: Candidate, rewards: np.ndarray, sample: WeightedRows) -> bool:
    """For an arm's lifts, where its rows come in units. Those are less skewed, and the skew is judged on all arms'."""
    if sample.units is None or sample.is_sampled or sample.units_by_arm[one.arm] < SMALL_TEST.start:
        return False
    means = group_means(rewards, sample.log.actions, sample.weights)
    misses = np.bincount(sample.units, sample.weights * (rewards - means))
    if not (np.ptp(rewards[one.rows]) and np.abs(misses).max() > 1e-9):
        return False
    return _is_skew_forgiven(float(np.sum(misses**2)), float(np.sum(misses**3)), len(misses))


def _is_skew_forgiven(squares: float, cubes: float, count: float) -> bool:
    return bool(abs(cubes) * count**0.5 / squares**1.5 < CHANCE_SKEW / count**0.5 + (count / ROWS_A_SKEW) ** 0.5)


def shared_skew(rewards: np.ndarray, sample: WeightedRows) -> float:
    """That of all rewards about their own arms' means."""
    misses = rewards - group_means(rewards, sample.log.actions, sample.weights)
    return float(np.average(misses**3, weights=sample.weights) / np.average(misses**2, weights=sample.weights) ** 1.5)


def skews_cancel(skew: float, rows: float, other_rows: float) -> bool:
    """Whether the gap between two means is near normal. Their skews cancel only if they have about as many rows."""
    left = skew * (rows**-2 - other_rows**-2) / (1 / rows + 1 / other_rows) ** 1.5
    return bool(ROWS_A_SKEW * left**2 <= 1)
