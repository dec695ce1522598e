"""The problem of Lattimore and Szepesvári (2017), "The End of Optimism?"."""

from typing import Any, ClassVar, Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.base import MAX_DIM, BanditEnv, symmetric_box
from bandit_envs.core.finite import FiniteEnv
from bandit_envs.core.options import GivenThetaOptions
from bandit_envs.core.vector import BanditVectorEnv


class EndOfOptimismEnv(FiniteEnv, BanditEnv):
    """The cheapest way to tell the best action from its near twins is to play one that is plainly bad.

    Observation: `(2 · dim − 1, dim)`: e₁ to e_dim, and (1 − ε)e₁ + 2εe_j for j ≥ 2, where θ* = e₁. Each reset rotates
        them with θ* and shuffles them, so that ties do not give the answer away.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 10,000 rounds.

    Args:
        dim: the dimension.
        epsilon: ε, the gap of the near twins.
    """

    option_defaults: ClassVar[dict[str, Any]] = {"noise_std": 0.5}

    def __init__(self, *, dim: int = 3, epsilon: float = 0.02, **options: Unpack[GivenThetaOptions]) -> None:
        super().__init__(checks.integer("dim", dim, low=2, high=MAX_DIM), 1.0, **options)
        self.epsilon = checks.number("epsilon", epsilon, high=1, strict=True)
        longest = max(np.hypot(1 - self.epsilon, 2 * self.epsilon), 1.0)
        self.observation_space = symmetric_box(longest + 1e-9, (2 * self.dim - 1, self.dim))  # Rotating rounds.
        self.offer(2 * self.dim - 1)

    def draw_episode(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        axes, triangle = np.linalg.qr(generator.standard_normal((self.dim, self.dim)))
        axes = (axes * np.sign(np.diag(triangle))).T  # With these signs, every rotation is as likely as any other.
        twins = (1 - self.epsilon) * axes[0] + 2 * self.epsilon * axes[1:]
        return axes[0], generator.permutation(np.vstack([axes, twins]))


class EndOfOptimismVectorEnv(BanditVectorEnv):
    single = EndOfOptimismEnv
