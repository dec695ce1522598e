"""What a fixed policy would have earned a round on a log's problem, from the logged probabilities."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.rounds import predict
from bandit_agents.logs.betting import interval, lower_bound
from bandit_agents.logs.log import Log, checked_log, checked_range
from bandit_agents.logs.regression import Ellipsoid
from bandit_common import checks

ESTIMATORS = ("ips", "snips", "dr")
VALUE_DELTA = 0.05
FOLDS = 5
FLOOR_REPEATS = 20  # A least probability that comes this often is the logger's floor, as with ε-greedy.
FEW_ROUNDS = 100


class Value(NamedTuple):
    rows: list[tuple[float, float, float]]  # The value and its interval, by each of `ESTIMATORS`.
    effective_rounds: float
    mean_weight: float
    doubt: str  # Why the log says little about this policy, if so.


def logged_probabilities(log: Log, call: str) -> np.ndarray:
    if checked_log(log).interface.sphere:
        raise ValueError(f"{call} needs finite action sets. On the sphere, no logged action is ever chosen again")
    if (unknown := np.isnan(log.probabilities)).any():
        raise ValueError(f"{call} needs the probability of each logged action, and round {unknown.argmax():,} has none")
    return log.probabilities


def reward_limits(log: Log, given: object = None) -> tuple[float, float]:
    """Those given, or else the log's, or else those seen. Clicks range from 0 to 1 even if there were none."""
    low, high = float(log.rewards.min()), float(log.rewards.max())
    if given is not None:
        if not (limits := checked_range(given))[0] <= low <= high <= limits[1]:
            raise ValueError(f"the rewards run from {low:g} to {high:g}, outside the reward_range {limits}")
        return limits
    return log.reward_range or ((low, high) if low < high else (min(low, 0.0), max(high, 0.0) or 1.0))


class Valuation:
    """A policy is given by its probability for each slot of the log. Inside, rewards are scaled to [0, 1]."""

    def __init__(
        self, log: Log, delta: float, reward_range: object = None, min_probability: float | None = None
    ) -> None:
        self.log, self.chances = log, logged_probabilities(log, "estimate_value")
        self.delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
        self.low, self.high = reward_limits(log, reward_range)
        self.rewards = self._scaled(log.rewards)
        self.starts = log.rounds.slot_starts[:-1]
        self.taken = self.starts + log.rounds.actions
        least = self.chances.min()
        if min_probability is not None:
            self.floor = checks.number("min_probability", min_probability, high=least * (1 + 1e-9))
        else:
            is_floor = np.count_nonzero(self.chances <= least * (1 + 1e-6)) >= FLOOR_REPEATS and could_try_all(log)
            self.floor = least if is_floor else 0.0

    @cached_property
    def predictions(self) -> np.ndarray:
        """Each slot's reward, by a ridge regression on the other folds' rounds."""
        log, played = self.log, self.log.played()
        folds, blocks = np.arange(len(log)) % FOLDS, log.settings.blocks or 1
        parts = np.stack([played.triangles(blocks, folds == fold) for fold in range(FOLDS)], axis=1)
        others = [np.delete(parts, fold, axis=1).reshape(blocks, -1, parts.shape[-1]) for fold in range(FOLDS)]
        thetas = [Ellipsoid.fitted(rows, log.settings).theta for rows in others]
        predict(log.rounds, np.array(thetas), predictions := np.empty(len(log.rounds.allowed)))
        return self._scaled(predictions)

    def learnt_policy(self) -> np.ndarray:
        """In each round, the best action of a model that never saw that round."""
        scores, counts = (
            np.where(self.log.rounds.allowed, self.predictions, -np.inf),
            np.diff(self.log.rounds.slot_starts),
        )
        is_best = scores == np.repeat(np.maximum.reduceat(scores, self.starts), counts)
        return is_best / np.repeat(np.add.reduceat(is_best, self.starts, dtype=int), counts)

    def value(self, policy: np.ndarray) -> Value:
        modelled = np.add.reduceat(policy * self.predictions.clip(0, 1), self.starts)
        return self._value(policy[self.taken], modelled, policy.max())

    def value_of_arm(self, arm: int) -> Value:
        """Of playing it wherever it is on offer, and otherwise as logged. More arms make this cost no more."""
        rounds = self.log.rounds
        is_offered = rounds.allowed[self.starts + arm]
        modelled = self.predictions[np.where(is_offered, self.starts + arm, self.taken)].clip(0, 1)
        return self._value(np.where(is_offered, rounds.actions == arm, self.chances), modelled, 1.0)

    def _value(self, agreement: np.ndarray, modelled: np.ndarray, greatest: float) -> Value:
        """From the policy's probability for each logged action, its modelled reward, and its largest probability."""
        weights, rewards = agreement / self.chances, self.rewards
        doubly_robust = modelled + weights * (rewards - self.predictions[self.taken].clip(0, 1))
        mean_weight, heaviest = float(weights.mean()), greatest / self.floor if self.floor else np.inf
        # The weights have mean 1 only if the logger tries all that the policy does.
        is_supported = heaviest < np.inf and self._allows_mean_one(weights, heaviest)
        if is_supported:
            low, high = interval(weights * rewards / heaviest, 1.0, 0.0, self.delta)
            intervals = [
                (low * heaviest, high * heaviest),
                interval(weights * rewards / heaviest, weights / heaviest, 0.0, self.delta),
                interval(doubly_robust, 1.0, heaviest, self.delta),
            ]
        else:  # Whatever weight has not been seen may carry any reward. Only this interval allows for that.
            low, short = (lower_bound(weights * part, 1.0, 0.0, self.delta / 2) for part in (rewards, 1 - rewards))
            intervals = [(low, 1 - short)] * 3
        ips, span = float(np.mean(weights * self.log.rewards)), self.high - self.low
        values = ips, ips / mean_weight if mean_weight else np.nan, self.low + span * float(doubly_robust.mean())
        ends = (self.low + span * np.clip(intervals, 0, 1)).tolist()
        rows = [
            (value, float(np.fmin(low, value)), float(np.fmax(high, value)))
            for value, (low, high) in zip(values, ends, strict=True)
        ]
        effective = float(weights.sum() ** 2 / (weights @ weights)) if mean_weight else 0.0
        return Value(rows, effective, mean_weight, _doubt(effective, mean_weight, len(weights)))

    def _allows_mean_one(self, weights: np.ndarray, heaviest: float) -> bool:
        low, high = interval(np.minimum(weights / heaviest, 1), 1.0, 0.0, 0.1)
        return low * heaviest <= 1.001 and high * heaviest >= 0.999

    def _scaled(self, rewards: np.ndarray) -> np.ndarray:
        return (rewards - self.low) / (self.high - self.low)


def could_try_all(log: Log) -> bool:
    """Whether every allowed action can have had the least logged probability. A hundredth is left for rounding."""
    offered = np.add.reduceat(log.rounds.allowed, log.rounds.slot_starts[:-1], dtype=int)
    return bool(log.probabilities.min() * offered.max() <= 1.01)


def _doubt(effective: float, mean_weight: float, rounds: int) -> str:
    if not 0.8 <= mean_weight <= 1.25:
        return (
            f"the mean weight is {mean_weight:.3g}, not 1: the logger rarely or never plays what this policy does, "
            "or the probabilities are wrong"
        )
    return f"the effective sample size is only {effective:,.0f} of {rounds:,} rounds" * (effective < FEW_ROUNDS)
