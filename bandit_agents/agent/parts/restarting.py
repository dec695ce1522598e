"""For a θ* that jumps."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import change_evidence
from bandit_agents.agent.parts.curves.rows import Rows
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, Forecast, Wrapper, surprise_of
from bandit_agents.agent.parts.reliance import Reliance

KEPT_ROWS = 64  # The most rows from after a change that a restart keeps.


class Restarting(Wrapper):
    """A line keeps only the rows since its errors began to grow, once the evidence of that passes `threshold`.

    The evidence is a CUSUM of log-likelihood ratios. No reward adds more than the threshold, so one is never enough.
    Where there are arms, an error counts only as far as it differs from the one before, so a good day is no change.
    """

    inner: Line
    saved_parts = {**Wrapper.saved_parts, "latest": "latest_"}
    saved = {"evidence": "evidence", "ages": "ages", "errors": "errors", "restarts": "restarts"}

    def __init__(self, inner: Line, threshold: float) -> None:
        super().__init__(inner)
        self.threshold = threshold
        runs, blocks, size = self.plain.ridge.theta.shape
        self.latest = Rows(runs, blocks, size, KEPT_ROWS)
        self.evidence = np.zeros(self.plain.runs)
        self.ages = np.zeros(self.plain.runs)  # The rounds since the evidence was last 0.
        self.errors = np.zeros(self.plain.runs)  # Of the latest round, where there are arms.
        self.restarts = np.zeros(self.plain.runs, np.int64)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        self.latest.add(blocks, features, rewards, expected[MEAN])
        state = self.errors, self.evidence, self.ages
        if weigh_change(expected, rewards, bool(self.plain.settings.blocks), self.threshold, *state) > self.threshold:
            for run in np.flatnonzero(self.evidence > self.threshold).tolist():
                rows = self.latest.sample(run, self.ages[run])
                self.inner.relearn(run, rows, np.ones(len(rows.rewards)))
                self.evidence[run] = self.ages[run] = 0.0
                self.restarts[run] += 1
        return expected

    def reliance(self) -> Reliance:
        return self.inner.reliance()._replace(restarts=self.restarts)


@entry_point()
def weigh_change(
    expected: Forecast,
    rewards: np.ndarray,
    has_arms: bool,
    most: float,
    errors: np.ndarray,
    evidence: np.ndarray,
    ages: np.ndarray,
) -> float:
    """Add to each run's evidence, and return the largest."""
    largest = 0.0
    for run in range(len(rewards)):
        reward = rewards[run]
        surprise = min(surprise_of(expected, run, reward), surprise_of(expected, run, reward - errors[run]))
        errors[run] = reward - expected[MEAN, run] if has_arms else 0.0
        evidence[run] = max(evidence[run] + min(change_evidence(surprise), most), 0.0)
        ages[run] = ages[run] + 1.0 if evidence[run] else 0.0
        largest = max(largest, evidence[run])
    return largest
