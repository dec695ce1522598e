"""Thompson sampling on a Laplace approximation of logistic regression (Chapelle and Li, 2011)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.guard import Pivot
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, width
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_agents.policies.poful import pivot_probabilities
from bandit_common import checks

LEAST_CURVATURE = 1e-12


@dataclass
class LogisticTS(Policy):
    """Propose the best action under a draw of the log-odds' weights, whose spread is `scale` times the posterior's.

    Each weight's prior is N(0, prior_std²). Unlike the source's, the covariance is full, not diagonal.
    """

    scale: float = 1.0
    prior_std: float = 1.0
    takes_any_units: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)
        self.prior_std = checks.number("prior_std", self.prior_std, low=1e-6, high=1e6)

    def new_belief(self, estimate: Estimate) -> "Laplace":
        return Laplace(estimate, reg=self.prior_std**-2)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.follow(Pivot(spread=self.scale), draw)

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return pivot_probabilities(sets, Pivot(spread=self.scale))

    def needs_widths(self) -> bool:
        return False


class Laplace(Regression):
    """After each reward, the posterior becomes the normal with its mode and its curvature there."""

    def check(self, rewards: np.ndarray) -> None:
        for reward in rewards.ravel().tolist():
            if not 0 <= reward <= 1:
                raise ValueError(f"LogisticTS needs rewards from 0 to 1, such as clicks, got {reward:g}")

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        add_clicks(self.estimate.ridge, blocks, features, rewards)

    def as_rewards(self, means: np.ndarray) -> np.ndarray:
        from scipy.special import expit

        return expit(means)


@kernel
def probability_at_mode(score: float, variance: float, reward: float) -> float:
    """sigmoid(s), where s = score + variance · (reward − sigmoid(s)). Newton's method, kept inside a bracket."""
    low = score + variance * (reward - 1.0)
    high = score + variance * reward
    mode = score
    probability = 0.5
    for _ in range(200):
        probability = 0.5 + 0.5 * math.tanh(mode / 2)
        excess = mode - score - variance * (reward - probability)
        step = excess / (1.0 + variance * probability * (1.0 - probability))
        if abs(step) <= 1e-13 * (1.0 + abs(mode)):
            break
        low, high = (low, mode) if excess > 0.0 else (mode, high)
        is_inside = low < mode - step < high and abs(step) < max((high - low) / 2, 1.0)
        mode = mode - step if is_inside else (low + high) / 2
    return probability


@entry_point(allocates=True)
def add_clicks(ridge: Ridge, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
    """As the row and the target of a ridge update that has the same effect."""
    scratch = np.empty((2, features.shape[1]))
    row = np.empty(features.shape[1])
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        score = dot(x, ridge.theta[run, block])
        variance = width(ridge.root[run, block], x, scratch[0]) ** 2
        probability = probability_at_mode(score, variance, rewards[run])
        root = math.sqrt(max(probability * (1.0 - probability), LEAST_CURVATURE))
        for i in range(len(row)):
            row[i] = root * x[i]
        target = root * score + (rewards[run] - probability) * (1.0 + root**2 * variance) / root
        add_row(ridge, run, block, row, target, scratch)
