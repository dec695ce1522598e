"""A policy's value three ways: by inverse propensities, by their self-normalised form, and doubly robust."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_agents.logs.design import are_grave
from bandit_agents.logs.log import Log
from bandit_agents.logs.value import betting
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator, Interval
from bandit_agents.logs.value.targets import as_target
from bandit_agents.logs.value.verdict import doubts_of
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

FEW_ROWS = 100  # Effective ones.


def estimate_value(
    policy: object,
    log: Log,
    delta: float = VALUE_DELTA,
    *,
    reward_range: ArrayLike | None = None,
    min_probability: float | None = None,
) -> pd.DataFrame:
    """The mean reward that `policy` would have earned, by inverse propensities, self-normalised, and doubly robust.

    The rows are `ips`, `snips` and `dr`, and the columns `value`, `lower` and `upper`. The row `dr` is what `compare`
    gives. `attrs` holds the `effective_sample_size` and the `mean_weight`, and a `DataWarning` says if they show too
    little support. Where one of `compare`'s checks has failed, the intervals are NaN.

    Args:
        policy: a `Bandit` or an agent, which stays as it is; a function `obs -> action`; an arm's name, or one a round;
            or probabilities, by name or in the order of `log.arms`, with one row or one a round. One that has
            learnt this log is refused.
        log: a log with probabilities.
        delta: the probability that an interval misses.
        reward_range: the least and the greatest possible reward; by default the log's, or those seen.
        min_probability: the least that the logger ever gave an allowed action. Knowing it tightens the intervals. By
            default it is the least logged if the split was fixed or uniform, and otherwise 0.

    >>> from bandit_agents import read_log
    >>> test = pd.DataFrame({"page": ["old", "new"] * 1000, "bought": [1, 1, 0, 1, 0, 0, 0, 0] * 250})
    >>> log = read_log(test, action="page", reward="bought", probability=0.5)
    >>> estimate_value({"old": 0.2, "new": 0.8}, log).loc["dr"].round(3).tolist()
    [0.45, 0.425, 0.475]
    """
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    estimator = Estimator.of(log, "estimate_value", reward_range, min_probability)
    values = values_of(estimator.policy(as_target(policy, estimator.models.features)), estimator, delta)
    doubts = doubts_of(estimator)
    for doubt in doubts:
        warn_outside(doubt.text, DataWarning)
    if values.doubt:
        warn_outside(f"the log says little about this policy: {values.doubt}", DataWarning)
    rows = [(one.value, one.lower, one.upper) for one in values.by_estimator.values()]
    frame = pd.DataFrame(rows, list(values.by_estimator), ["value", "lower", "upper"])
    if are_grave(doubts):
        frame[["lower", "upper"]] = np.nan
    frame.attrs = {"effective_sample_size": values.effective_rows, "mean_weight": values.mean_weight}
    return frame


class Values(NamedTuple):
    by_estimator: dict[str, Interval]
    effective_rows: float
    mean_weight: float
    doubt: str  # Why the log says little about this policy, if so.


def values_of(one: Candidate, estimator: Estimator, delta: float) -> Values:
    """The first two use the probabilities that the log states, and the third is that of `compare`."""
    sample, assignment = estimator.sample, estimator.assignment
    rows = np.arange(len(sample.log))
    observed = one.weights_at(rows)
    stated = observed * assignment.probabilities / assignment.stated
    mean_weight = sample.mean(stated)
    ips = sample.mean(stated * sample.log.rewards)
    estimates = {"ips": ips, "snips": ips / mean_weight if mean_weight else np.nan}

    ends = estimator.range.restored(_ends(one, stated, observed, estimator, delta)).tolist()
    intervals = {
        name: Interval(value, float(np.fmin(lower, value)), float(np.fmax(upper, value)))
        for (name, value), (lower, upper) in zip(estimates.items(), ends, strict=True)
    }
    intervals["dr"] = estimator.value(one, delta)
    effective = sample.effective_rows(stated)
    doubt = estimator.doubt(one)
    if not doubt and effective < FEW_ROWS:
        doubt = f"the effective sample size is only {effective:,.0f} of {len(sample.whole):,} rounds"
    return Values(intervals, effective, mean_weight, doubt)


def _ends(one: Candidate, stated: np.ndarray, observed: np.ndarray, estimator: Estimator, delta: float) -> np.ndarray:
    """The intervals of `ips` and `snips`, with a row each, for rewards from 0 to 1."""
    sample = estimator.sample
    assignment = estimator.assignment
    rewards = estimator.rewards
    weighted = estimator.precision.discount(stated * rewards, one) * sample.weights
    normalised = estimator.discount(one) * sample.weights

    def bounded(weights: np.ndarray, floor: float) -> np.ndarray:
        heaviest = one.greatest / floor
        payouts = weights * rewards / heaviest
        ips = heaviest * betting.interval(payouts, weighted, delta)
        return np.array([ips, betting.interval(payouts, normalised, delta, prices=weights / heaviest)])

    everywhere = Candidate(np.arange(len(stated)), stated)
    has_mean_one = assignment.floor and estimator.bets.allows_mean_one(everywhere, one.greatest / assignment.floor)
    if has_mean_one and not assignment.contradiction:
        return bounded(stated, assignment.floor)
    if not (assignment.is_fixed and one.is_bounded):
        return np.array([betting.open_interval(stated, rewards, np.minimum(weighted, normalised), delta)] * 2)
    # The observed shares hold even if the stated ones do not, so the intervals take in both.
    both = np.array([bounded(stated, assignment.stated.min()), bounded(observed, assignment.probabilities.min())])
    return np.column_stack([both[..., 0].min(axis=0), both[..., 1].max(axis=0)])
