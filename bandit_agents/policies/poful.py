"""The paper's family of policies."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Confidence
from bandit_agents.agent.policy import Draw, Policy, Schedule, number_or_schedule, value_now
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.policies.sampling import pivot_probabilities
from bandit_common import checks

# ι is a sum of multiples of 1, of c, which samples N(θ̂, β²V⁻¹), and of Rc/β, which samples N(θ̂, R²V⁻¹).
NAMED_INFLATIONS = {"posterior": (0.0, 0.0, 1.0), "frequentist": (0.0, 1.0, 0.0)}


@dataclass
class Pivoting(Policy):
    """Propose argmax ⟨x, θ̃⟩ + τβw(x), around the pivot θ̃ = θ̂ + ιβV^(−1/2)η, where η is a standard normal over c."""

    inflation: float | str | Schedule = 0.0
    optimism: float | Schedule = 0.0
    saved_as: ClassVar[str] = "POFUL"
    has_pivot: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.inflation, str):
            name = "inflation (if not a number or a schedule)"
            self.inflation = checks.one_of(name, self.inflation, NAMED_INFLATIONS)
        else:
            self.inflation = number_or_schedule("inflation", self.inflation)
        self.optimism = number_or_schedule("optimism", self.optimism)

    def place(self, sets: ActionSets) -> None:
        if isinstance(self.inflation, str):
            inflation = NAMED_INFLATIONS[self.inflation]
        else:
            inflation = value_now("inflation", self.inflation, sets), 0.0, 0.0
        optimism = value_now("optimism", self.optimism, sets)
        place_pivots(sets.pivots, sets.estimate.confidence, sets.dim, inflation, optimism)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        self.place(sets)
        return sets.follow(sets.no_normals if self.inflation == 0 else draw())

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        self.place(sets)
        return (
            pivot_probabilities(sets) if sets.pivots["spread"].any() else sets.certainly(sets.follow(sets.no_normals))
        )

    def normals(self, sets: ActionSets) -> int:
        return sets.pivot_size

    def needs_widths(self) -> bool:
        return self.optimism != 0

    def draws_rewards(self) -> bool:
        return self.inflation != 0


@entry_point()
def place_pivots(
    pivots: np.ndarray, confidence: Confidence, dim: int, inflation: tuple[float, float, float], optimism: float
) -> None:
    # A standard normal vector is longer than c with probability at most δ'.
    c = math.sqrt(2.0 * dim * math.log(2.0 * dim / confidence.delta))
    for run in range(len(pivots)):
        pivot = pivots[run]
        pivot.inflation = inflation[0] + inflation[1] * c + inflation[2] * confidence.noise_std * c / pivot.beta
        pivot.optimism = optimism
        pivot.spread = pivot.inflation * pivot.beta / c
        pivot.bonus = optimism * pivot.beta
