"""The paper's Example 3, after Hamidi and Bayati."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_common.priors import TAIL
from bandit_envs.core.draws import Generator, batched, drawn
from bandit_envs.core.env import (
    FiniteEnv,
    Options,
)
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
        self.offer(3, scale)
        self.only_round = None if checks.flag("shuffle", shuffle) else self.actions

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray, np.ndarray | None]:
        theta = drawn(self.draw_theta, generator)
        if self.only_round is not None:
            return theta, None
        order = generator.permutation(3)
        return theta, namespace(order).asarray(self.actions)[order]

    @batched
    def draw_from_prior(self, generator: Generator) -> np.ndarray:
        return self.prior_mean + generator.standard_normal(self.dim)


class PriorMismatchVectorEnv(BanditVectorEnv):
    single = PriorMismatchEnv
