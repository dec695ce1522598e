"""What the synthetic problems share: a θ* that is given, or drawn at each reset."""

from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.vectors import unit
from bandit_envs.core.base import MAX_DIM, BanditEnv
from bandit_envs.core.tasks import TaskPrior


class SyntheticEnv(BanditEnv):
    """A problem whose θ* is `theta` if given, or from `prior`, or else uniform on the sphere of radius `theta_norm`.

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
    has_rates = False  # Whether each coordinate of θ* is an arm's chance of paying 1.
    task_prior: TaskPrior | None = None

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
        self.theta_size = dim  # As the user gives it, with no intercept.
        prior = options.pop("prior", None)
        self.task_prior = None if prior is None else TaskPrior(prior, dim, self.has_rates)
        self.fixed_theta = None if theta is None else checks.finite("theta", theta, (dim,)).copy()
        if self.fixed_theta is not None and options.get("sparsity") is not None:
            raise ValueError("sparsity is for a drawn θ*. Pass theta or sparsity, not both")
        self.redraws_theta = theta is None
        theta_bound, true_noise_std = self.true_bounds(checks.number("theta_norm", theta_norm, strict=True), noise_std)
        super().__init__(dim, theta_bound, true_noise_std, render_mode, **options)

    def true_bounds(self, theta_norm: float, noise_std: float) -> tuple[float, float]:
        """S and R."""
        length = 0.0 if self.fixed_theta is None else float(np.linalg.norm(self.fixed_theta))
        return max(length, self.task_prior.bound()) if self.task_prior else length or theta_norm, noise_std

    @property
    def declared_prior(self) -> tuple[str, Any, Any] | None:
        """What an agent may be told of θ*: a Beta or a normal with the means and SDs of the user's `prior`."""
        return self.task_prior.declared(self.intercept) if self.task_prior and self.linear else None

    def checked_thetas(self, thetas: np.ndarray) -> np.ndarray:
        """With an intercept, θ* may be as `theta` is given, or as the environment shows it."""
        size = self.theta_size
        if thetas.shape[1] not in (size, size + self.intercept):
            raise ValueError(f"theta must have {size:,} numbers, got {thetas.shape[1]:,}")
        return np.pad(thetas, ((0, 0), (0, size + self.intercept - thetas.shape[1])))

    def draw_theta(self, generator: np.random.Generator) -> np.ndarray:
        return self.draw_new_theta(generator) if self.fixed_theta is None else self.fixed_theta

    def draw_new_theta(self, generator: np.random.Generator) -> np.ndarray:
        if not self.task_prior:
            return self.draw_from_prior(generator)
        return np.append(self.task_prior.draw(generator), [0.0] * self.intercept)

    def draw_from_prior(self, generator: np.random.Generator) -> np.ndarray:
        theta = unit(generator.standard_normal(self.dim - self.intercept), self.drawn_norm or self.theta_bound)
        return np.append(theta, 0.0) if self.intercept else theta


def dim_or_default(dim: int | None, theta: Any, default: int) -> int:
    if dim is not None:
        return dim
    return default if theta is None else checks.floats("theta", theta).size
