"""A problem is pure functions of arrays. They take their namespace from their arguments, so JAX can trace them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.draws import Generator, batched, drawn

Numbers = Any  # One for a single run, and otherwise an array with one a run.


class TrueRound(NamedTuple):
    """All of a round that does not depend on the action.

    In a *stretch* of rounds, each array has the axes (rounds, runs) in front. The first is 1 if the rounds share it.
    """

    theta: Any  # None if the rewards follow from the round alone.
    drawn: Any  # What is random about the action set, such as a context.
    payoffs: Any
    sizes: Any
    noise: Any
    allowed: Any = None  # Which actions may be played. None allows all.
    level: Any = 0.0  # It is added to every action's mean.
    gain: Any = 1.0  # The mean is multiplied by it before it is paid.
    # These follow from the others.
    observation: Any = None
    best: Any = None
    optimal: Any = None  # The best action's mean, less the level.
    gap: Any = None  # The worst action's regret.


class Problem:
    """The hooks keep no state. Those that draw are written for one run, and the others take a leading axis."""

    dim: int
    added_noise_std: float
    observation_space: Any
    action_space: Any
    pays_clicks = False  # Whether a reward is 1 with the mean as its chance, and otherwise 0.
    is_logistic = False  # Whether the payoffs are that chance's log-odds.
    only_round: np.ndarray | None = None  # If every round of every episode is the same.
    # In place of `draw_round`, a problem may have this, which gives the next few rounds of one run.
    draw_rounds: Callable[..., np.ndarray] | None = None

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray | None, np.ndarray | None]:
        """An episode's θ*; and its round, if it keeps one throughout."""
        return drawn(self.draw_theta, generator), None

    @batched
    def draw_theta(self, generator: Generator) -> np.ndarray | None:
        """An episode's θ*, or None if the rewards follow from the round alone."""
        return None

    def draw_new_theta(self, generator: Generator) -> np.ndarray:
        """The θ* that follows a switch."""
        raise NotImplementedError

    def draw_round(self, generator: Generator) -> np.ndarray:
        """What is random about one action set. By default that is the matrix of the actions."""
        raise NotImplementedError(f"{type(self).__name__} needs the method draw_rounds(generator)")

    @batched
    def draw_noise(self, generator: Generator) -> np.ndarray:
        """What decides one round's reward, besides its mean."""
        return generator.random(()) if self.pays_clicks else self.added_noise_std * generator.standard_normal(())

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        """The mean reward of every action, as (rows, K), from θ* as (rows, dim) and the rounds as (rows, K, dim)."""
        return (rounds @ theta[:, :, None])[:, :, 0]

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The vector x behind each action."""
        return rounds[np.arange(len(actions)), actions]

    def reward(self, expected: Numbers, noise: Numbers) -> Numbers:
        return (noise < expected).astype(float) if self.pays_clicks else expected + noise

    def sizes(self, theta: np.ndarray) -> np.ndarray | None:
        """A number for each action, if the way in which it pays depends on more than its mean."""
        return None

    def sized_reward(self, expected: Numbers, noise: Numbers, size: Numbers) -> Numbers:
        """In place of `reward`, where there are `sizes`."""
        return expected + size * noise

    def expected_rewards(self, payoffs: np.ndarray, actions: Numbers) -> Numbers:
        """The payoff of each run's action, or of a single run's."""
        return payoffs[actions] if payoffs.ndim == 1 else payoffs[np.arange(len(actions)), actions]

    def linked(self, payoffs: Numbers) -> Numbers:
        """The mean rewards that these stand for. It rises with them, so the best action stays the best."""
        return chance_of(payoffs) if self.is_logistic else payoffs

    def best_actions(self, payoffs: np.ndarray) -> np.ndarray:
        """That of the negated payoffs is the worst."""
        return payoffs.argmax(axis=-1)

    def check_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Numbers:
        """The actions, checked to have the shape `batch`, which is empty for a single run."""
        count = int(self.action_space.n)
        return checks.indices("action", actions, count, batch) if batch else checks.index("action", actions, count)

    def checked_thetas(self, thetas: np.ndarray) -> np.ndarray:
        """The user's θ* for each run, as the hooks take it."""
        raise ValueError(f"{type(self).__name__} draws no θ* that could be replaced, so reset takes no theta")


def completed(problem: Problem, stretch: TrueRound) -> TrueRound:
    """The stretch, with what follows from its payoffs and masks."""

    def best_of(payoffs: np.ndarray) -> np.ndarray:
        if stretch.allowed is not None:
            payoffs = namespace(stretch.allowed).where(stretch.allowed, payoffs, -np.inf)
        return over_stretch(problem.best_actions, payoffs)

    best = best_of(stretch.payoffs)
    optimal = problem.linked(over_stretch(problem.expected_rewards, stretch.payoffs, best))
    least = problem.linked(over_stretch(problem.expected_rewards, stretch.payoffs, best_of(-stretch.payoffs)))
    observation = over_stretch(problem.observe, stretch.drawn)
    return stretch._replace(observation=observation, best=best, optimal=optimal, gap=optimal - least)


def outcome(problem: Problem, round_: TrueRound, actions: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The reward, the expected reward and the regret of checked actions."""
    mean = problem.linked(problem.expected_rewards(round_.payoffs, actions))
    regret = abs(round_.optimal - mean)  # On the sphere, rounding can put an action a hair above the best.
    expected = mean + round_.level
    if round_.sizes is None:
        return problem.reward(round_.gain * expected, round_.noise), expected, regret
    size = problem.expected_rewards(round_.sizes, actions)
    return problem.sized_reward(round_.gain * expected, round_.noise, size), expected, regret


def over_stretch(hook: Callable[..., Any], *arrays: np.ndarray | None) -> Any:
    """Call a hook that takes one leading axis, on arrays that have the two of a stretch."""
    axes = max(array.shape[:2] for array in arrays if array is not None)

    def flat(array: np.ndarray) -> np.ndarray:
        whole = array if array.shape[:2] == axes else namespace(array).broadcast_to(array, axes + array.shape[2:])
        return whole.reshape(-1, *array.shape[2:])

    result = hook(*[None if array is None else flat(array) for array in arrays])
    return None if result is None else result.reshape(axes + result.shape[1:])


def with_column(array: np.ndarray, value: float) -> np.ndarray:
    """The array with one more entry along its last axis."""
    xp = namespace(array)
    return xp.concat([array, xp.full((*array.shape[:-1], 1), value)], axis=-1)


def chance_of(log_odds: np.ndarray) -> np.ndarray:
    xp = namespace(log_odds)
    return 1 / (1 + xp.exp(xp.minimum(-log_odds, 700.0)))
