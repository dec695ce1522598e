"""Where an episode's θ* comes from: a prior that the user gives, or `reset`'s options."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.priors import FORMS, Prior
from bandit_common.warning import warn_outside
from bandit_envs.core.problem import Problem

PILOT_DRAWS = 1000  # Of a user's function, from which its means, its SDs and a bound are estimated.
PILOT_HEADROOM = 1.5  # S is this many times the longest of those.
OTHERS_OPTIONS = ("reset_mask", "minari_autoseed")  # Gymnasium and Minari pass these on.


class TaskPrior:
    """A user's `prior`, for a θ* of this size. With `of_rates`, every coordinate must lie between 0 and 1."""

    def __init__(self, prior: object, size: int, of_rates: bool = False) -> None:
        self.size = size
        self.of_rates = of_rates
        self.function: Callable[[np.random.Generator], Any] | None = prior if callable(prior) else None
        if self.function:
            return
        if not isinstance(prior, tuple | list):
            raise ValueError(f"prior must be {FORMS}, or a function from a generator to θ*, got {checks.brief(prior)}")
        self.form = Prior.checked(prior, size)
        if of_rates and not self.form.gives_rates:
            raise ValueError(f"the prior must give rates between 0 and 1, got {checks.brief(prior)}")

    def draw(self, generator: np.random.Generator, most: int = 1) -> np.ndarray:
        """With a row a θ*. A function is called only when its θ* is needed, so it gives one."""
        if not self.function:
            return self.form.draw(generator, (most, self.size))
        name = "the θ* that the prior gives"
        theta = checks.finite(name, self.function(generator), (self.size,))
        return (checked_rates(name, theta) if self.of_rates else theta)[None].copy()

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

    @cached_property
    def _pilot(self) -> np.ndarray:
        generator = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(PILOT_DRAWS,)))  # It is no episode's.
        return np.concatenate([self.draw(generator) for _ in range(PILOT_DRAWS)])


def checked_rates(name: str, rates: np.ndarray) -> np.ndarray:
    is_outside = (rates < 0) | (rates > 1)
    if is_outside.any():
        raise ValueError(f"{name} must hold rates between 0 and 1, got {rates[is_outside][0]:g}")
    return rates


def given_thetas(problem: Problem, options: Any, runs: int | None) -> np.ndarray | None:
    """The θ* that `reset`'s options give, with a row a run. `runs` is None for a single environment."""
    if not isinstance(options, Mapping | None):
        raise ValueError(f"options must be a dict, such as {{'theta': θ*}}, got {checks.brief(options)}")
    if not options:
        return None
    if unknown := [name for name in options if name not in ("theta", *OTHERS_OPTIONS)]:
        names = checks.listing(map(checks.brief, unknown))
        warn_outside(f"reset ignores the option {names}. The only one that it takes is 'theta'", UserWarning)
    if options.get("theta") is None:
        return None
    thetas = checks.finite("theta", options["theta"])
    if thetas.shape[:-1] not in ((), (runs,)) or not thetas.ndim:
        rows = f", or have a row for each of the {runs:,} runs" if runs else ""
        raise ValueError(f"theta must be a vector{rows}, got shape {thetas.shape}")
    return problem.checked_thetas(np.broadcast_to(thetas, (runs or 1, thetas.shape[-1])).copy())
