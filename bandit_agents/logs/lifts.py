"""The values of a log's arms and of other policies, and their differences, with intervals that suit the log.

A fixed split with enough rows gets the normal interval of doubly robust scores. Anything else gets one by betting.
Inside, rewards are scaled to [0, 1].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bandit_agents.logs import betting
from bandit_agents.logs.estimators import allows_mean_one, effective_rounds, weight_doubt
from bandit_agents.logs.study import Study
from bandit_agents.logs.targets import Target, seen_through

NORMAL, BETTING = "normal", "betting"
# A mean is near enough to normal with this many rows, and with this many for each unit of squared skew. For clicks,
# that is this many clicks.
NORMAL_ROWS, ROWS_A_SKEW = 30, 20
MANY_ARMS = 50  # With more, payouts are rounded to 3 digits, so that a bet need not go through every row.
TRIED_FOR_REGRET = 3


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float
    method: str = ""


@dataclass(eq=False)
class Candidate:
    """An arm, or a policy. An arm is played wherever it is on offer, and elsewhere the logger goes on as it did."""

    rows: np.ndarray  # The rounds in which it may have a weight, in order.
    weights: np.ndarray  # Its probability for the logged action there, over the logger's.
    heaviest: float  # The most that a weight could be. Infinite unless the weights are known to have mean 1.
    is_normal: bool
    arm: int | None = None
    target: Target | None = None
    scores: np.ndarray | None = None  # A policy's. The arms' are too many to keep.

    def weights_at(self, rows: np.ndarray) -> np.ndarray:
        """`rows` take in its own."""
        weights = np.zeros(len(rows))
        weights[np.searchsorted(rows, self.rows)] = self.weights
        return weights


class Comparison:
    def __init__(self, study: Study) -> None:
        self.study, self.log, self.assignment, self.range = study, study.log, study.assignment, study.range
        self.rounds, self.rewards = len(self.log), self.range.scaled(self.log.rewards)
        self.centre = float(self.rewards.mean())
        self.corrections = (self.rewards - self.range.scaled(study.adjustment.played)) / self.assignment.chances
        self._moments: dict[object, np.ndarray] = {}

    @cached_property
    def arms(self) -> list[Candidate]:
        log, chances, found = self.log, self.assignment.chances, []
        played = np.split(np.argsort(log.actions, kind="stable"), self.assignment.counts.cumsum()[:-1])
        for arm, rows in enumerate(played):
            weights = 1 / chances[rows]
            if (self.assignment.offered < len(played)).any():
                rows = np.union1d(rows, np.flatnonzero(~log.offers(arm)))
                weights = np.where(log.actions[rows] == arm, 1 / chances[rows], 1.0)
            heaviest = weights[0] if self.assignment.is_fixed else self._heaviest(weights, 1.0)
            found.append(Candidate(rows, weights, heaviest, self._is_normal(rows, weights), arm))
        return found

    def policy(self, target: Target) -> Candidate:
        seen, rows = seen_through(self.log, self.study.adjustment, target), np.arange(self.rounds)
        weights, scores = seen.agreement / self.assignment.chances, self.range.scaled(seen.modelled)
        scores += seen.agreement * self.corrections
        heaviest = self._heaviest(weights, seen.greatest)
        return Candidate(rows, weights, heaviest, self._is_normal(rows, weights), None, target, scores)

    def value(self, one: Candidate, delta: float) -> Estimate:
        mean, error = self._mean_and_error(one, None)
        if one.is_normal:
            ends = mean + error * self._quantile(delta / 2, one) * np.array([-1, 1])
        elif one.heaviest < np.inf:
            shares = one.weights / one.heaviest
            ends = np.array(betting.interval(shares * self.rewards[one.rows], shares, 0.0, delta))
        else:
            ends = np.array(betting.open_interval(one.weights, self.rewards[one.rows], self.rounds, delta))
        value, lower, upper = self.range.restored([mean, min(ends[0], mean), max(ends[1], mean)]).tolist()
        return Estimate(value, lower, upper, NORMAL if one.is_normal else BETTING)

    def lift(self, one: Candidate, base: Candidate, delta: float) -> Estimate:
        """Of `one` over the arm `base`."""
        method = NORMAL if one.is_normal and base.is_normal else BETTING
        if one is base:
            return Estimate(0.0, 0.0, 0.0, method)
        mean, error = self._mean_and_error(one, base)
        if method == NORMAL:
            lower, upper = mean + error * self._quantile(delta / 2, one, base) * np.array([-1, 1])
        else:
            lower, upper = self._bet_on_lift(one, base, delta)
        mean = self.mean(one) - self.mean(base)  # Each is held inside the range.
        lift, lower, upper = (self.range.span * np.clip([mean, min(lower, mean), max(upper, mean)], -1, 1)).tolist()
        return Estimate(lift, lower, upper, method)

    def least_regret(self, candidates: list[Candidate], delta: float) -> float:
        """No policy beats the best one, so the log lost at least what any of these would have gained."""
        delta, bounds = delta / len(candidates), [0.0]
        moments = [(one, *self._mean_and_error(one, LOGGER)) for one in candidates]
        for one, mean, error in sorted(moments, key=lambda found: 3 * found[2] - found[1])[:TRIED_FOR_REGRET]:
            if one.is_normal and self._is_normal(np.arange(self.rounds), np.ones(self.rounds)):
                bounds.append(mean - error * self._quantile(delta, one))
                continue
            gains = self._plausible(one, np.arange(self.rounds)) - 1
            centre = self.centre if one.heaviest < np.inf else 0.0
            debt = max((one.heaviest - 1) * centre, 1 - centre) if centre else 1.0
            bounds.append(betting.lower_bound(gains * (self.rewards - centre), 1.0, debt, delta))
        return float(self.rounds * self.range.span * max(bounds))

    def mean(self, one: Candidate) -> float:
        return float(np.clip(self._mean_and_error(one, None)[0], 0, 1))

    def doubt(self, one: Candidate) -> str:
        return "" if self.assignment.is_fixed and one.arm is not None else weight_doubt(one.weights, self.rounds)

    def _bet_on_lift(self, one: Candidate, base: Candidate, delta: float) -> tuple[float, float]:
        rows = np.union1d(one.rows, base.rows)
        gains, losses, rewards = self._plausible(one, rows), self._plausible(base, rows), self.rewards[rows]
        if max(one.heaviest, base.heaviest) < np.inf:
            lifts, centre, idle = (gains - losses) * (rewards - self.centre), self.centre, 0.0
            debts = [
                max(a * centre, b * (1 - centre))
                for a, b in ((one.heaviest, base.heaviest), (base.heaviest, one.heaviest))
            ]
            sides = list(zip((lifts, -lifts), debts, strict=True))
        else:  # Weight that was never seen may carry any reward, except where the two would do the same.
            agreed = np.zeros(len(rows))
            if one.target is not None and base.arm is not None:
                agreed = np.concatenate([one.target(*ends)[:, base.arm].copy() for ends in self.log.pieces()])
            is_own = self.log.actions[rows] == base.arm
            gains, losses = np.where(is_own & (agreed > 0), 0.0, gains), np.where(is_own, losses * (1 - agreed), losses)
            losses = np.where(is_own | (agreed == 0), losses, 0.0)
            idle = -1.0
            sides = [(gains * own + losses * (1 - own) - (1 - agreed), 1.0) for own in (rewards, 1 - rewards)]
        rest, ends = ((idle + 1) / 2, self.rounds - len(rows)), []
        for payouts, debt in sides:
            payouts = _rounded(payouts) if len(self.arms) > MANY_ARMS else payouts
            ends.append(2 * betting.lower_bound((payouts + 1) / 2, 1.0, max(debt - 1, 0) / 2, delta / 2, rest) - 1)
        return ends[0], -ends[1]

    def _plausible(self, one: Candidate, rows: np.ndarray) -> np.ndarray:
        weights = one.weights_at(rows)
        return weights if one.heaviest < np.inf else betting.without_excess(weights, self.rounds)

    def _heaviest(self, weights: np.ndarray, greatest: float) -> float:
        if self.assignment.is_fixed:
            return float(greatest / self.assignment.chances.min())
        heaviest = greatest / self.assignment.floor if self.assignment.floor else np.inf
        return heaviest if heaviest < np.inf and allows_mean_one(weights, self.rounds, heaviest) else np.inf

    def _is_normal(self, rows: np.ndarray, weights: np.ndarray) -> bool:
        if not self.assignment.is_fixed or (count := effective_rounds(weights)) < NORMAL_ROWS - 1e-6:
            return False
        rewards = self.rewards[rows]
        low, high = rewards[weights > 0].min(), rewards[weights > 0].max()
        misses = weights * (rewards - weights @ rewards / weights.sum())
        if low == high or ROWS_A_SKEW * np.sum(misses**3) ** 2 > (misses @ misses) ** 3:
            return False
        # One reward at the end of the range, if none of these has come near it, must not outweigh the standard error.
        return bool(max(low, 1 - high) / count <= np.linalg.norm(misses) / weights.sum() / 2)

    def _quantile(self, tail: float, *candidates: Candidate) -> float:
        from scipy.special import stdtrit

        return float(-stdtrit(min(effective_rounds(one.weights) for one in candidates) - 1, tail))

    def _mean_and_error(self, one: Candidate, base: Candidate | None) -> tuple[float, float]:
        """Of the scores of `one`, less those of `base`. All the arms' are worked out in one pass."""
        if one.scores is not None:
            differences = one.scores - self._scores(base)
            return float(differences.mean()), float(differences.std() / np.sqrt(self.rounds))
        if base not in self._moments:
            reference, sums = self._scores(base), np.zeros((2, len(self.arms)))
            shift = self.centre - reference.mean()  # So that the squares lose no digits.
            for start, stop in self.log.pieces():
                differences = self._arm_scores(start, stop) - (reference[start:stop, None] + shift)
                sums += differences.sum(axis=0), np.einsum("tk,tk->k", differences, differences)
            means, squares = sums / self.rounds
            self._moments[base] = np.column_stack([means + shift, np.sqrt((squares - means**2).clip(0) / self.rounds)])
        return tuple(self._moments[base][one.arm].tolist())

    def _scores(self, base: Candidate | None) -> np.ndarray:
        if base is None or base is LOGGER:
            return np.zeros(self.rounds) if base is None else self.rewards
        return np.concatenate([self._arm_scores(*ends)[:, base.arm].copy() for ends in self.log.pieces()])

    def _arm_scores(self, start: int, stop: int) -> np.ndarray:
        scores = self.range.scaled(self.study.adjustment.table(start, stop))
        scores[np.arange(stop - start), self.log.actions[start:stop]] += self.corrections[start:stop]
        if (self.assignment.offered[start:stop] < scores.shape[1]).any():
            return np.where(self.log.masks(start, stop), scores, self.rewards[start:stop, None])
        return scores


LOGGER = Candidate(np.empty(0, int), np.empty(0), 1.0, False)  # Its scores are the rewards themselves.


def _rounded(values: np.ndarray) -> np.ndarray:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 1024) / 1024, exponents)
