"""Rewards of 0 or 1, from a logistic model."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any, Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.base import symmetric_box
from bandit_envs.core.finite import CLICK_NOISE, FiniteEnv, chance_of, clicked, draw_lots
from bandit_envs.core.options import ClickOptions
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv

DRAWN_FLOATS = 1 << 14  # At once. With fewer, the calls to NumPy cost more than the draws.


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

    linear = False
    intercept = True

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int = 20,
        theta_norm: float = 3.0,
        offset: float = -2.5,
        fixed: bool = False,
        **options: Unpack[ClickOptions],
    ) -> None:
        super().__init__(dim_or_default(dim, options["theta"], 10), theta_norm, noise_std=0.0, **options)
        self.n_actions = checks.integer("n_actions", n_actions)
        self.fixed = checks.flag("fixed", fixed)
        self.offset = checks.number("offset", offset, low=-100, high=100)
        self.dim += 1
        if self.fixed_theta is not None:
            self.fixed_theta = np.append(self.fixed_theta, 0.0)
        self.drawn_norm = self.theta_bound
        self.noise_std = CLICK_NOISE
        self.theta_bound = 1.0
        self.observation_space = symmetric_box(np.nextafter(1.0, 2.0), (self.n_actions, self.dim))
        self.offer(self.n_actions)

    def draw_episode(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        return self.draw_theta(generator), self.draw_rounds(generator)[0] if self.fixed else None

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        shape = max(DRAWN_FLOATS // (self.n_actions * self.dim), 1), self.n_actions, self.dim
        actions = _quick_normals(generator, shape)
        actions[..., -1] = 0.0
        actions *= 1 / np.sqrt(np.einsum("tki,tki->tk", actions, actions))[..., None]
        actions[..., -1] = 1.0
        return actions

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        return chance_of((rounds @ theta[..., None])[..., 0] + self.offset)

    def draw_noise(self, generator: np.random.Generator) -> np.ndarray:
        return draw_lots(generator)

    def reward(self, expected: Any, noise: Any) -> Any:
        return clicked(expected, noise)


def _quick_normals(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Each is one of 65,536 evenly spaced quantiles. Exact ones would take longer than all the rest of a step."""
    count = math.prod(shape)
    draws = generator.bit_generator.random_raw(-(-count // 4)).astype("<u8", copy=False).view("<u2")
    return _quantiles().take(draws[:count]).reshape(shape)


@cache
def _quantiles() -> np.ndarray:
    return np.array(list(map(NormalDist().inv_cdf, ((np.arange(1 << 16) + 0.5) / (1 << 16)).tolist())))


class ClicksVectorEnv(BanditVectorEnv):
    single = ClicksEnv
