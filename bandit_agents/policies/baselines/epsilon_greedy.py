"""ε-greedy."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets, as_uniform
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
        if isinstance(sets, FiniteSets):
            return sets.drawn_from(self.probabilities(sets), draw())
        explores = as_uniform(draw()) < self.epsilon
        return np.where(explores, sets.uniform(draw), self.best(sets))

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return self.epsilon * sets.evenly() + (1 - self.epsilon) * sets.certainly(self.best(sets))

    def needs_widths(self) -> bool:
        return False
