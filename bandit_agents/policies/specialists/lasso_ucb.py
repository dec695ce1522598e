"""LinUCB on a Lasso, after the sparsity-agnostic Lasso bandit (Oh, Iyengar and Zeevi, 2021)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot
from bandit_agents.agent.kernels.sums import SUMS_NAMES, Sums, add_to_sums
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks

GROWTH = 0.02  # It is refitted whenever the rounds have grown by this share.
MOST_SWEEPS = 200
TOLERANCE = 1e-4  # A fit ends when no step moves the predictions by more than this many Rs.


@dataclass
class LassoUCB(Policy):
    """Propose argmax ⟨x, θ̂⟩ + `scale` · R · w(x), where θ̂ also pays λⱼ|θⱼ| for each feature.

    λⱼ = `penalty` · R · √(2 log(d) Σxⱼ²). At a `penalty` of 1, that is as much as noise alone can make a feature seem
    to be worth. The ridge's own penalty stays, so the fit is unique.
    """

    scale: float = 0.25
    penalty: float = 0.6
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)
        self.penalty = checks.number("penalty", self.penalty)

    def new_belief(self, estimate: Estimate) -> "Lasso":
        return Lasso(estimate, self.penalty)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.estimate.settings.noise_std)


class Lasso(Regression):
    """Its widths are the ridge's. Its θ̂ is the Lasso's, and stands still between refits."""

    saved = {**Regression.saved, "due": "due", "sums": SUMS_NAMES}
    kept_by_arm = (*Regression.kept_by_arm, *SUMS_NAMES)

    def __init__(self, estimate: Estimate, penalty: float) -> None:
        super().__init__(estimate)
        self.penalty = penalty
        self.sums = Sums.zeros(*estimate.ridge.theta.shape)
        self.due = np.ones(1, np.int64)  # The round of the next refit.

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        settings = self.estimate.settings
        if self.estimate.forgets:
            for part in self.sums:
                part *= settings.forgetting
        add_rows(self.estimate.ridge, self.sums, blocks, features, rewards)
        rounds = self.estimate.rounds + 1
        if rounds >= self.due[0]:
            self.due[0] = rounds + 1 + int(GROWTH * min(rounds, 1 / max(1 - settings.forgetting, 1e-18)))
            level = self.penalty * settings.noise_std * math.sqrt(2 * math.log(max(settings.block_size, 2)))
            descend(self.estimate.ridge.theta, self.sums, level, settings.reg, TOLERANCE * settings.noise_std)

    def change_units(self, factor: float, offset: float) -> None:
        super().change_units(factor, offset)
        self.sums.moment[:] = factor * self.sums.moment + offset * self.sums.gram[..., -1]


@entry_point(allocates=True)
def add_rows(ridge: Ridge, sums: Sums, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
    scratch = np.empty((2, features.shape[1]))
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        add_to_sums(sums, run, block, x, rewards[run], 1.0)
        add_row(ridge, run, block, x, dot(x, ridge.theta[run, block]), scratch)  # With no surprise, only V changes.


@entry_point()
def descend(thetas: np.ndarray, sums: Sums, level: float, reg: float, tolerance: float) -> None:
    """Minimise each block's loss a coordinate at a time, from where θ̂ is (Friedman, Hastie and Tibshirani, 2010)."""
    for run in range(thetas.shape[0]):
        for block in range(thetas.shape[1]):
            theta, gram, moment = thetas[run, block], sums.gram[run, block], sums.moment[run, block]
            for _ in range(MOST_SWEEPS if sums.counts[run, block] else 0):
                largest_move = 0.0
                for j in range(len(theta)):
                    pull = moment[j] - dot(gram[j], theta) + gram[j, j] * theta[j]
                    length = math.sqrt(gram[j, j])
                    weight = math.copysign(max(abs(pull) - level * length, 0.0), pull) / (gram[j, j] + reg)
                    largest_move = max(largest_move, abs(weight - theta[j]) * length)
                    theta[j] = weight
                if largest_move <= tolerance:
                    break
