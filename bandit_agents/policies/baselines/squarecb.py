"""SquareCB (Foster and Rakhlin, 2020), with the ridge estimate as its regression oracle."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.policy import Policy, Schedule, number_or_schedule, value_now
from bandit_agents.agent.sets import Draw, FiniteSets

DEFAULT_SCALE = 10.0


@dataclass
class SquareCB(Policy):
    """Propose each of K actions with probability 1 / (K + γ · its gap to the best), and the best with what is left.

    By default γ = 10√(Kt), which suits rewards of about unit size.
    """

    gamma: float | Schedule | None = None
    plays_sphere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.gamma = None if self.gamma is None else number_or_schedule("gamma", self.gamma)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        return sets.drawn_from(self.probabilities(sets), draw())

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        means = sets.scored.means
        allowed = sets.scored.allowed
        count = allowed.sum(axis=1, keepdims=True)
        default = DEFAULT_SCALE * np.sqrt(count * (sets.estimate.rounds + 1))
        gamma = default if self.gamma is None else value_now("gamma", self.gamma, sets.estimate)
        highest = np.max(means, axis=1, keepdims=True, where=allowed, initial=-np.inf)
        probabilities = allowed / (count + gamma * np.abs(highest - means))
        return probabilities + (1 - probabilities.sum(axis=1, keepdims=True)) * sets.certainly(sets.best())

    def needs_widths(self) -> bool:
        return False
