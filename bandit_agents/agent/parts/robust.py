"""For heavy tails and outliers."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import OUTLIER, are_balanced, robust_weight
from bandit_agents.agent.kernels.sums import NORMAL_MEDIAN
from bandit_agents.agent.parts.curves.rows import Recent, Rows
from bandit_agents.agent.parts.evidence import ROUNDING
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, NOISE, TRUST, Forecast, Wrapper, surprise_of

REWEIGHINGS = (16, 32, 64, 128)  # The rounds in which all rows so far are weighed again.
REWEIGHING_STEPS = 3
MOST_ZEROS = 0.1  # As a share of the rewards.
BENEFIT = 5.0  # Of the doubt, while the first few outliers are all on one side.


class Robust(Wrapper):
    """A reward counts for less the more it surprises a line, as under Student's t with so many `degrees`.

    It is trusted only once there are outliers, and while they fall on both sides. Rare prizes fall on one, and must
    count in full. So must clicks and purchases, which it knows by the rewards of exactly 0 between them.
    """

    inner: Line
    saved_parts = {**Wrapper.saved_parts, "opening": "opening_"}
    saved = {"outliers": "outliers", "zeros": "zeros"}

    def __init__(self, inner: Line, degrees: float = 4.0) -> None:
        super().__init__(inner)
        self.degrees = degrees
        self.outliers = np.zeros((self.plain.runs, 2))  # Σ√|error| of those below, and of those above.
        self.zeros = np.zeros(self.plain.runs)  # How many more rewards were 0 than MOST_ZEROS allows.
        self.opening = Rows(*self.plain.ridge.theta.shape)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards, self.degrees)
        count_outliers(expected, rewards, self.outliers, self.zeros)
        if self.opening.count < REWEIGHINGS[-1]:
            self.opening.add(blocks, features, rewards, expected[MEAN])
            if self.opening.count in REWEIGHINGS:
                for run in range(len(rewards)):
                    self._reweigh(run)
        return expected

    def _reweigh(self, run: int) -> None:
        """The first rows were weighed before the noise was known, so an early outlier counted in full."""
        rows = self.opening.sample(run, self.opening.count)
        for _ in range(REWEIGHING_STEPS):
            if found := reweighed(rows, self.inner.thetas(run), self.degrees):
                weights, self.outliers[run] = found
                self.inner.relearn(run, rows, weights)


def reweighed(rows: Recent, theta: np.ndarray, degrees: float) -> tuple[np.ndarray, tuple[float, float]] | None:
    """If a fit of these rows has outliers: each row's weight, and Σ√|error| of those below and of those above."""
    errors = rows.rewards - np.vecdot(rows.features, theta[rows.blocks])
    if not errors.any():
        return None
    overfit = np.sqrt(1 + 2 * theta.size / len(errors))  # The fit has seen these rows.
    variance = (overfit * np.median(np.abs(errors)) / NORMAL_MEDIAN) ** 2
    outliers = errors[errors**2 > OUTLIER * variance]
    if not len(outliers) or variance <= ROUNDING * (outliers**2).max():
        return None
    weights = np.array([robust_weight(degrees, error**2 / variance) for error in errors])
    return weights, (np.sqrt(-outliers[outliers < 0]).sum(), np.sqrt(outliers[outliers > 0]).sum())


@entry_point()
def count_outliers(expected: Forecast, rewards: np.ndarray, outliers: np.ndarray, zeros: np.ndarray) -> None:
    for run in range(len(rewards)):
        error = rewards[run] - expected[MEAN, run]
        if surprise_of(expected, run, rewards[run]) > OUTLIER:
            outliers[run, int(error > 0.0)] += math.sqrt(abs(error))
        benefit = BENEFIT * math.sqrt(expected[NOISE, run])
        below, above = outliers[run, 0], outliers[run, 1]
        zeros[run] += (rewards[run] == 0.0) - MOST_ZEROS
        expected[TRUST, run] = zeros[run] < 0.0 < below + above and are_balanced(below, above, benefit)
