"""For a change that was none, or that did not last."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.policies.legacy.members.plain import Member


@dataclass(frozen=True)
class Lifelong(Member):
    """It never restarts. Once it has clearly beaten the plain member, those that did restart get its sums back."""

    name: str = "lifelong"
    margin: float = 2.0
    restarts: bool = False
    patience: float = 4.0

    def penalties(self, sums: Sums, plain: np.ndarray, quantiles: ArrayLike) -> np.ndarray:
        return plain
