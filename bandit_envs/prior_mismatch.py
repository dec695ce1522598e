"""The paper's Example 3, after Hamidi and Bayati."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.priors import TAIL
from bandit_envs.core.base import symmetric_box
from bandit_envs.core.finite import FiniteEnv
from bandit_envs.core.options import Options
from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.core.vector import BanditVectorEnv


class PriorMismatchEnv(FiniteEnv, SyntheticEnv):
    """Three fixed actions, on which an agent that expects θ* near zero gets stuck playing nothing.

    Observation: `(3, 3 · block_dim)`, with rows x_a, x_b and 0. With s = `action_scale`, x_a is −s on the first third
        of the coordinates and 0 elsewhere; x_b is −s on the first third and +s on the rest.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 500 rounds.

    Args:
        block_dim: a third of the dimension.
        prior_mean: each reset draws θ* from N(prior_mean · 1, I).
        action_scale: s; by default 1/√dim. The authors' code uses 1/√block_dim.
        shuffle: put the rows in a new order at each reset, so that no index is always the best.
    """

    shuffle = False

    def __init__(
        self,
        *,
        block_dim: int = 10,
        prior_mean: float = 10.0,
        action_scale: float | None = None,
        shuffle: bool = False,
        **options: Unpack[Options],
    ) -> None:
        block_dim = checks.integer("block_dim", block_dim)
        dim = 3 * block_dim
        self.prior_mean = checks.number("prior_mean", prior_mean, low=-1e9, high=1e9)
        super().__init__(dim, (abs(self.prior_mean) + 1) * math.sqrt(dim) + TAIL, **options)
        scale = dim**-0.5 if action_scale is None else checks.number("action_scale", action_scale, strict=True)
        self.actions = scale * np.repeat([[-1.0, 0.0, 0.0], [-1.0, 1.0, 1.0], [0.0, 0.0, 0.0]], block_dim, axis=1)
        self.observation_space = symmetric_box(scale, self.actions.shape)
        self.offer(3)
        self.shuffle = checks.flag("shuffle", shuffle)
        self.has_one_observation = not self.shuffle

    def draw_episode(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        return self.draw_theta(generator), generator.permutation(self.actions) if self.shuffle else None

    def draw_from_prior(self, generator: np.random.Generator) -> np.ndarray:
        return self.prior_mean + generator.standard_normal(self.dim)

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        return np.broadcast_to(self.actions, (16, *self.actions.shape))


class PriorMismatchVectorEnv(BanditVectorEnv):
    single = PriorMismatchEnv
