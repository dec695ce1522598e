"""What the synthetic problems share: a θ* that is given, or drawn at each reset."""

from dataclasses import replace
from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.vectors import unit
from bandit_envs.core.base import MAX_DIM, BanditEnv


class SyntheticEnv(BanditEnv):
    """A problem whose θ* is `theta` if given, and otherwise uniform on the sphere of radius `theta_norm`.

    To make one of your own, set its spaces and write `draw_rounds`, which gives a stretch of rounds' action sets.

    Args:
        dim: the length of an action's features.
        theta_norm: ‖θ*‖, unless `theta` is given.

    >>> import gymnasium as gym
    >>> class Corners(SyntheticEnv):
    ...     def __init__(self, **options):
    ...         super().__init__(4, theta_norm=1.0, **options)
    ...         self.observation_space = gym.spaces.Box(-1, 1, (5, 4), np.float64)
    ...         self.action_space = gym.spaces.Discrete(5)
    ...
    ...     def draw_rounds(self, generator):
    ...         return generator.choice([-1.0, 1.0], (64, 5, 4))
    >>> Corners().reset(seed=0)[0].shape
    (5, 4)
    """

    intercept = False  # Whether each action ends in a constant 1. A drawn θ* has a 0 there.

    def __init__(
        self,
        dim: int,
        theta_norm: float,
        theta: Any = None,
        noise_std: float = 1.0,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        dim = checks.integer("dim", dim, high=MAX_DIM)
        theta_bound = checks.number("theta_norm", theta_norm, strict=True)
        self.fixed_theta = None if theta is None else checks.finite("theta", theta, (dim,)).copy()
        if self.fixed_theta is not None and options.get("sparsity") is not None:
            raise ValueError("sparsity is for a drawn θ*. Pass theta or sparsity, not both")
        if self.fixed_theta is not None and self.fixed_theta.any():
            theta_bound = float(np.linalg.norm(self.fixed_theta))
        super().__init__(dim, theta_bound, noise_std, render_mode, **options)

    def move(self, switch_every: int | None, drift: float) -> None:
        """Let θ* change during an episode. `theta` is then only where it starts."""
        self.motion = replace(self.motion, switch_every=switch_every, step=drift)
        self.drifts = bool(self.motion)

    def draw_theta(self, generator: np.random.Generator) -> np.ndarray:
        return self.draw_from_prior(generator) if self.fixed_theta is None else self.fixed_theta

    def draw_from_prior(self, generator: np.random.Generator) -> np.ndarray:
        theta = unit(generator.standard_normal(self.dim - self.intercept), self.drawn_norm or self.theta_bound)
        return np.append(theta, 0.0) if self.intercept else theta


def dim_or_default(dim: int | None, theta: Any, default: int) -> int:
    if dim is not None:
        return dim
    return default if theta is None else checks.floats("theta", theta).size
