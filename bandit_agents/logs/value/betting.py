"""Confidence bounds on a mean by betting (Waudby-Smith and Ramdas, 2024). They hold for rare rewards and heavy weights.

A gambler bets that the mean is above v, staking a fixed share of what a round could at worst lose. If the mean is v,
the game is fair, and by Markov's inequality the gambler multiplies the stake by 1/δ with probability at most δ.

Throughout, `counts` says how many rounds had each payout.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.model.sample import WeightedRows
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.standard_errors import Precision

LARGEST_SHARE = 0.9
RATIO = 2.5  # Between the shares among which the stake is split. The best one for the data is not known beforehand.
CHUNK = 4096  # Payouts that are worked out together. Few enough to stay in the processor's cache.
FALSE_ALARM = 0.001
TINY = 1e-12
MANY_ARMS = 50  # With more, payouts are rounded to 3 digits, so that a bet need not go through every row.
LEAST_MEAN_WEIGHT, MOST_MEAN_WEIGHT = 0.8, 1.25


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


class Side(NamedTuple):
    """The payouts of a bet that one candidate beats another. Their mean is at most the lift."""

    payouts: np.ndarray
    debt: float  # No payout can be below minus this.
    elsewhere: float  # The payout in the rounds where neither has a weight.


class Bets:
    """The bets on a value or a lift, where the normal interval will not do. Rewards run from 0 to 1.

    Each `discount` is what a decision counts for, from `Precision.discount`.
    """

    def __init__(self, sample: WeightedRows, rewards: np.ndarray, precision: Precision) -> None:
        self.sample = sample
        self.rewards = rewards
        self.precision = precision
        self.centre = sample.mean(rewards)

    def on_value(self, one: Candidate, discount: float, delta: float) -> np.ndarray:
        """Both ends for its mean reward."""
        rewards = self.rewards[one.rows]
        if one.is_bounded:
            prices = one.weights / one.heaviest
            return interval(prices * rewards, discount * self.sample.weights[one.rows], delta, prices)
        counts = discount * self._counts(one.rows)
        return open_interval(np.append(one.weights, 0), np.append(rewards, 0), counts, delta)

    def on_lift(self, one: Candidate, base: Candidate, discount: float, delta: float) -> tuple[float, float, float]:
        """Both ends for the lift of `one` over `base`, and the p-value of there being none."""
        rows = np.union1d(one.rows, base.rows)
        are_bounded = one.is_bounded and base.is_bounded
        sides = self._bounded_sides(one, base, rows) if are_bounded else self._open_sides(one, base, rows)
        counts = discount * self._counts(rows)
        bounds, p_values = [], []
        for side in sides:
            payouts = _rounded(side.payouts) if len(self.sample.log.arms) > MANY_ARMS else side.payouts
            # A lift runs from −1 to 1, and a bet from 0 to 1.
            bet = Bet((np.append(payouts, side.elsewhere) + 1) / 2, counts, debt=max(side.debt - 1, 0) / 2)
            bounds.append(2 * bet.lower_bound(delta / 2) - 1)
            p_values.append(bet.p_value(0.5))
        return bounds[0], -bounds[1], min(2 * min(p_values), 1.0)

    def on_gain(self, one: Candidate, discount: float, delta: float) -> float:
        """The least that it would have gained on the logger, in reward a decision."""
        extra_weights = self._plausible_weights(one, np.arange(len(self.rewards))) - 1
        centre = self.centre if one.is_bounded else 0.0
        debt = max((one.heaviest - 1) * centre, 1 - centre) if centre else 1.0
        bet = Bet(extra_weights * (self.rewards - centre), discount * self.sample.weights, debt=debt)
        return bet.lower_bound(delta)

    def allows_mean_one(self, one: Candidate, heaviest: float) -> bool:
        """Whether its weights could have mean 1, as they do if the logger tries all that it does."""
        weights, counts = self._weights_and_counts(one)
        lower, upper = heaviest * interval(np.minimum(weights / heaviest, 1), counts, 0.1)
        return bool(lower <= 1.001 and upper >= 0.999)

    def doubt(self, one: Candidate) -> str:
        """Why its weights are not to be trusted, if their mean is far from 1."""
        mean = self.sample.weights[one.rows] @ one.weights / self.sample.total
        is_near = LEAST_MEAN_WEIGHT <= mean <= MOST_MEAN_WEIGHT
        if is_near and not is_above_one(*self._weights_and_counts(one)):
            return ""
        cause = "the logger rarely or never plays what it does" if mean < 1 else "it may have seen the logged action"
        return f"the mean weight is {mean:.3g}, not 1: {cause}, or the probabilities are wrong"

    def _bounded_sides(self, one: Candidate, base: Candidate, rows: np.ndarray) -> list[Side]:
        """Both have weights of mean 1, so centring the rewards lessens the noise and keeps the mean."""
        centre = self.centre
        lifts = (one.weights_at(rows) - base.weights_at(rows)) * (self.rewards[rows] - centre)
        return [
            Side(lifts, max(one.heaviest * centre, base.heaviest * (1 - centre)), 0.0),
            Side(-lifts, max(base.heaviest * centre, one.heaviest * (1 - centre)), 0.0),
        ]

    def _open_sides(self, one: Candidate, base: Candidate, rows: np.ndarray) -> list[Side]:
        """Weight that was never seen may carry any reward, except where the two would do the same."""
        log = self.sample.log
        rewards = self.rewards[rows]
        own = self._plausible_weights(one, rows)
        theirs = self._plausible_weights(base, rows)
        agreed = np.zeros(len(rows))  # The probability that `one` plays the arm `base`.
        if one.target is not None and base.arm is not None:
            agreed = np.concatenate([one.target(*ends)[:, base.arm].copy() for ends in log.pieces()])
            played_base = log.actions == base.arm
            own = np.where(played_base & (agreed > 0), 0.0, own)
            theirs = np.where(played_base | (agreed == 0), theirs * (1 - agreed), 0.0)
        return [Side(own * won + theirs * (1 - won) - (1 - agreed), 1.0, -1.0) for won in (rewards, 1 - rewards)]

    def _plausible_weights(self, one: Candidate, rows: np.ndarray) -> np.ndarray:
        if one.is_bounded:
            return one.weights_at(rows)
        weights = without_excess(*self._weights_and_counts(one))[:-1]
        return Candidate(one.rows, weights).weights_at(rows)

    def _weights_and_counts(self, one: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """For a bet on its mean weight. The last entry stands for all the rounds in which it has none."""
        counts = self._counts(one.rows)
        if self.sample.units is not None:
            counts *= self.precision.discount(one.weights_at(np.arange(len(self.rewards))), one)
        return np.append(one.weights, 0), counts

    def _counts(self, rows: np.ndarray) -> np.ndarray:
        """The decisions in each of `rows`, and then those in all other rows together."""
        counts = self.sample.weights[rows]
        return np.append(counts, max(self.sample.total - counts.sum(), 0))


def _rounded(values: np.ndarray) -> np.ndarray:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 1024) / 1024, exponents)
