"""For good and bad days, which move the rewards of all actions together."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.levels import FIRST_VARIANCE, STEPS, add_levels, track
from bandit_agents.agent.parts.part import MEAN, WIDTH, Forecast, Part, Wrapper


class SharedLevel(Wrapper):
    """It tracks a level that walks, and takes that from each reward before the belief inside learns it."""

    def __init__(self, inner: Part) -> None:
        super().__init__(inner)
        self.levels = np.zeros(self.plain.runs)
        self.filters = np.zeros((self.plain.runs, 3, len(STEPS)))  # Their means, variances and losses.
        self.filters[:, 1] = FIRST_VARIANCE

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)
        add_levels(scored.means, self.levels)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards - self.levels)
        follow(expected, rewards, self.filters, self.levels)
        return expected

    def weights(self) -> np.ndarray:
        weights = self.inner.weights()
        weights[:, -1] += self.levels[0]
        return weights


@entry_point()
def follow(expected: Forecast, rewards: np.ndarray, filters: np.ndarray, levels: np.ndarray) -> None:
    """Add each run's level to what was expected, and then move the level."""
    for run, own in enumerate(filters):
        residual = rewards[run] - expected[MEAN, run]
        expected[MEAN, run] += levels[run]
        levels[run] = own[0, track(own[0], own[1], own[2], residual, expected[WIDTH, run] ** 2)]
