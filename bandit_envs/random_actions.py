"""The paper's Example 1."""

from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import unit
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import (
    FiniteEnv,
    Options,
)
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv


class RandomActionsEnv(FiniteEnv, SyntheticEnv):
    """A fresh set of uniformly random directions every round.

    Observation: `(n_actions, dim)`, an action a row.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 2,500 rounds.

    Args:
        dim: the dimension; by default 50, or the length of `theta`.
        n_actions: the number of actions in a round.
        theta_norm: ‖θ*‖, when each reset draws a new θ*.
        action_norm: the length of every action. The authors' code uses √dim.
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int = 100,
        theta_norm: float = 10.0,
        action_norm: float = 1.0,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(dim_or_default(dim, options.get("theta"), 50), theta_norm, **options)
        self.n_actions = checks.integer("n_actions", n_actions)
        self.action_norm = checks.number("action_norm", action_norm, strict=True)
        self.offer(self.n_actions, np.nextafter(self.action_norm, np.inf))  # Scaling may round up.

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        return unit(generator.standard_normal((self.n_actions, self.dim)), self.action_norm)


class RandomActionsVectorEnv(BanditVectorEnv):
    single = RandomActionsEnv
