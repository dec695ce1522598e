"""For features of unequal worth, or on unequal scales."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.policies.auto.evidence import Sums, solve
from bandit_agents.policies.auto.members.plain import Member

UPDATES = 4
PSEUDO_WEIGHTS = 0.1  # Of the typical size, for each feature. They keep one that has not yet mattered from being lost.


@dataclass(frozen=True)
class Sparse(Member):
    """A λ for each feature, shared by the blocks, from MacKay's (1992) updates."""

    name: str = "sparse"
    margin: float = 1.0

    def penalties(self, sums: Sums, plain: np.ndarray) -> np.ndarray:
        sizes = sums.mean_squares
        penalties = start = plain * np.divide(
            sizes, sizes.mean(axis=1, keepdims=True), np.ones_like(sizes), where=sizes > 0
        )
        for _ in range(UPDATES):
            root, theta, misfit = solve(sums, penalties)
            determined = np.maximum(1 - penalties[:, None] * (root**2).sum(axis=3), 0.0).sum(axis=1)
            strength = (theta**2).sum(axis=1) / np.where(misfit > 0, misfit / sums.rows, 1.0)[:, None]
            penalties = (determined + PSEUDO_WEIGHTS) / (strength + PSEUDO_WEIGHTS / start)
        return penalties
