"""For a θ* that changes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.policies.legacy.members.plain import Member


@dataclass(frozen=True)
class Forgetful(Member):
    """Old rows fade. Once it has clearly beaten the plain member, those with a longer memory restart from its sums."""

    name: str = "forgetful"
    margin: float = 3.0
    span: float = 100.0

    def memory(self, dim: int) -> float:
        return self.span * math.sqrt(dim)

    def wait(self, sums: Sums, memory: float) -> np.ndarray:
        """It forgets only when it is refitted. That costs size³, which must be spread over enough rounds."""
        return np.minimum(sums.rows, max(memory / 3, 2 * sums.moment.shape[2]))

    def penalties(self, sums: Sums, plain: np.ndarray, quantiles: ArrayLike) -> np.ndarray:
        """It is refitted too often to weigh the evidence each time."""
        return plain
