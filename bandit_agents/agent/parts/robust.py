"""For heavy tails and outliers."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import OUTLIER, are_balanced, robust_weight
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import MEAN, NOISE, TRUST, WIDTH, Forecast, Wrapper


class Robust(Wrapper):
    """A reward counts for less the more it surprises a line, as under Student's t with so many `degrees`.

    It is trusted only while outliers fall on both sides. Rare prizes fall on one, and must count in full.
    """

    inner: Line
    not_saved = ("degrees", "row_weights")

    def __init__(self, inner: Line, degrees: float = 4.0) -> None:
        super().__init__(inner)
        self.degrees = degrees
        self.outliers = np.zeros((self.plain.runs, 2))  # Σ√|error| of those below, and of those above.
        self.row_weights = np.ones(self.plain.runs)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.forecast(blocks, features)
        weigh(expected, rewards, self.degrees, self.outliers, self.row_weights)
        return self.inner.add(blocks, features, rewards, self.row_weights)


@entry_point()
def weigh(
    expected: Forecast,
    rewards: np.ndarray,
    degrees: float,
    outliers: np.ndarray,
    weights: np.ndarray,
) -> None:
    for run, reward in enumerate(rewards):
        error = reward - expected[MEAN, run]
        variance = expected[NOISE, run] ** 2 * (1.0 + expected[WIDTH, run] ** 2)
        surprise = error**2 / variance if variance else 0.0
        weights[run] = robust_weight(degrees, surprise)
        if surprise > OUTLIER:
            outliers[run, int(error > 0.0)] += np.sqrt(abs(error))
        expected[TRUST, run] = are_balanced(outliers[run, 0], outliers[run, 1], 5.0 * np.sqrt(expected[NOISE, run]))
