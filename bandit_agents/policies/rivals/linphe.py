"""Perturbed-history exploration (Kveton, Szepesvári, Ghavamzadeh and Boutilier, 2019)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks


@dataclass
class LinPHE(Policy):
    """Propose the best action for a ridge that is fitted to the rewards, each with a fresh pseudo-reward added.

    The source's pseudo-reward is `a` tosses of a coin, for rewards from 0 to 1. Ours is a normal of the same variance,
    aR², which suits any rewards. The prior's rows get one too, in place of the source's d forced plays.
    """

    a: float = 1.0
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.a = checks.number("a", self.a)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        estimate = sets.estimate
        pseudo_std = math.sqrt(self.a) * estimate.settings.noise_std
        # Together, the pseudo-rewards z move θ̂ by V⁻¹Σxz. That is a normal too, so no history need be kept.
        shift = pseudo_std * estimate.scatter(draw(sets.dim))
        return sets.best_for(estimate.theta + shift)

    def needs_widths(self) -> bool:
        return False
