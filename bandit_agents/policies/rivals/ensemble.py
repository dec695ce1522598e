"""Ensemble sampling (Lu and Van Roy, 2017)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks


class Perturbations(Model):
    """Each member's own noise, as the sum Σxz. The prior counts as d rows, which are √λ times the axes."""

    saved = {"sums": "sums", "has_prior": "has_prior"}
    kept_by_arm = ("sums", "has_prior")

    def __init__(self, estimate: Estimate, members: int) -> None:
        self.prior_length = math.sqrt(estimate.settings.reg)
        self.sums = np.zeros((estimate.runs, members, estimate.dim))
        self.has_prior = np.zeros((estimate.runs, estimate.dim), bool)

    def update(self, features: np.ndarray, rewards: np.ndarray) -> None:
        if not self.has_prior.all():  # At the first reward, and after an arm is added.
            self.sums += self.prior_length * self.draw(self.sums.shape[1:]) * ~self.has_prior[:, None]
            self.has_prior[:] = True
        self.sums += self.draw((self.sums.shape[1], 1)) * features[:, None]


@dataclass
class Ensemble(Policy):
    """Propose the best action for one of several ridges, which is picked at random.

    Each has its own draw from the prior, and its own noise on every reward, whose SD is `scale` · R.
    """

    members: int = 30
    scale: float = 1.0
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.members = checks.integer("members", self.members, high=10_000)
        self.scale = checks.number("scale", self.scale)

    def new_model(self, estimate: Estimate) -> Perturbations:
        return Perturbations(estimate, self.members)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        model, estimate = sets.model, sets.estimate
        member = draw(self.members).argmax(axis=1)
        sums = model.sums[np.arange(sets.runs), member]
        if not model.has_prior.all():  # Until the members have their draws, a fresh one stands for any of them.
            sums += model.prior_length * draw(sets.dim) * ~model.has_prior
        shift = self.scale * estimate.settings.noise_std * estimate.solve(sums)
        return sets.best_for(estimate.theta + shift)

    def needs_widths(self) -> bool:
        return False
