"""The member that the others are measured against."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import likely_penalty, rounds_until_refit


@dataclass(frozen=True)
class Member:
    """A ridge model of every row, with one λ for all features. A subclass changes one of those things."""

    name: str = "plain"
    margin: float = 0.0  # The edge over the plain member that it needs in order to lead.
    degrees: float = math.inf  # Of freedom, of the Student noise by which it weighs each row.
    benefit: float = 0.0  # Of the doubt, for a robust member whose first few outliers are all on one side.
    grain: float = 0.0  # Errors under this share of the rewards' range are too small to be a sign of change.
    restarts: bool = True
    walks: bool = False  # Whether it allows for a level that all actions share.
    patience: float = 1.0  # It waits so many times as long between refits, which are a third of the cost.

    def memory(self, dim: int) -> float:
        """The rounds after which a row's weight has fallen by the factor e."""
        return math.inf

    def wait(self, sums: Sums, memory: float) -> np.ndarray:
        """Each run's rounds until the next refit."""
        return rounds_until_refit(sums) * self.patience

    def penalties(self, sums: Sums, plain: np.ndarray, quantiles: ArrayLike) -> np.ndarray:
        """A λ for each run and feature. `plain` has the plain member's latest. `quantiles` are of λ's posterior."""
        return np.broadcast_to(likely_penalty(sums, quantiles)[:, None], plain.shape)
