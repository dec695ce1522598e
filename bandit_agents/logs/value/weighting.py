"""A policy's value three ways: by inverse propensities, by their self-normalised form, and doubly robust."""

from typing import NamedTuple

import numpy as np

from bandit_agents.logs.value import betting
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.estimator import Estimator, Interval

FEW_ROWS = 100  # Effective ones.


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
