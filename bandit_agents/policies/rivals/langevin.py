"""Langevin Monte Carlo Thompson sampling (Xu, Zheng, Mazumdar, Azizzadenesheli and Anandkumar, 2022)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks


class Chain(Model):
    """Where θ has come to, and the curvature V of the loss. Where arms have weights of their own, each has a block."""

    saved = {"theta": "theta", "gram": "gram"}
    kept_by_arm = ("theta", "gram")

    def __init__(self, estimate: Estimate) -> None:
        settings = estimate.settings
        blocks = estimate.runs, settings.blocks or 1
        self.theta = np.zeros((*blocks, settings.block_size))
        self.gram = np.tile(settings.reg * np.eye(settings.block_size), (*blocks, 1, 1))

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.gram[np.arange(len(blocks)), blocks] += features[:, :, None] * features[:, None, :]


@dataclass
class LMCTS(Policy):
    """Propose the best action for a θ that takes some noisy gradient `steps` on the ridge's loss, from where it was.

    The step is the source's 1/4λ₁, with V's Frobenius norm as a bound on λ₁. The temperature is such that small steps
    would end in N(θ̂, (scale · R)²V⁻¹).
    """

    steps: int = 20
    scale: float = 1.0
    saved_as: ClassVar[str] = "LMC-TS"
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.steps = checks.integer("steps", self.steps, high=10_000)
        self.scale = checks.number("scale", self.scale)

    def new_model(self, estimate: Estimate) -> Chain:
        return Chain(estimate)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        chain, estimate = sets.model, sets.estimate
        shape = chain.theta.shape[1:]
        step = 1 / (4 * np.linalg.matrix_norm(chain.gram, keepdims=True))
        kicks = self.scale * estimate.settings.noise_std * 2 * np.sqrt(step) * draw((*shape, self.steps))
        # The loss has the gradient 2V(θ − θ̂), so a step shrinks θ − θ̂ by this matrix.
        shrink = np.eye(shape[-1]) - 2 * step * chain.gram
        centre = estimate.theta.reshape(-1, *shape)
        offset = (chain.theta - centre)[..., None]
        for turn in range(self.steps):
            offset = shrink @ offset + kicks[..., turn, None]
        chain.theta = centre + offset[..., 0]
        return sets.best_for(chain.theta.reshape(sets.runs, sets.dim))

    def needs_widths(self) -> bool:
        return False
