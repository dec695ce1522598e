"""For rewards that are not linear."""

import math

import numpy as np

from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.curves.curves import Curves
from bandit_agents.agent.parts.curves.rows import Rows
from bandit_agents.agent.parts.part import MEAN, UNDESCRIBED, Forecast, Part, Wrapper
from bandit_agents.agent.parts.reliance import Reliance


class Curved(Wrapper):
    """A kernel and a forest bend the belief inside, as far as they have predicted better than it.

    They are fitted to the rewards of the latest `memory` rounds. If that belief is `Described` as a labelled table,
    they are trusted with less proof.
    """

    saved_parts = {**Wrapper.saved_parts, "rows": "rows_", "curves": ""}

    def __init__(self, inner: Part, memory: float = math.inf) -> None:
        super().__init__(inner)
        self.memory = memory
        self.rows = Rows(*self.plain.ridge.theta.shape)
        runs, blocks, size = self.plain.ridge.theta.shape
        self.curves = Curves(runs, blocks, size, self.plain.interface)

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)
        self.curves.bend(scored)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        self.rows.add(blocks, features, rewards, expected[MEAN])
        self.curves.learn(blocks, features, rewards, expected[MEAN])
        if self.rows.count >= self.curves.curves_due:
            self._refit_curves()
        return expected

    def erase(self, rows: np.ndarray) -> None:
        super().erase(rows)
        if self.curves.kernel.sleep_if_holding(rows):
            self._refit_curves()

    def weights(self) -> np.ndarray:
        self.curves.warn_unless_straight()
        return self.inner.weights()

    def reliance(self) -> Reliance:
        line, kernel, forest = self.curves.shares().T
        return self.inner.reliance()._replace(line=line, kernel=kernel, forest=forest)

    def _refit_curves(self) -> None:
        _, repeats, noisiness, *_ = (np.broadcast_to(part, self.plain.runs) for part in self.description)
        self.curves.refit(self.rows, self.memory, repeats, noisiness)
        self._describe()

    def after_restore(self) -> None:
        self._describe()

    def _describe(self) -> None:
        if self.description is not UNDESCRIBED:
            self.description.labels[:] = self.curves.forest.merit.credit
