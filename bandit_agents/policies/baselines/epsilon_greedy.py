"""ε-greedy."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_common import checks


@dataclass
class EpsilonGreedy(Policy):
    """With probability ε propose a uniformly random action, which may be the best, and otherwise the best."""

    epsilon: float = 0.05

    def __post_init__(self) -> None:
        self.epsilon = checks.number("epsilon", self.epsilon, high=1)

    def best(self, sets: ActionSets) -> np.ndarray:
        """What it proposes when it does not explore."""
        return sets.best()

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        normals = draw()
        actions = self.best(sets)
        explores = as_uniform(normals[:, 0]) < self.epsilon
        if explores.any():
            actions[explores] = sets.uniform(normals[:, 1:])[explores]
        return actions

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return self.epsilon * sets.evenly() + (1 - self.epsilon) * sets.certainly(self.best(sets))

    def normals(self, sets: ActionSets) -> int:
        return 1 + sets.uniform_size

    def needs_widths(self) -> bool:
        return False
