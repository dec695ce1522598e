"""For a θ* that jumps."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import OUTLIER
from bandit_agents.agent.kernels.ridge import change_evidence
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Part, Wrapper
from bandit_agents.agent.parts.reliance import Reliance


class Restarting(Wrapper):
    """It forgets all but a few rewards' worth once the evidence that its errors have grown passes `threshold`."""

    not_saved = ("threshold", "kept", "cap")

    def __init__(self, inner: Part, threshold: float = 8.0, kept: float = 1.0, cap: float = OUTLIER) -> None:
        super().__init__(inner)
        self.threshold = threshold
        self.kept = kept
        self.cap = cap
        self.evidence = np.zeros(self.plain.runs)
        self.ages = np.zeros(self.plain.runs)  # The rounds since the last restart.
        self.restarts = np.zeros(self.plain.runs, np.int64)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        if weigh_change(expected, rewards, self.evidence, self.ages, self.cap) > self.threshold:
            is_changed = self.evidence > self.threshold
            self.inner.fade(np.where(is_changed, np.minimum(self.kept / self.ages, 1.0), 1.0))
            self.evidence[is_changed] = self.ages[is_changed] = 0.0
            self.restarts += is_changed
        return expected

    def reliance(self) -> Reliance:
        return self.inner.reliance()._replace(restarts=self.restarts)


@entry_point()
def weigh_change(expected: Forecast, rewards: np.ndarray, evidence: np.ndarray, ages: np.ndarray, cap: float) -> float:
    """Add to each run's CUSUM, and return the largest."""
    for run, reward in enumerate(rewards):
        variance = expected[NOISE, run] ** 2 * (1.0 + expected[WIDTH, run] ** 2)
        surprise = (reward - expected[MEAN, run]) ** 2 / variance if variance else 0.0
        evidence[run] = max(evidence[run] + change_evidence(min(surprise, cap)), 0.0)
        ages[run] += 1.0
    return evidence.max()
