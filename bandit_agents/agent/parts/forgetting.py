"""For a θ* that changes."""

import math

import numpy as np

from bandit_agents.agent.parts.part import Forecast, Part, Wrapper


class Forgetting(Wrapper):
    """A reward's weight falls by the factor e in `memory` rounds. It falls in steps, since each costs a refit."""

    saved = {"rounds": "rounds"}

    def __init__(self, inner: Part, memory: float) -> None:
        super().__init__(inner)
        self.period = max(int(memory / 2), 1)
        self.shares = np.full(self.plain.runs, math.exp(-self.period / memory))
        self.rounds = 0

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        self.rounds += 1
        if self.rounds % self.period == 0:
            self.inner.fade(self.shares)
        return expected
