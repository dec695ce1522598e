"""For rewards that are not linear."""

import math

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.sums import ease
from bandit_agents.agent.parts.curves.curves import YOUNG, Curves
from bandit_agents.agent.parts.curves.rows import Recent, Rows
from bandit_agents.agent.parts.part import MEAN, Forecast, Part, Wrapper
from bandit_agents.agent.parts.reliance import Reliance


class Curved(Wrapper):
    """A kernel and a forest bend the belief inside, as far as they have predicted better than it.

    They are fitted to the rewards of the latest `memory` rounds.
    """

    saved_parts = {**Wrapper.saved_parts, "rows": "rows_", "curves": ""}
    not_saved = ("memory",)

    def __init__(self, inner: Part, memory: float = math.inf) -> None:
        super().__init__(inner)
        self.memory = memory
        self.rows = Rows(*self.plain.ridge.theta.shape)
        self.curves = Curves(*self.plain.ridge.theta.shape)

    def meet(self, interface: Interface) -> None:
        self.inner.meet(interface)
        self.curves.meet(interface, self.plain.settings.blocks)

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)
        self.curves.bend(scored)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        self.rows.add(blocks, features, rewards, expected[MEAN])
        self.curves.learn(blocks, features, rewards, expected[MEAN])
        if self.rows.count >= self.curves.curves_due:
            eases, noisiness = np.array([_judged(self.rows.sample(run, YOUNG)) for run in range(len(rewards))]).T
            self.curves.refit(self.rows, self.memory, eases, noisiness)
        return expected

    def weights(self) -> np.ndarray:
        self.curves.warn_unless_straight()
        return self.inner.weights()

    def reliance(self) -> Reliance:
        line, kernel, forest = self.curves.shares().T
        return self.inner.reliance()._replace(line=line, kernel=kernel, forest=forest)


def _judged(recent: Recent) -> tuple[float, float]:
    """The ease of these rows, and their noisiness."""
    signal = np.sum(recent.lines**2)
    if not signal:
        return 0.0, 1.0
    noisiness = np.sum((recent.rewards - recent.lines) ** 2) / signal
    repeats = 1 - len(np.unique(recent.features, axis=0)) / len(recent.features)
    return ease(repeats, noisiness), noisiness
