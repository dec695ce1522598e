"""For good and bad days, which move the rewards of all actions together."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Part, Wrapper

# The first filter is all but still. It gains what a shared intercept would, so seasons must beat it too.
STEPS = np.array([1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1])  # The variance of a step, over the noise's.
FIRST_VARIANCE = 0.02
SWITCH = 5.0  # In units of log-likelihood. A filter that is this far behind the best starts again from that one.
LEVEL, VARIANCE, LOSS = range(3)


class SharedLevel(Wrapper):
    """It tracks a level, and takes that from each reward before the belief inside learns it.

    Kalman filters with several sizes of step compete. A quick one follows a jump, and the slow ones go on from there.
    """

    saved = {"levels": "levels", "filters": "filters"}

    def __init__(self, inner: Part) -> None:
        super().__init__(inner)
        self.levels = np.zeros(self.plain.runs)
        self.filters = np.zeros((self.plain.runs, LOSS + 1, len(STEPS)))
        self.filters[:, VARIANCE] = FIRST_VARIANCE

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)
        scored.means[:] += self.levels[:, None]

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
    for run in range(len(rewards)):
        means, variances, losses = filters[run, LEVEL], filters[run, VARIANCE], filters[run, LOSS]
        residual = rewards[run] - expected[MEAN, run]
        expected[MEAN, run] += levels[run]
        doubt = 1.0 + expected[WIDTH, run] ** 2
        unit = 2.0 * doubt * expected[NOISE, run] ** 2
        best = 0
        for at in range(len(STEPS)):
            error = residual - means[at]
            gain = variances[at] / (variances[at] + doubt)
            means[at] += gain * error
            variances[at] = (1.0 - gain) * variances[at] + STEPS[at]
            losses[at] += error**2 / unit if unit > 0.0 else 0.0
            best = at if losses[at] < losses[best] else best
        least = losses[best]
        for at in range(len(STEPS)):
            losses[at] -= least
            if losses[at] > SWITCH:
                means[at], losses[at] = means[best], SWITCH
                variances[at] = max(variances[at], variances[best])
        levels[run] = means[best]
