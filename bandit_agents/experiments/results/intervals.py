"""How sure a score is, and the ratio of two. Everything here is about the score's logarithm.

A run has one seed on every problem, so it is left out of all of them at once. Its contribution is what the score
would be without it (the jackknife), and the interval is Student's on those contributions.
"""

import math
from typing import NamedTuple, Self

import numpy as np

LEVEL = 0.95
# The log of a mean of few runs is too low on average, which flatters a score. The jackknife measures that bias, but
# misses the part that is due to runs that were not seen.
BIAS_ALLOWANCE = 2.0
# A run is stuck if it loses this share of what Random does, and this many times what the agent's best run does.
STUCK_SHARE, STUCK_FACTOR = 0.5, 5.0
# An agent is erratic if this share of its runs are stuck, or if one is and a single run moves the log score this far.
OFTEN, FAR = 0.03, 0.1


class LogScore(NamedTuple):
    value: float
    left_out: np.ndarray  # For each run, the value without it.
    is_erratic: bool  # Whether it gets stuck in some runs, on problems where others do well.
    unseen: float  # What an erratic agent would lose by one more stuck run, on the problem where it matters most.

    @classmethod
    def of(cls, regrets: np.ndarray, references: np.ndarray, floors: np.ndarray, randoms: np.ndarray) -> Self:
        """`regrets` has a row a run, and a column a problem. The others have an entry a problem."""
        runs = len(regrets)

        def log_scores(means: np.ndarray) -> np.ndarray:
            return np.log(100 * (references + floors) / (means + floors))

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
        return math.sqrt(_variance(self.left_out))

    def interval(self) -> tuple[float, float]:
        """For the score itself, not its logarithm."""
        margin = _quantile(len(self.left_out)) * self.standard_error
        return math.exp(self.value - margin - BIAS_ALLOWANCE * self.bias - self.unseen), math.exp(self.value + margin)


def ratio_interval(agent: LogScore, rival: LogScore, is_paired: bool) -> tuple[float, float]:
    """For the agent's score over the rival's. Runs are paired if they had the same seeds."""
    if is_paired:
        variance = _variance(agent.left_out - rival.left_out)
    else:
        variance = _variance(agent.left_out) + _variance(rival.left_out)
    margin = _quantile(min(len(agent.left_out), len(rival.left_out))) * math.sqrt(variance)
    flattery = BIAS_ALLOWANCE * (agent.bias - rival.bias)
    centre = agent.value - rival.value
    lower = centre - margin - max(flattery, 0.0) - agent.unseen
    upper = centre + margin + max(-flattery, 0.0) + rival.unseen
    return math.exp(lower), math.exp(upper)


def _variance(left_out: np.ndarray) -> float:
    return (len(left_out) - 1) * left_out.var() if len(left_out) > 1 else math.nan


def _quantile(runs: int) -> float:
    from scipy.special import stdtrit

    return stdtrit(runs - 1, (1 + LEVEL) / 2) if runs > 1 else math.nan
