"""The baseline that never learns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets


@dataclass
class Uniform(Policy):
    """Propose any allowed action, each as likely as the others."""

    saved_as: ClassVar[str] = "Random"
    has_fixed_normals: ClassVar[bool] = True

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.uniform(draw())

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return sets.evenly()

    def normals(self, sets: ActionSets) -> int:
        return sets.uniform_size

    def needs_widths(self) -> bool:
        return False
