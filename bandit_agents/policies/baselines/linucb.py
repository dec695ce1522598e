"""LinUCB (Li, Chu, Langford and Schapire, 2010)."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.policy import Policy, Schedule, number_or_schedule, value_now
from bandit_agents.agent.sets import ActionSets, Draw


@dataclass
class LinUCB(Policy):
    """Propose argmax ⟨x, θ̂⟩ + αw(x): OFUL with a bonus of your choice in place of β."""

    alpha: float | Schedule = 1.0

    def __post_init__(self) -> None:
        self.alpha = number_or_schedule("alpha", self.alpha)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=value_now("alpha", self.alpha, sets.estimate))
