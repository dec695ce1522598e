"""What a fixed policy would have earned a round, by inverse propensities, self-normalised, and doubly robust."""

from typing import NamedTuple

import numpy as np

from bandit_agents.logs.betting import interval, is_above_one, open_interval
from bandit_agents.logs.study import Study
from bandit_agents.logs.targets import Seen

ESTIMATORS = ("ips", "snips", "dr")
VALUE_DELTA = 0.05
FEW_ROUNDS = 100


class Value(NamedTuple):
    rows: list[tuple[float, float, float]]  # The value and its interval, by each of `ESTIMATORS`.
    effective_rounds: float
    mean_weight: float
    doubt: str  # Why the log says little about this policy, if so.


def value_of(study: Study, seen: Seen, delta: float) -> Value:
    """The policy is `seen` with `study.line`."""
    log, assignment, limits = study.log, study.assignment, study.range
    weights, estimate, ends = _estimated(study, seen, assignment.stated, assignment.floor, delta)
    if assignment.is_fixed and (assignment.contradiction or ends is None):
        # The observed shares hold even if the stated ones do not, so the intervals take in both.
        shares = _estimated(study, seen, assignment.chances, assignment.chances.min(), delta, is_trusted=True)[2]
        own = _estimated(study, seen, assignment.stated, assignment.floor, delta, is_trusted=True)[2]
        assert shares is not None
        assert own is not None
        ends = np.column_stack([np.minimum(own, shares)[:, 0], np.maximum(own, shares)[:, 1]])
    elif ends is None:
        ends = np.array([open_interval(weights, limits.scaled(log.rewards), len(log), delta)] * 3)
    mean_weight, ips = float(weights.mean()), float(np.mean(weights * log.rewards))
    values = ips, ips / mean_weight if mean_weight else np.nan, limits.low + limits.span * estimate
    rows = [
        (value, float(np.fmin(low, value)), float(np.fmax(high, value)))
        for value, (low, high) in zip(values, limits.restored(ends).tolist(), strict=True)
    ]
    effective = effective_rounds(weights)
    few = f"the effective sample size is only {effective:,.0f} of {len(log):,} rounds" * (effective < FEW_ROUNDS)
    doubt = weight_doubt(seen.agreement / assignment.chances, len(log))  # Wrong shares have a warning of their own.
    return Value(rows, effective, mean_weight, doubt or few)


def _estimated(
    study: Study, seen: Seen, chances: np.ndarray, floor: float, delta: float, is_trusted: bool = False
) -> tuple[np.ndarray, float, np.ndarray | None]:
    """The weights, the doubly robust value, and the intervals if the weights have mean 1, all in [0, 1]."""
    scaled, weights = study.range.scaled, seen.agreement / chances
    rewards, heaviest = scaled(study.log.rewards), seen.greatest / floor if floor else np.inf
    doubly_robust = scaled(seen.modelled) + weights * (rewards - scaled(study.line.played))
    if heaviest == np.inf or not (is_trusted or allows_mean_one(weights, len(weights), heaviest)):
        return weights, float(doubly_robust.mean()), None
    ends = [
        heaviest * np.array(interval(weights * rewards / heaviest, 1.0, 0.0, delta)),
        interval(weights * rewards / heaviest, weights / heaviest, 0.0, delta),
        interval(doubly_robust, 1.0, heaviest, delta),
    ]
    return weights, float(doubly_robust.mean()), np.array(ends)


def allows_mean_one(weights: np.ndarray, rounds: int, heaviest: float) -> bool:
    """They have mean 1 only if the logger tries all that the policy does. The rest of the `rounds` have weight 0."""
    low, high = interval(np.minimum(weights / heaviest, 1), 1.0, 0.0, 0.1, rest=(0.0, rounds - len(weights)))
    return low * heaviest <= 1.001 and high * heaviest >= 0.999


def effective_rounds(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def weight_doubt(weights: np.ndarray, rounds: int) -> str:
    mean = weights.sum() / rounds
    if 0.8 <= mean <= 1.25 and not is_above_one(weights, rounds):
        return ""
    cause = "the logger rarely or never plays what it does" if mean < 1 else "it may have seen the logged action"
    return f"the mean weight is {mean:.3g}, not 1: {cause}, or the probabilities are wrong"
