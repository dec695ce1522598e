"""A preset of `rewards="logistic"`, with an intercept that makes clicks rare."""

from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import unit
from bandit_envs.core.draws import Generator, batched, drawn
from bandit_envs.core.env import DECLARED_OPTIONS, FINITE_OPTIONS, THETA_OPTIONS, FiniteEnv, Options
from bandit_envs.core.problem import with_column
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv


class ClicksEnv(FiniteEnv, SyntheticEnv):
    """Rare clicks, whose log-odds are linear. It declares R = ½, S = 1, and that the rewards are not linear.

    Observation: `(n_actions, dim + 1)`, a random unit vector a row, with a 1 appended. `theta` has a 0 there.
    Action: the index of a row.
    Reward: 1 with probability sigmoid(⟨x, θ*⟩ + offset), and otherwise 0. The episode is truncated after 2,500 rounds.

    Args:
        dim: the dimension; by default 10, or the length of `theta`.
        n_actions: the number of actions in a round.
        theta_norm: ‖θ*‖, when each reset draws a new θ*.
        offset: the log-odds of an average action.
        fixed: keep one set of actions for the whole episode.
    """

    intercept = True
    kinds_of_reward = ("logistic",)
    takes = (*THETA_OPTIONS, *FINITE_OPTIONS, *DECLARED_OPTIONS)

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int = 20,
        theta_norm: float = 3.0,
        offset: float = -2.5,
        fixed: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(dim_or_default(dim, options.get("theta"), 10), theta_norm, **options)
        self.n_actions = checks.integer("n_actions", n_actions)
        self.fixed = checks.flag("fixed", fixed)
        self.offset = checks.number("offset", offset, low=-100, high=100)
        if options.get("declared_theta_bound") is None:
            self.theta_bound = 1.0
        self.offer(self.n_actions, np.nextafter(1.0, 2.0))

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray, np.ndarray | None]:
        return drawn(self.draw_theta, generator), drawn(self.draw_round, generator) if self.fixed else None

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        return with_column(unit(generator.standard_normal((self.n_actions, self.theta_size))), 1.0)

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        return super().payoffs(theta, rounds) + self.offset


class ClicksVectorEnv(BanditVectorEnv):
    single = ClicksEnv
