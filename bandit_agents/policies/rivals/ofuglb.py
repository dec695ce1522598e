"""OFUGLB (Lee, Yun and Jun, 2024) for logistic rewards, in the form with an ellipsoid."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.rivals.logistic_fit import LogisticFit
from bandit_common import checks


@dataclass
class OFUGLB(Policy):
    """Propose the highest log-odds within the ellipsoid of the source's Theorem 3.2, with `scale` times its radius.

    The radius is for actions of length at most 1.
    """

    scale: float = 1.0
    plays_sphere: ClassVar[bool] = False
    takes_any_units: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)

    def new_belief(self, estimate: Estimate) -> LogisticFit:
        bound = estimate.settings.theta_bound
        return LogisticFit(estimate, reg=(1 + bound) / (2 * bound**2))

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        settings = sets.estimate.settings
        bound, dim = settings.theta_bound, settings.dim
        steepest = (1 + bound / 2) * sets.estimate.rounds  # The loss's Lipschitz constant.
        excess_loss = math.log(1 / settings.delta) + dim * math.log(math.e * max(1, 2 * bound * steepest / dim))
        return sets.best(bonus=self.scale * math.sqrt(2 * (1 + bound) * (1 + excess_loss)))
