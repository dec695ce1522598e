"""The paper's Example 2."""

from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import unit
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import (
    NORMAL_BOUND,
    BlockEnv,
    Options,
)
from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.core.vector import BanditVectorEnv


class BlockContextualEnv(BlockEnv, SyntheticEnv):
    """A contextual bandit with Gaussian contexts and one parameter block an arm.

    Observation: `(n_actions, n_actions · context_dim)`, an action a row; or the `(context_dim,)` context.
    Action: the index of an arm.
    Reward: the context times the arm's block of θ*, plus noise. The episode is truncated after 2,500 rounds.

    Args:
        n_actions: the number of arms.
        context_dim: the length of a context.
        theta_norm: ‖θ*‖, when each reset draws a new θ*.
        unit_context: scale each context to length 1, as the authors' code does.
        observation: `"matrix"` or `"context"`.
    """

    def __init__(
        self,
        *,
        n_actions: int = 10,
        context_dim: int = 5,
        theta_norm: float = 70.0,
        unit_context: bool = False,
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        arms = checks.integer("n_actions", n_actions)
        super().__init__(arms * checks.integer("context_dim", context_dim), theta_norm, **options)
        self.unit_context = checks.flag("unit_context", unit_context)
        self.offer_arms(arms, 1.0 if self.unit_context else NORMAL_BOUND, observation)

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        context = generator.standard_normal(self.context_dim)
        return unit(context) if self.unit_context else context

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        return (theta.reshape(-1, self.blocks, self.context_dim) @ rounds[:, :, None])[:, :, 0]


class BlockContextualVectorEnv(BanditVectorEnv):
    single = BlockContextualEnv
