"""The problem of Lattimore and Szepesvári (2017), "The End of Optimism?"."""

from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.env import MAX_DIM, Options
from bandit_envs.core.rotated import RotatedEnv
from bandit_envs.core.vector import BanditVectorEnv


class EndOfOptimismEnv(RotatedEnv):
    """The cheapest way to tell the best action from its near twins is to play one that is plainly bad.

    Observation: `(2 · dim − 1, dim)`: e₁ to e_dim, and (1 − ε)e₁ + 2εe_j for j ≥ 2, where θ* = e₁. Each reset rotates
        them with θ* and shuffles them, so that ties do not give the answer away.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 10,000 rounds.

    Args:
        dim: the dimension.
        epsilon: ε, the gap of the near twins.
    """

    usual_noise_std = 0.5

    def __init__(self, *, dim: int = 3, epsilon: float = 0.02, **options: Unpack[Options]) -> None:
        super().__init__(checks.integer("dim", dim, low=2, high=MAX_DIM), 1.0, options)
        self.epsilon = checks.number("epsilon", epsilon, high=1, strict=True)
        axes = np.eye(self.dim)
        self.offer_rotated(np.vstack([axes, (1 - self.epsilon) * axes[0] + 2 * self.epsilon * axes[1:]]))


class EndOfOptimismVectorEnv(BanditVectorEnv):
    single = EndOfOptimismEnv
