"""For an arm that changes, so that a few new rewards can outweigh thousands of old ones."""

import math
from operator import attrgetter
from typing import Any

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Wrapper
from bandit_agents.agent.parts.reliance import Reliance

DISCOUNTS = 1 - 4.0 ** -np.arange(1, 7)  # Of the windows, which hold an arm's latest 4 to 4,096 rewards.
NO_CHANGE = -1


class Reopening(Wrapper):
    """A line forgets an arm's level once that arm's errors lean one way. The arm is then as worth trying as a new one.

    A level is the weight of any feature that is exactly 1 in a row: an intercept, a flag, or a one-hot action.

    Args:
        proof: the log evidence that a change needs, in an arm that is seldom played.
        calm: an arm that is played more often than once in so many rounds is tested more often, and needs more.
    """

    inner: Line
    saved = {
        "leans": "leans",
        "spreads": "spreads",
        "seen_at": "seen_at",
        "rounds": "rounds",
        "ages": "ages",
        "changes": "changes",
    }
    kept_by_arm = ("leans", "spreads", "seen_at")

    def __init__(self, inner: Line, proof: float, calm: float) -> None:
        super().__init__(inner)
        self.proof = proof
        self.calm = calm
        levels = self.plain.ridge.theta.shape
        self.leans = np.zeros((*levels, len(DISCOUNTS)))  # The sum of the errors in each window, in SDs.
        self.spreads = np.zeros_like(self.leans)  # The variance of that sum.
        self.seen_at = np.zeros(levels)  # The round of each level's latest row.
        self.rounds = 0
        self.ages = np.zeros(self.plain.runs, np.int64)  # The rounds since the last change, or 0 if there was none.
        self.changes = np.zeros(self.plain.runs, np.int64)
        self.changed = np.zeros(self.plain.runs, np.int64)  # The feature whose weight has just changed.

    penalties: Any = property(attrgetter("inner.penalties"))

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        self.rounds += 1
        state = self.leans, self.spreads, self.seen_at, self.ages, self.changed
        if weigh_errors(*state, self.proof, self.calm, self.rounds, blocks, features, rewards, expected):
            for run in np.flatnonzero(self.changed != NO_CHANGE).tolist():
                self.inner.forget_weight(run, blocks[run], self.changed[run])
                self.leans[run, blocks[run]] = self.spreads[run, blocks[run]] = 0.0
                self.ages[run] = 1
                self.changes[run] += 1
            # The evidence of how far arms differ was lost too, so the refits start again as often as at first.
            self.inner.refit_runs(np.flatnonzero(np.bitwise_count(self.ages) == 1))
        return expected

    def after_restore(self) -> None:
        if (self.seen_at > self.rounds).any():
            raise ValueError("it has seen an arm in a round that has not come")

    def reliance(self) -> Reliance:
        return self.inner.reliance()._replace(restarts=self.changes)


@entry_point()
def weigh_errors(
    leans: np.ndarray,
    spreads: np.ndarray,
    seen_at: np.ndarray,
    ages: np.ndarray,
    changed: np.ndarray,
    proof: float,
    calm: float,
    now: int,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    expected: Forecast,
) -> bool:
    """Return whether any run needs a refit: after a change, and whenever the rounds since have doubled.

    An error z adds (z² + 2)/3 to the variance of the sum, as in Delyon's bound (2009). That holds for any tails, so
    neither an outlier nor two rare clicks in a row look like a change.
    """
    is_due = False
    for run in range(len(rewards)):
        changed[run] = NO_CHANGE
        ages[run] += ages[run] > 0
        error = rewards[run] - expected[MEAN, run]
        spread = math.hypot(expected[NOISE, run], expected[NOISE, run] * expected[WIDTH, run])
        z = min(max(error / spread, -1e6), 1e6) if spread > 0.0 else 0.0
        strongest = 0.0
        for feature in range(features.shape[1]):
            if features[run, feature] != 1.0:
                continue
            level = run, blocks[run], feature
            needed = proof + math.log1p(calm / (now - seen_at[level]))
            seen_at[level] = now
            lean, variance = leans[level], spreads[level]
            for window in range(len(DISCOUNTS)):
                discount = DISCOUNTS[window]
                lean[window] = discount * lean[window] + z
                variance[window] = discount * discount * variance[window] + (z * z + 2.0) / 3.0
                excess = lean[window] * lean[window] / (2.0 * variance[window]) - needed
                if excess > strongest:
                    strongest, changed[run] = excess, feature
        is_due |= strongest > 0.0 or (ages[run] > 0 and ages[run] & (ages[run] - 1) == 0)
    return is_due
