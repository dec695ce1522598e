"""The problem of Soare, Lazaric and Munos (2014), for finding the best action."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.env import MAX_DIM, Options, symmetric_box
from bandit_envs.core.rotated import RotatedEnv
from bandit_envs.core.vector import BanditVectorEnv


class SoareEnv(RotatedEnv):
    """The best action has a near twin. What tells the two apart is the second axis, which is among the worst actions.

    Observation: `(dim + 1, dim)`: e₁ to e_dim, and (cos ω, sin ω, 0, …), where θ* = e₁. Each reset rotates them with θ*
        and shuffles them.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 10,000 rounds.

    Args:
        dim: the dimension.
        angle: ω, in radians. The twin's gap is 1 − cos ω.
    """

    def __init__(self, *, dim: int = 5, angle: float = 0.3, **options: Unpack[Options]) -> None:
        super().__init__(checks.integer("dim", dim, low=2, high=MAX_DIM), 1.0, options)
        self.angle = checks.number("angle", angle, high=math.pi, strict=True)
        symmetric_box(1.0, (self.dim + 1, self.dim))  # Refuses a size before the matrix is made.
        axes = np.eye(self.dim)
        self.offer_rotated(np.vstack([axes, math.cos(self.angle) * axes[0] + math.sin(self.angle) * axes[1]]))


class SoareVectorEnv(BanditVectorEnv):
    single = SoareEnv
