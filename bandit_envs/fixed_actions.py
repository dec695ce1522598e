"""The same actions in every round."""

from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import unit
from bandit_envs.core.draws import Generator, batched, drawn
from bandit_envs.core.env import (
    NORMAL_BOUND,
    FiniteEnv,
    Options,
    symmetric_box,
)
from bandit_envs.core.problem import with_column
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv


class FixedActionsEnv(FiniteEnv, SyntheticEnv):
    """One set of actions for the whole episode, so that an agent learns only what it chooses to explore.

    Observation: `(n_actions, dim)`, an action a row. Each reset draws new unit vectors, unless they are given.
    Action: the index of a row.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 2,500 rounds.

    Args:
        dim: the dimension; by default 10, or the length of `theta`.
        n_actions: the number of actions; by default 100.
        theta_norm: ‖θ*‖, when each reset draws a new θ*.
        actions: your own matrix, with an action a row; `"axes"`, which makes an ordinary bandit of `dim` arms; or
            `"normal"`, for which each reset draws them from N(0, I/dim).
        intercept: append a constant 1 to each action that an agent sees. `theta` has a 0 there.
        comeback_at: with `"axes"`, the round after which the worst arm is the best, by the SD of the arms' means.
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        theta_norm: float = 3.0,
        actions: ArrayLike | None = None,
        intercept: bool = False,
        comeback_at: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        kind = isinstance(actions, str) and checks.one_of("actions (if not a matrix)", actions, ("axes", "normal"))
        matrix = None if actions is None or kind else _matrix(actions)
        self.are_normal = kind == "normal"
        self.intercept = checks.flag("intercept", intercept)
        size = matrix.shape[1] if matrix is not None and dim is None else dim_or_default(dim, options.get("theta"), 10)
        super().__init__(size, theta_norm, **options)
        if kind == "axes":
            symmetric_box(1.0, (size, size))  # Refuses a size before the matrix is made.
            matrix = np.eye(size)
        usual = 100 if matrix is None else len(matrix)
        self.n_actions = checks.integer("n_actions", usual if n_actions is None else n_actions)
        if matrix is not None and matrix.shape != (self.n_actions, size):
            raise ValueError(f"actions has shape {matrix.shape}, not (n_actions, dim) = {self.n_actions, size}")
        if comeback_at is not None and (kind != "axes" or intercept):
            raise ValueError("comeback_at needs arms that share nothing: pass actions='axes', and no intercept")
        self.motion = replace(self.motion, comeback_at=comeback_at)
        if matrix is None:
            self.offer(self.n_actions, NORMAL_BOUND if self.are_normal else np.nextafter(1.0, 2.0))
        else:
            self.only_round = self._whole(matrix)
            self.offer(self.n_actions, np.abs(self.only_round).max() or 1.0)

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray, np.ndarray | None]:
        theta = drawn(self.draw_theta, generator)
        if self.only_round is not None:
            return theta, None
        normals = generator.standard_normal((self.n_actions, self.theta_size))
        return theta, self._whole(normals / self.theta_size**0.5 if self.are_normal else unit(normals))

    def _whole(self, actions: np.ndarray) -> np.ndarray:
        return with_column(actions, 1.0) if self.intercept else actions


def _matrix(actions: ArrayLike) -> np.ndarray:
    matrix = checks.finite("actions", actions).copy()
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"actions must be a matrix with an action a row, got shape {matrix.shape}")
    return matrix


class FixedActionsVectorEnv(BanditVectorEnv):
    single = FixedActionsEnv
