"""Any unit vector is an action."""

from typing import Unpack

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import namespace, unit
from bandit_envs.core.env import (
    DECLARED_OPTIONS,
    NOISE_OPTIONS,
    THETA_OPTIONS,
    Options,
)
from bandit_envs.core.problem import Numbers
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv


class SphereEnv(SyntheticEnv):
    """The linear bandit on the unit sphere.

    Observation: `[1.0]`, the radius of the action set.
    Action: a `(dim,)` vector, which the environment scales to length 1. Zero plays nothing.
    Reward: ⟨x, θ*⟩ plus noise. The episode is truncated after 2,500 rounds.

    Args:
        dim: the dimension; by default 10, or the length of `theta`.
        theta_norm: ‖θ*‖, when each reset draws a new θ*.
    """

    unit_sphere = True
    only_round = np.ones(1)
    # With a curved mean, its best action would have no formula.
    takes = (*THETA_OPTIONS, *NOISE_OPTIONS, *DECLARED_OPTIONS, "rewards", "render_mode")

    def __init__(self, *, dim: int | None = None, theta_norm: float = 10.0, **options: Unpack[Options]) -> None:
        super().__init__(dim_or_default(dim, options.get("theta"), 10), theta_norm, **options)
        self.observation_space = gym.spaces.Box(0.0, 1.0, (1,), np.float64)
        self.action_space = gym.spaces.Box(-1.0, 1.0, (self.dim,), np.float32)

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        """The expected reward of each axis, from which every other action's follows."""
        return theta

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return actions

    def check_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
        return checks.directions("action", actions, (*batch, self.dim))

    def expected_rewards(self, payoffs: np.ndarray, actions: np.ndarray) -> Numbers:
        return namespace(actions).vecdot(payoffs, actions)

    def best_actions(self, payoffs: np.ndarray) -> np.ndarray:
        return unit(payoffs)


class SphereVectorEnv(BanditVectorEnv):
    single = SphereEnv
