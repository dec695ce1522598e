"""What the synthetic problems share: a θ* that is given, or drawn at each reset."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import unit
from bandit_common.priors import FORMS, Prior
from bandit_envs.core.draws import Draws, Generator, batched, drawn
from bandit_envs.core.env import MAX_DIM, BanditEnv
from bandit_envs.core.flaws import Drift
from bandit_envs.core.problem import with_column

PILOT_DRAWS = 1000  # Of a user's function, from which its means, its SDs and a bound are estimated.
PILOT_HEADROOM = 1.5  # S is this many times the longest of those.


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

    intercept = False  # Whether each action ends in a constant 1, which `dim` then counts. θ* has a 0 there.
    has_rates = False  # Whether each coordinate of θ* is an arm's chance of paying 1.

    def __init__(
        self,
        dim: int,
        theta_norm: float,
        theta: ArrayLike | None = None,
        noise_std: float | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        named = {"theta": theta, "noise_std": noise_std, "render_mode": render_mode}
        options |= {name: value for name, value in named.items() if value is not None}
        self.theta_size = dim = checks.integer("dim", dim, high=MAX_DIM)  # As the user gives it, with no intercept.
        prior, sparsity = options.get("prior"), options.get("sparsity")
        self.task_prior = None if prior is None else TaskPrior(prior, dim, self.has_rates)
        self.fixed_theta = (
            None if theta is None else self.checked_thetas(checks.finite("theta", theta, (dim,))[None])[0]
        )
        if theta is not None and sparsity is not None:
            raise ValueError("sparsity is for a drawn θ*. Pass theta or sparsity, not both")
        sparsity = None if sparsity is None else checks.integer("sparsity", sparsity, high=dim)
        self.motion = Drift(options.get("switch_every"), options.get("drift", 0.0), sparsity)
        self.redraws_theta = theta is None
        self.drawn_norm = self.true_bound(checks.number("theta_norm", theta_norm, strict=True))
        super().__init__(dim + self.intercept, self.drawn_norm, options)

    def true_bound(self, theta_norm: float) -> float:
        length = 0.0 if self.fixed_theta is None else float(np.linalg.norm(self.fixed_theta))
        return max(length, self.task_prior.bound()) if self.task_prior else length or theta_norm

    @property
    def declared_prior(self) -> tuple[str, Any, Any] | None:
        """What an agent may be told of θ*: a Beta or a normal with the means and SDs of the user's `prior`."""
        return self.task_prior.declared(self.intercept) if self.task_prior and self.linear else None

    def checked_thetas(self, thetas: np.ndarray) -> np.ndarray:
        """With an intercept, θ* may be as `theta` is given, or as the environment shows it."""
        size = self.theta_size
        if thetas.shape[1] not in (size, size + self.intercept):
            raise ValueError(f"theta must have {size:,} numbers, got {thetas.shape[1]:,}")
        if self.has_rates:
            checked_rates("theta", thetas)
        return np.pad(thetas, ((0, 0), (0, size + self.intercept - thetas.shape[1])))

    @batched
    def draw_theta(self, generator: Generator) -> np.ndarray:
        return drawn(self.draw_new_theta, generator) if self.fixed_theta is None else self.fixed_theta

    @batched
    def draw_new_theta(self, generator: Generator) -> np.ndarray:
        theta = drawn(self.task_prior.draw if self.task_prior else self.draw_from_prior, generator)
        return with_column(theta, 0.0) if self.intercept else theta

    @batched
    def draw_from_prior(self, generator: Generator) -> np.ndarray:
        """θ*, unless the user gives a prior."""
        return unit(generator.standard_normal(self.theta_size), self.drawn_norm)


class TaskPrior:
    """A user's `prior`, for a θ* of this size. With `of_rates`, every coordinate must lie between 0 and 1."""

    def __init__(self, prior: object, size: int, of_rates: bool = False) -> None:
        self.size = size
        self.of_rates = of_rates
        self.function: Callable[[np.random.Generator], ArrayLike] | None = prior if callable(prior) else None
        if self.function:
            return
        if not isinstance(prior, tuple | list):
            raise ValueError(f"prior must be {FORMS}, or a function from a generator to θ*, got {checks.brief(prior)}")
        self.form = Prior.checked(prior, size)
        if of_rates and not self.form.gives_rates:
            raise ValueError(f"the prior must give rates between 0 and 1, got {checks.brief(prior)}")

    @batched
    def draw(self, generator: Generator) -> np.ndarray:
        if self.function:
            return drawn(self._call, generator)
        kind, first, second = self.form
        if kind == "beta":
            return generator.beta(first, second, self.size)
        if kind == "uniform":
            return first + (second - first) * generator.random(self.size)
        return first + second * generator.standard_normal(self.size)

    def bound(self) -> float:
        """S. For a function it is only an estimate."""
        if self.function:
            return PILOT_HEADROOM * float(np.linalg.norm(self._pilot, axis=1).max()) or 1.0
        return self.form.bound(self.size)

    def declared(self, has_intercept: bool) -> tuple[str, Any, Any] | None:
        """What agents are told. A function that always gives the same θ* would give it away, and so tells nothing."""
        if self.function and not np.ptp(self._pilot, axis=0).any():
            return None
        form = Prior("normal", self._pilot.mean(axis=0), self._pilot.std(axis=0)) if self.function else self.form
        if has_intercept:
            mean, sd = (np.append(np.broadcast_to(part, self.size), 0.0) for part in (form.mean, form.sd))
            form = Prior("normal", mean, sd)
        return form.conjugate(self.of_rates)

    def _call(self, generator: Any) -> np.ndarray:
        assert self.function
        if isinstance(generator, Draws):  # JAX is tracing it, so it has no values to check. The pilot had.
            traced: Any = self.function(generator)  # type: ignore[arg-type]
            if not generator.used and np.ptp(self._pilot, axis=0).any():
                raise TypeError("it must draw from the generator that it is given")
            return traced
        name = "the θ* that the prior gives"
        theta = checks.finite(name, self.function(generator), (self.size,)).copy()
        return checked_rates(name, theta) if self.of_rates else theta

    @cached_property
    def _pilot(self) -> np.ndarray:
        generator = np.random.default_rng(PILOT_DRAWS)
        return np.array([self._call(generator) for _ in range(PILOT_DRAWS)])


def checked_rates(name: str, rates: np.ndarray) -> np.ndarray:
    is_outside = (rates < 0) | (rates > 1)
    if is_outside.any():
        raise ValueError(f"{name} must hold rates between 0 and 1, got {rates[is_outside][0]:g}")
    return rates


def dim_or_default(dim: int | None, theta: ArrayLike | None, default: int) -> int:
    if dim is not None:
        return dim
    return default if theta is None else checks.floats("theta", theta).size
