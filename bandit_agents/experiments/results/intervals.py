"""The score, and how sure it and other means are.

On a suite of fixed problems, a run has one seed on every problem, so it is left out of all of them at once. Its
contribution is what the log score would be without it (the jackknife), and the interval is Student's on those
contributions. On a suite that draws its problems, those are independent, and the interval is Welch's over them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

FLOOR_SHARE = 0.01  # Of Random's regret. It keeps a ratio of two tiny regrets from deciding a score.
LEAST_FLOOR = 1e-12  # Where all actions are equal, nobody loses anything, and every agent scores 100.
LEVEL = 0.95
# The log of a mean of few runs is too low on average, which flatters a score. The jackknife measures that bias, but
# misses the part that is due to runs that were not seen.
BIAS_ALLOWANCE = 2.0
# A run is stuck if it loses this share of what Random does, and this many times what the agent's best run does.
STUCK_SHARE, STUCK_FACTOR = 0.5, 5.0
# An agent is erratic if this share of its runs are stuck, or if one is and a single run moves the log score this far.
OFTEN, FAR = 0.03, 0.1


def floor_of(random: Any) -> Any:
    """The regret that is added to both sides of a score's ratio, where playing at random loses this."""
    return np.maximum(FLOOR_SHARE * random, LEAST_FLOOR)


def score_of(regret: Any, reference: Any, floor: Any) -> Any:
    return 100 * (reference + floor) / (regret + floor)


class LogScore(NamedTuple):
    """The logarithm of a score on fixed problems."""

    value: float
    left_out: np.ndarray  # For each run, the value without it.
    is_erratic: bool  # Whether it gets stuck in some runs, on problems where others do well.
    unseen: float  # What an erratic agent would lose by one more stuck run, on the problem where it matters most.

    @classmethod
    def of(cls, regrets: np.ndarray, references: np.ndarray, floors: np.ndarray, randoms: np.ndarray) -> Self:
        """`regrets` has a row a run, and a column a problem. The others have an entry a problem."""
        runs = len(regrets)

        def log_scores(means: np.ndarray) -> np.ndarray:
            return np.log(score_of(means, references, floors))

        total = regrets.sum(axis=0)
        own = log_scores(total / runs)
        left_out = log_scores((total - regrets) / max(runs - 1, 1)).mean(axis=1)
        stuck_from = np.maximum(STUCK_SHARE * randoms, STUCK_FACTOR * (regrets.min(axis=0) + floors))
        stuck = (regrets > stuck_from).mean()
        is_erratic = bool(stuck > OFTEN or (stuck > 0 and left_out.max() - own.mean() > FAR))
        with_another = log_scores((total + np.maximum(randoms, regrets.max(axis=0))) / (runs + 1))
        unseen = (own - with_another).max() / len(own) if is_erratic else 0.0
        return cls(own.mean(), left_out, is_erratic, unseen)

    @property
    def bias(self) -> float:
        return (len(self.left_out) - 1) * (self.left_out.mean() - self.value)

    @property
    def standard_error(self) -> float:
        return math.sqrt(jackknife_variance(self.left_out))

    def interval(self) -> tuple[float, float]:
        """For the score itself, not its logarithm."""
        margin = quantile(len(self.left_out) - 1) * self.standard_error
        return math.exp(self.value - margin - BIAS_ALLOWANCE * self.bias - self.unseen), math.exp(self.value + margin)

    def ratio_interval(self, rival: Self, is_paired: bool) -> tuple[float, float]:
        """For this score over the rival's. Runs are paired if they had the same seeds."""
        if is_paired:
            variance = jackknife_variance(self.left_out - rival.left_out)
        else:
            variance = jackknife_variance(self.left_out) + jackknife_variance(rival.left_out)
        margin = quantile(min(len(self.left_out), len(rival.left_out)) - 1) * math.sqrt(variance)
        flattery = BIAS_ALLOWANCE * (self.bias - rival.bias)
        centre = self.value - rival.value
        lower = centre - margin - max(flattery, 0.0) - self.unseen
        upper = centre + margin + max(-flattery, 0.0) + rival.unseen
        return math.exp(lower), math.exp(upper)


class DrawnLogScore(NamedTuple):
    """The logarithm of a score on drawn problems. Each kind counts alike, however many of it were drawn."""

    kinds: list[np.ndarray]  # For each, the log score of each problem.
    is_erratic: bool = False  # A stuck run is one problem among many, and the interval allows for it.

    @property
    def value(self) -> float:
        return float(np.mean([logs.mean() for logs in self.kinds]))

    @property
    def standard_error(self) -> float:
        return welch(self.kinds)[0] / len(self.kinds)

    def interval(self) -> tuple[float, float]:
        return self._around(self.value, self.kinds)

    def ratio_interval(self, rival: Self, is_paired: bool) -> tuple[float, float]:
        """For this score over the rival's. They are paired if they had the same problems."""
        pairs = zip(self.kinds, rival.kinds, strict=True)
        samples = [own - other for own, other in pairs] if is_paired else self.kinds + rival.kinds
        return self._around(self.value - rival.value, samples)

    def _around(self, centre: float, samples: Sequence[np.ndarray]) -> tuple[float, float]:
        margin = welch(samples)[1] / len(self.kinds)
        return math.exp(centre - margin), math.exp(centre + margin)


def welch(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """The standard error of the sum of independent samples' means, and half of its interval's width.

    For one sample, that interval is Student's.
    """
    if min(map(len, samples)) < 2:
        return math.nan, math.nan
    with np.errstate(invalid="ignore"):  # A metric may be infinite.
        variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    total = variances.sum()
    if not total > 0:
        return total, total
    degrees = 1 / sum((own / total) ** 2 / (len(sample) - 1) for own, sample in zip(variances, samples, strict=True))
    return math.sqrt(total), quantile(degrees) * math.sqrt(total)


def jackknife_variance(left_out: np.ndarray) -> float:
    """Of an estimate, from what it would be without each run in turn."""
    return (len(left_out) - 1) * left_out.var() if len(left_out) > 1 else math.nan


def quantile(degrees: float) -> float:
    """How many standard errors an interval reaches to each side."""
    from scipy.special import stdtrit

    return stdtrit(degrees, (1 + LEVEL) / 2) if degrees > 0 else math.nan
