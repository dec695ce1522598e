"""The paper's family of policies."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.kernels.compiler import entry_point
from bandit_agents.policies.base import Draw, Policy, Schedule, number_or_schedule, value_now
from bandit_agents.sets.base import ActionSets
from bandit_common import checks

NAMED_INFLATIONS = ("posterior", "frequentist")


@dataclass
class POFUL(Policy):
    """Propose argmax ⟨x, θ̃⟩ + τβw(x), around the pivot θ̃ = θ̂ + ιβV^(−1/2)η, where η is a standard normal over c."""

    inflation: float | str | Schedule = 0.0
    optimism: float | Schedule = 0.0
    has_pivot: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.inflation, str):
            name = "inflation (if not a number or a schedule)"
            self.inflation = checks.one_of(name, self.inflation, NAMED_INFLATIONS)
        else:
            self.inflation = number_or_schedule("inflation", self.inflation)
        self.optimism = number_or_schedule("optimism", self.optimism)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        confidence = sets.estimate.confidence
        # A standard normal vector is longer than c with probability at most δ'.
        c = math.sqrt(2.0 * sets.dim * math.log(2.0 * sets.dim / confidence.delta))
        if not isinstance(self.inflation, str):
            fixed, over_beta = value_now("inflation", self.inflation, sets), 0.0
        elif self.inflation == "frequentist":  # Samples N(θ̂, β²V⁻¹).
            fixed, over_beta = c, 0.0
        else:  # Samples N(θ̂, R²V⁻¹).
            fixed, over_beta = 0.0, confidence.noise_std * c
        place_pivots(sets.aims, fixed, over_beta, value_now("optimism", self.optimism, sets), c)
        return sets.follow(sets.no_normals if self.inflation == 0 else draw())

    def normals(self, sets: ActionSets) -> int:
        return sets.pivot_size

    def needs_widths(self) -> bool:
        return self.optimism != 0


@entry_point()
def place_pivots(aims: np.ndarray, fixed: float, over_beta: float, optimism: float, c: float) -> None:
    """Aim each run with ι = fixed + over_beta / β."""
    for run in range(len(aims)):
        aim = aims[run]
        aim.inflation, aim.optimism = fixed + over_beta / aim.beta, optimism
        aim.spread, aim.bonus = aim.inflation * aim.beta / c, optimism * aim.beta
