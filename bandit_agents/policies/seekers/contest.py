"""How each action stands against one leader."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.sets import FiniteSets


class Contest(NamedTuple):
    """Each array has the axes (runs, K) in front."""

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
        return cls(np.where(sets.allowed & (squares > 0), leads, -np.inf), np.sqrt(np.maximum(squares, 0)), solved)

    def most(self, radii: np.ndarray) -> np.ndarray:
        """The most by which each can beat the leader, within an ellipsoid of each run's radius."""
        return self.leads + radii[:, None] * self.widths
