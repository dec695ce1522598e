"""Confidence-weighted OFUL, for corrupted rewards (He, Zhou, Zhang and Gu, 2022)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row, width
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks

USUAL_HORIZON = 10_000


@dataclass
class CWOFUL(Policy):
    """OFUL, with `scale` times its bonus, on a ridge in which each row has the weight min(1, α/w(x)).

    By default α = (R√d + √λS)/√T, the source's choice for an unknown total corruption.
    """

    alpha: float | None = None
    scale: float = 1.0
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.alpha = None if self.alpha is None else checks.number("alpha", self.alpha, strict=True)
        self.scale = checks.number("scale", self.scale)

    def new_belief(self, estimate: Estimate) -> "Weighted":
        settings = estimate.settings
        radius = settings.noise_std * math.sqrt(settings.dim) + math.sqrt(settings.reg) * settings.theta_bound
        alpha = self.alpha or radius / math.sqrt(settings.horizon or USUAL_HORIZON)
        return Weighted(estimate, alpha)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.beta)


class Weighted(Regression):
    def __init__(self, estimate: Estimate, alpha: float) -> None:
        super().__init__(estimate)
        self.alpha = alpha

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        add_weighted(self.estimate.ridge, self.alpha, blocks, features, rewards)


@entry_point(allocates=True)
def add_weighted(ridge: Ridge, alpha: float, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
    scratch = np.empty((2, features.shape[1]))
    row = np.empty(features.shape[1])
    for run in range(len(rewards)):
        root = math.sqrt(alpha / max(width(ridge.root[run, blocks[run]], features[run], scratch[0]), alpha))
        for i in range(len(row)):
            row[i] = root * features[run, i]
        add_row(ridge, run, blocks[run], row, root * rewards[run], scratch)
