"""Confidence bounds on a mean by betting (Waudby-Smith and Ramdas, 2024). They hold for rare rewards and heavy weights.

A gambler bets that the mean is above v, staking a fixed share of what a round could at worst lose. If the mean is v,
the game is fair, and by Markov's inequality the gambler multiplies the stake by 1/δ with probability at most δ.
"""

import math

import numpy as np

LARGEST_SHARE = 0.9
RATIO = 2.5  # Between the shares among which the stake is split. The best one for the data is not known beforehand.
CHUNK = 4096  # Rounds that are worked out together. Few enough to stay in the processor's cache.
FALSE_ALARM = 0.001

Rest = tuple[float, int]  # One payout, and the number of further rounds that had it.
NONE = 0.0, 0


def lower_bound(payouts: np.ndarray, prices: np.ndarray | float, debt: float, delta: float, rest: Rest = NONE) -> float:
    """The least v in [0, 1] at which `payouts` − v · `prices` could have mean zero.

    No payout can be below −`debt`, and no price above 1. With one price for all, there may be a `rest` of the rounds.
    """
    from scipy.optimize import brentq  # Slow to import, and most commands never come here.

    rounds = len(payouts) + rest[1]
    if np.ndim(prices):
        pairs, counts = np.unique(payouts + 1j * prices, return_counts=True)
        payouts, prices = pairs.real, pairs.imag
    else:
        payouts, counts = np.unique(payouts, return_counts=True)
        payouts, counts = np.append(payouts, rest[0]), np.append(counts, rest[1])
    shares = LARGEST_SHARE / RATIO ** np.arange(math.ceil(math.log(rounds) / math.log(RATIO) * 0.75) + 1)
    chunks = [slice(start, start + CHUNK) for start in range(0, len(counts), CHUNK)]

    def surplus(v: float) -> float:
        returns = (payouts - v * prices) / (v + debt)
        wealth = sum(np.log1p(shares[:, None] * returns[chunk]) @ counts[chunk] for chunk in chunks)
        return float(np.logaddexp.reduce(wealth) - math.log(len(shares) / delta))

    if surplus(1e-12) <= 0:
        return 0.0
    return 1.0 if surplus(1.0) >= 0 else brentq(surplus, 1e-12, 1.0, xtol=1e-12, rtol=1e-6)


def interval(
    payouts: np.ndarray, prices: np.ndarray | float, debt: float, delta: float, rest: Rest = NONE
) -> tuple[float, float]:
    """Both ends. No payout can be above its price by more than `debt` either."""
    shortfall = lower_bound(prices - payouts, prices, debt, delta / 2, (1 - rest[0], rest[1]))
    return lower_bound(payouts, prices, debt, delta / 2, rest), 1 - shortfall


def open_interval(weights: np.ndarray, rewards: np.ndarray, rounds: int, delta: float) -> tuple[float, float]:
    """For a weighted mean, where weight that was never seen may carry any reward. The other `rounds` have none."""
    weights, rest = without_excess(weights, rounds), (0.0, rounds - len(weights))
    earned, missed = (lower_bound(weights * part, 1.0, 0.0, delta / 2, rest) for part in (rewards, 1 - rewards))
    return earned, 1 - missed


def without_excess(weights: np.ndarray, rounds: int) -> np.ndarray:
    """Weights cannot have a mean above 1. The excess of wrong probabilities would count as evidence."""
    return weights * rounds / weights.sum() if is_above_one(weights, rounds, 0.1) else weights


def is_above_one(weights: np.ndarray, rounds: int, delta: float = FALSE_ALARM) -> bool:
    return weights.sum() > rounds and lower_bound(weights, 1.0, 0.0, delta, (0.0, rounds - len(weights))) >= 1
