"""The problem of Lattimore and Szepesvári (2017), "The End of Optimism?"."""

from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace, unit
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import DECLARED_OPTIONS, FINITE_OPTIONS, MAX_DIM, NOISE_OPTIONS, FiniteEnv, Options
from bandit_envs.core.vector import BanditVectorEnv


class EndOfOptimismEnv(FiniteEnv):
    """The cheapest way to tell the best action from its near twins is to play one that is plainly bad.

    Observation: `(2 · dim − 1, dim)`: e₁ to e_dim, and (1 − ε)e₁ + 2εe_j for j ≥ 2, where θ* = e₁. Each reset rotates
        them with θ* and shuffles them, so that ties do not give the answer away.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 10,000 rounds.

    Args:
        dim: the dimension.
        epsilon: ε, the gap of the near twins.
    """

    takes = (*NOISE_OPTIONS, "misspecification", *DECLARED_OPTIONS, *FINITE_OPTIONS)
    usual_noise_std = 0.5

    def __init__(self, *, dim: int = 3, epsilon: float = 0.02, **options: Unpack[Options]) -> None:
        super().__init__(checks.integer("dim", dim, low=2, high=MAX_DIM), 1.0, options)
        self.epsilon = checks.number("epsilon", epsilon, high=1, strict=True)
        longest = max(np.hypot(1 - self.epsilon, 2 * self.epsilon), 1.0)
        self.offer(2 * self.dim - 1, longest + 1e-9)  # Rotating rounds.
        axes = np.eye(self.dim)
        self.unrotated = np.vstack([axes, (1 - self.epsilon) * axes[0] + 2 * self.epsilon * axes[1:]])

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray, np.ndarray]:
        rotation = _orthonormal(generator.standard_normal((self.dim, self.dim)))
        order = generator.permutation(len(self.unrotated))
        return rotation[..., 0, :], namespace(order).take(self.unrotated, order, axis=0) @ rotation


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt. From normal rows, every rotation is as likely as any other."""
    xp = namespace(rows)
    found: list[np.ndarray] = []
    for place in range(rows.shape[-2]):
        row = rows[..., place, :]
        for axis in found:
            row = row - xp.vecdot(row, axis)[..., None] * axis
        found.append(unit(row))
    return xp.stack(found, axis=-2)


class EndOfOptimismVectorEnv(BanditVectorEnv):
    single = EndOfOptimismEnv
