"""Confidence bounds on a mean by betting (Waudby-Smith and Ramdas, 2024). They hold for rare rewards and heavy weights.

A gambler bets that the mean is above v, staking a fixed share of what a round could at worst lose. If the mean is v,
the game is fair, and by Markov's inequality the gambler multiplies the stake by 1/δ with probability at most δ.

Throughout, `counts` says how many rounds had each payout.
"""

import math

import numpy as np

LARGEST_SHARE = 0.9
RATIO = 2.5  # Between the shares among which the stake is split. The best one for the data is not known beforehand.
CHUNK = 4096  # Payouts that are worked out together. Few enough to stay in the processor's cache.
FALSE_ALARM = 0.001
TINY = 1e-12


class Bet:
    """A bet that `payouts` − v · `prices` has a mean above zero, for any v from 0 to 1.

    No payout can be below −`debt`, and no price above 1.
    """

    def __init__(self, payouts: np.ndarray, counts: np.ndarray, prices: np.ndarray | float = 1.0, debt: float = 0.0):
        # Equal rounds are taken together. A complex number holds the payout and the price of each.
        kinds, kind_of = np.unique(payouts + 1j * prices if np.ndim(prices) else payouts, return_inverse=True)
        self.payouts = kinds.real
        self.debt = debt
        self.prices = kinds.imag if np.ndim(prices) else prices
        self.counts = np.bincount(kind_of, counts, len(kinds))
        rounds = max(self.counts.sum(), 1)
        steps = math.ceil(math.log(rounds) / math.log(RATIO) * 0.75)
        self.shares = LARGEST_SHARE / RATIO ** np.arange(steps + 1)

    def log_wealth(self, v: float) -> float:
        """The log of what a stake of 1 has become, in the bet against v."""
        returns = (self.payouts - v * self.prices) / (v + self.debt)
        by_share = np.zeros(len(self.shares))
        for start in range(0, len(returns), CHUNK):
            chunk = slice(start, start + CHUNK)
            by_share += np.log1p(self.shares[:, None] * returns[chunk]) @ self.counts[chunk]
        return float(np.logaddexp.reduce(by_share) - math.log(len(self.shares)))

    def lower_bound(self, delta: float) -> float:
        """The least v that the bet does not rule out."""
        from scipy.optimize import brentq  # Slow to import, and most commands never come here.

        def surplus(v: float) -> float:
            return self.log_wealth(v) + math.log(delta)

        if surplus(TINY) <= 0:
            return 0.0
        return 1.0 if surplus(1.0) >= 0 else brentq(surplus, TINY, 1.0, xtol=TINY, rtol=1e-6)

    def p_value(self, v: float) -> float:
        """The least δ at which the bet rules out v."""
        return math.exp(-max(self.log_wealth(v), 0.0))


def interval(payouts: np.ndarray, counts: np.ndarray, delta: float, prices: np.ndarray | float = 1.0) -> np.ndarray:
    """Both ends, where each payout lies between 0 and its price."""
    lower = Bet(payouts, counts, prices).lower_bound(delta / 2)
    shortfall = Bet(prices - payouts, counts, prices).lower_bound(delta / 2)
    return np.array([lower, 1 - shortfall])


def open_interval(weights: np.ndarray, rewards: np.ndarray, counts: np.ndarray, delta: float) -> np.ndarray:
    """Both ends for a weighted mean of rewards from 0 to 1, where weight that was never seen may carry any reward."""
    weights = without_excess(weights, counts)
    earned = Bet(weights * rewards, counts).lower_bound(delta / 2)
    missed = Bet(weights * (1 - rewards), counts).lower_bound(delta / 2)
    return np.array([earned, 1 - missed])


def without_excess(weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Weights cannot have a mean above 1. The excess of wrong probabilities would count as evidence."""
    return weights / np.average(weights, weights=counts) if is_above_one(weights, counts, 0.1) else weights


def is_above_one(weights: np.ndarray, counts: np.ndarray, delta: float = FALSE_ALARM) -> bool:
    """Whether the weights' mean is above 1 by more than chance."""
    return bool(weights @ counts > counts.sum()) and Bet(weights, counts).lower_bound(delta) >= 1


def allows_mean_one(weights: np.ndarray, counts: np.ndarray, heaviest: float) -> bool:
    """Whether the weights could have mean 1, as they do if the logger tries all that the policy does."""
    lower, upper = heaviest * interval(np.minimum(weights / heaviest, 1), counts, 0.1)
    return bool(lower <= 1.001 and upper >= 0.999)
