"""For features of unequal worth, or on unequal scales."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.sparse import sparse_penalties
from bandit_agents.policies.legacy.members.plain import Member


@dataclass(frozen=True)
class Sparse(Member):
    """It has a λ for each feature."""

    name: str = "sparse"
    margin: float = 4.0  # It doubts most features, so leading by luck would stop it exploring them.

    def penalties(self, sums: Sums, plain: np.ndarray, quantiles: ArrayLike) -> np.ndarray:
        return sparse_penalties(sums, plain)
