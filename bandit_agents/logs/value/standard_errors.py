"""How far a mean over a log's rows may be from the truth, given which rows were randomised together.

Each unit's deviations are summed, and the variance is that of the sums. A unit that is much of its arm pulls the arm's
mean toward itself, which hides part of its deviation. So each sum is enlarged by its leverage, and few or uneven units
get few degrees of freedom (Bell and McCaffrey, 2002).
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.logs.model.sample import WeightedRows, are_main_arms, t_quantile
from bandit_agents.logs.value.candidates import Candidate

MOST_LEVERAGE = 0.9


class Error(NamedTuple):
    """A standard error, with the degrees of freedom of its Student's t."""

    size: float
    freedom: float

    def margin(self, tail: float) -> float:
        return self.size * t_quantile(tail, self.freedom)

    def p_value(self, estimate: float) -> float:
        """Of the two-sided test that the true value is 0."""
        from scipy.special import stdtr

        return float(2 * stdtr(self.freedom, -abs(estimate) / self.size)) if self.size else float(estimate == 0)


class Load(NamedTuple):
    """How an arm or a policy rests on the units."""

    leverages: np.ndarray  # Each unit's share of its stratum's weight.
    freedom: float  # It is 0 if there is a single unit.


class Precision:
    def __init__(self, sample: WeightedRows) -> None:
        self.sample = sample
        self.is_plain = sample.units is None and not sample.strata.any()
        # A counted row with no unit is that many units, which are all alike.
        self.units = np.arange(len(sample.log)) if sample.units is None else sample.units
        self.copies = sample.weights if sample.units is None else np.ones(self.units.max() + 1)
        self.is_merged = self._thin_strata()
        if self.is_merged.any():
            self.units = np.where(self.is_merged[sample.strata], len(self.copies) + sample.strata, self.units)
            self.copies = np.append(self.copies, np.ones(len(self.is_merged)))

        # A part is one unit's rows in one stratum.
        strata = len(self.is_merged)
        if strata > 1:
            self.parts, pairs = pd.factorize(self.units * strata + sample.strata)
        else:
            self.parts = self.units
            pairs = np.arange(len(self.copies))
        self.unit_of_part, self.stratum_of_part = np.divmod(pairs, strata)

    def error(self, scores: np.ndarray, *compared: Candidate) -> Error:
        """Of the mean of `scores`, which are those of one arm or policy, or the differences of two."""
        sample = self.sample
        if self.is_plain and not any(one.is_textbook for one in compared):  # What follows is then Welch's t.
            rows = min(sample.effective_rows(one.weights, one.rows) for one in compared)
            return Error(sample.standard_error(scores), max(rows - 1, 1))
        loads = [self._load(one) for one in compared]
        if not all(load.freedom for load in loads):
            return Error(math.inf, 1)
        sums = np.bincount(self.units, sample.weights * (scores - sample.mean(scores)), len(self.copies))
        leverages = np.max([load.leverages for load in loads], axis=0)
        squares = sums**2 / self.copies / (1 - leverages.clip(max=MOST_LEVERAGE))
        return Error(math.sqrt(squares.sum()) / sample.total, _freedom(squares, loads))

    def discount(self, scores: np.ndarray, *compared: Candidate) -> float:
        """What a decision counts for in a bet on the mean of `scores`, from 0 to 1.

        A bet takes its rounds to be independent. Where they come in units, it gets the number of independent rounds
        that would be as precise (Korn and Graubard, 1998).
        """
        sample = self.sample
        if sample.units is None:
            return 1.0
        margin = self.error(scores, *compared).margin(0.025)
        variance = sample.mean((scores - sample.mean(scores)) ** 2) / sample.total
        if not margin or (not variance and margin < math.inf):
            # Nothing varies, so nothing shows that a unit is worth more than one decision.
            return (int(sample.units.max()) + 1) / sample.total
        return min(1.96**2 * variance / margin**2, 1.0)

    def _thin_strata(self) -> np.ndarray:
        """The strata in which an arm has a single unit, whose noise cannot be seen. Each becomes one unit."""
        sample = self.sample
        actions = sample.log.actions
        strata = int(sample.strata.max()) + 1
        arms = len(sample.log.arms)
        if strata == 1:
            return np.zeros(1, bool)
        units = sample.count_units(sample.strata * arms + actions, strata * arms).reshape(strata, arms)
        return units[:, are_main_arms(actions, sample.weights, arms)].min(axis=1) < 2

    def _load(self, one: Candidate) -> Load:
        by_part = np.bincount(self.parts[one.rows], self.sample.weights[one.rows] * one.weights, len(self.unit_of_part))
        by_unit = np.bincount(self.unit_of_part, by_part, len(self.copies))
        units = self.copies[by_unit > 0].sum()
        if units < 2:
            return Load(by_unit, 0.0)
        # A stratum that became one unit deviates from the mean of all strata.
        by_stratum = np.where(self.is_merged, by_part.sum(), np.bincount(self.stratum_of_part, by_part))
        shares = by_part / np.maximum(by_stratum, 1e-300)[self.stratum_of_part]
        mean_shares = np.bincount(self.unit_of_part, by_part * shares, len(by_unit)) / np.maximum(by_unit, 1e-300)
        effective_units = by_unit.sum() ** 2 / np.sum(by_unit**2 / self.copies)
        further_means = max(np.count_nonzero(~self.is_merged) - 1, 0)
        return Load(mean_shares / self.copies, max(effective_units * (1 - further_means / units) - 1, 1.0))


def _freedom(squares: np.ndarray, loads: list[Load]) -> float:
    """Satterthwaite's degrees of freedom, where two arms have different units. Otherwise the fewer of the two."""
    fewest = min(load.freedom for load in loads)
    has_unit = [load.leverages > 0 for load in loads]
    if len(loads) == 1 or np.all(has_unit, axis=0).any():
        return fewest
    variances = np.array([squares[is_own].sum() for is_own in has_unit])
    spread = np.sum(variances**2 / [load.freedom for load in loads])
    return float(variances.sum() ** 2 / spread) if spread else fewest


def exact_lift(one: tuple[int, int], base: tuple[int, int], delta: float) -> tuple[float, float, float]:
    """From successes and trials: Newcombe's score interval, made to agree with Fisher's test, and that test's p."""
    from scipy import stats

    p_value = float(stats.fisher_exact([[hits, trials - hits] for hits, trials in (one, base)]).pvalue)
    level = 1 - max(delta, 1e-15)
    ends = [stats.binomtest(*tally).proportion_ci(level, "wilson") for tally in (one, base)]
    own, other = one[0] / one[1], base[0] / base[1]
    lower = own - other - math.hypot(own - ends[0].low, ends[1].high - other)
    upper = own - other + math.hypot(ends[0].high - own, other - ends[1].low)
    if p_value >= delta:
        return min(lower, 0.0), max(upper, 0.0), p_value
    return (max(lower, 1e-300), upper, p_value) if own > other else (lower, min(upper, -1e-300), p_value)
