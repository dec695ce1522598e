"""The same actions in every round."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.vectors import unit
from bandit_envs.core.base import NORMAL_BOUND, symmetric_box
from bandit_envs.core.finite import FiniteEnv
from bandit_envs.core.options import Options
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

    are_normal = False

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        theta_norm: float = 3.0,
        actions: Any = None,
        intercept: bool = False,
        comeback_at: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        self.actions = None if actions is None or isinstance(actions, str) else _matrix(actions)
        is_given = self.actions is not None and dim is None
        dim = np.shape(actions)[1] if is_given else dim_or_default(dim, options["theta"], 10)
        super().__init__(dim, theta_norm, **options)
        kind = isinstance(actions, str) and checks.one_of("actions (if not a matrix)", actions, ("axes", "normal"))
        self.are_normal = kind == "normal"
        if kind == "axes":
            symmetric_box(1.0, (self.dim, self.dim))  # Refuses a size before the matrix is made.
            self.actions = np.eye(self.dim)
        usual = 100 if self.actions is None else len(self.actions)
        self.n_actions = checks.integer("n_actions", usual if n_actions is None else n_actions)
        if self.actions is not None and self.actions.shape != (self.n_actions, self.dim):
            raise ValueError(f"actions has shape {self.actions.shape}, not (n_actions, dim) = {self.n_actions, dim}")
        if comeback_at is not None:
            self._plan_comeback(comeback_at, is_possible=kind == "axes" and not intercept)
        self.intercept = checks.flag("intercept", intercept)
        self.dim += self.intercept
        if self.intercept and self.fixed_theta is not None:
            self.fixed_theta = np.append(self.fixed_theta, 0.0)
        bound = np.nextafter(1.0, 2.0) if self.actions is None else np.abs(self._whole(self.actions)).max() or 1.0
        self.has_one_observation = self.actions is not None
        self.observation_space = symmetric_box(NORMAL_BOUND if self.are_normal else bound, (self.n_actions, self.dim))
        self.offer(self.n_actions)

    def draw_episode(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        theta = self.draw_theta(generator)
        if self.actions is not None:
            return theta, self._whole(self.actions)
        size = self.dim - self.intercept
        draws = generator.standard_normal((self.n_actions, size))
        return theta, self._whole(
            draws.clip(-NORMAL_BOUND, NORMAL_BOUND) / size**0.5 if self.are_normal else unit(draws)
        )

    def _whole(self, actions: np.ndarray) -> np.ndarray:
        return np.column_stack([actions, np.ones(len(actions))]) if self.intercept else actions

    def _plan_comeback(self, rounds: int, is_possible: bool) -> None:
        if not is_possible:
            raise ValueError("comeback_at needs arms that share nothing: pass actions='axes', and no intercept")
        self.motion = replace(self.motion, comeback_at=rounds)
        self.drifts = True


def _matrix(actions: ArrayLike) -> np.ndarray:
    matrix = checks.finite("actions", actions).copy()
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"actions must be a matrix with an action a row, got shape {matrix.shape}")
    return matrix


class FixedActionsVectorEnv(BanditVectorEnv):
    single = FixedActionsEnv
