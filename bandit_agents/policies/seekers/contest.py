"""How each action stands against one leader."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.recommending import finite_radii
from bandit_agents.agent.sets import FiniteSets


class Contest(NamedTuple):
    """Each array but the first has the axes (runs, K) in front."""

    leaders: np.ndarray
    leads: np.ndarray  # ⟨y − x, θ̂⟩, for the leader x. It is −∞ for x itself, and for an action that is not allowed.
    widths: np.ndarray  # w(y − x)
    solved: np.ndarray  # V⁻¹(y − x)

    @classmethod
    def against(cls, sets: FiniteSets, leaders: np.ndarray) -> "Contest":
        runs = np.arange(sets.runs)
        differences = sets.features - sets.features[runs, leaders][:, None]
        solved = sets.estimate.solve(differences)
        squares = np.vecdot(differences, solved)
        leads = sets.means - sets.means[runs, leaders][:, None]
        leads[~sets.allowed | (squares <= 0)] = -np.inf
        return cls(leaders, leads, np.sqrt(np.maximum(squares, 0)), solved)

    def most(self, estimate: Estimate, radius: str) -> np.ndarray:
        """The most by which each can beat the leader, within an ellipsoid. Once none passes ε, a run is sure."""
        return self.leads + finite_radii(estimate, self.leaders, radius) * self.widths
