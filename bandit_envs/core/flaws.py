"""Ways to break the assumptions behind every regret bound. Each is a pure transform of θ*, or of a stretch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace, unit
from bandit_envs.core.draws import Draws, drawn
from bandit_envs.core.problem import Problem, TrueRound, over_stretch

STUDENT_DEGREES = 1.5  # The mean exists, and the variance does not.
OUTLIER_SHARE, OUTLIER_WIDTH = 0.02, 50.0
SEASON_ROUNDS = 500  # The period of the shared level.


class When(NamedTuple):
    """Where a stretch lies, and what may be drawn for it."""

    rounds: np.ndarray  # Their numbers, from 0, as a column.
    each_round: Draws
    each_run: Draws  # These are the same throughout the episode.


def masks(stretch: TrueRound, when: When, problem: Problem, share: float) -> TrueRound:
    """Offer each action with this probability. The luckiest is always offered, so that no round is left with none."""
    lots = when.each_round.named("masks").random(int(problem.action_space.n))
    return stretch._replace(allowed=(lots < share) | (lots == lots.min(axis=-1, keepdims=True)))


def student_noise(stretch: TrueRound, when: When, problem: Problem, degrees: float) -> TrueRound:
    """By Bailey's (1994) method."""
    lots = when.each_round.named("tails").random(2)
    radii = (degrees * (lots[..., 0] ** (-2 / degrees) - 1)) ** 0.5
    return stretch._replace(noise=problem.added_noise_std * radii * namespace(lots).cos(2 * math.pi * lots[..., 1]))


def outliers(stretch: TrueRound, when: When, problem: Problem, share: float) -> TrueRound:
    draws = when.each_round.named("tails")
    extra = OUTLIER_WIDTH * problem.added_noise_std * draws.standard_normal()
    return stretch._replace(noise=stretch.noise + extra * (draws.random() < share))


def corruption(stretch: TrueRound, when: When, problem: Problem, rounds: int) -> TrueRound:
    return stretch._replace(gain=stretch.gain * (1.0 - 2.0 * (when.rounds < rounds)))


def curve(stretch: TrueRound, when: When, problem: Problem, height: float) -> TrueRound:
    """Add ⟨x, u⟩², for a hidden unit vector u, less its average over the unit vectors."""
    axes = unit(when.each_run.named("curve").standard_normal(problem.dim))
    projections = over_stretch(problem.payoffs, axes[None], stretch.drawn)
    return stretch._replace(payoffs=stretch.payoffs + height * (projections**2 - 1 / problem.dim))


def seasons(stretch: TrueRound, when: When, problem: Problem, height: float) -> TrueRound:
    return stretch._replace(level=height * namespace(when.rounds).sin(2 * math.pi * when.rounds / SEASON_ROUNDS))


def scale(stretch: TrueRound, when: When, problem: Problem, ends: tuple[float, float]) -> TrueRound:
    """Multiply each run's rewards by a factor whose logarithm is uniform."""
    low, high = ends
    factors = low * (high / low) ** when.each_run.named("scale").random()[None]
    return stretch._replace(gain=stretch.gain * factors, noise=stretch.noise * factors)


class Flaw(NamedTuple):
    transform: Callable[..., TrueRound]
    setting: object  # Its last argument.
    reason: str  # Why no bound holds with it. Masks have none.


def flaws_from(options: Mapping[str, object]) -> list[Flaw]:
    """Those that a problem's options ask for, in the order in which they apply."""
    availability = checks.share("availability", options.get("availability", 1.0))
    noise = checks.one_of("noise", options.get("noise", "gaussian"), ("gaussian", "student", "outliers"))
    corrupted = checks.integer("corrupted_rounds", options.get("corrupted_rounds", 0), low=0)
    bend = checks.number("misspecification", options.get("misspecification", 0.0), high=1e9)
    height = checks.number("seasons", options.get("seasons", 0.0), high=1e9)
    ends = options.get("reward_scale")
    ends = None if ends is None else checks.rising_pair("reward_scale", ends, low=1e-9, high=1e9)
    offered = [
        (availability < 1, Flaw(masks, availability, "")),
        (noise == "student", Flaw(student_noise, STUDENT_DEGREES, "the noise has heavy tails")),
        (noise == "outliers", Flaw(outliers, OUTLIER_SHARE, "some rewards are outliers")),
        (corrupted, Flaw(corruption, corrupted, "the first rewards are corrupted")),
        (bend, Flaw(curve, bend, "the mean reward is not linear")),
        (height, Flaw(seasons, height, "all rewards rise and fall together")),
        (ends, Flaw(scale, ends, "the rewards' scale is drawn at each reset")),
    ]
    return [flaw for is_asked, flaw in offered if is_asked]


@dataclass
class Drift:
    """θ* is drawn anew every `switch_every` rounds. In the others, each coordinate takes a normal step of SD `step`.

    With `sparsity`, every draw keeps that many of its coordinates, and only those take steps.
    After `comeback_at` rounds, the least coordinate becomes the greatest, by the SD of them all.
    """

    switch_every: int | None = None
    step: float = 0.0
    sparsity: int | None = None
    comeback_at: int | None = None

    def __post_init__(self) -> None:
        if self.switch_every is not None:
            self.switch_every = checks.integer("switch_every", self.switch_every, high=10**18)
        self.step = checks.number("drift", self.step, high=1e9)
        if self.comeback_at is not None:
            self.comeback_at = checks.integer("comeback_at", self.comeback_at, high=10**18)

    def __bool__(self) -> bool:
        return bool(self.switch_every or self.step or self.comeback_at)

    def longest_stretch(self, first: int) -> float:
        """θ* may jump only in a stretch's first round."""
        until_switch = self.switch_every - first % self.switch_every if self.switch_every else math.inf
        return min(
            until_switch, self.comeback_at - first if self.comeback_at and first < self.comeback_at else math.inf
        )

    def thinned(self, theta: np.ndarray, draws: Draws) -> np.ndarray:
        """A sparse θ* that is as long as `theta`."""
        if self.sparsity is None:
            return theta
        lots = draws.named("sparsity").random(theta.shape[-1]) + (theta == 0)
        xp = namespace(lots)
        thin = xp.where(lots <= xp.sort(lots, axis=-1)[..., self.sparsity - 1, None], theta, 0.0)
        return unit(thin) * xp.linalg.vector_norm(theta, axis=-1, keepdims=True)

    def path(self, before: np.ndarray, when: When, problem: Problem) -> np.ndarray:
        """θ* in each round of a stretch, from that of the round `before` it."""
        first = when.rounds[0, 0]
        xp = namespace(when.rounds)

        def steps(theta: np.ndarray) -> np.ndarray:
            return self.step * normals * (theta != 0 if self.sparsity else 1.0)

        def switched() -> np.ndarray:
            draws = when.each_run.named("switches").at(when.rounds[0])
            return self.thinned(drawn(problem.draw_new_theta, draws), draws)

        def come_back() -> np.ndarray:
            is_worst = theta == theta.min(axis=-1, keepdims=True)
            top = theta.max(axis=-1, keepdims=True) + theta.std(axis=-1, keepdims=True)
            return xp.where(is_worst & (is_worst.cumsum(axis=-1) == 1), top, theta)

        theta = before[None]
        if self.step:
            normals = when.each_round.named("drift").standard_normal(before.shape[-1])
            theta = theta + steps(theta)[:1] * (first > 0)
        if self.switch_every:
            theta = _if((first > 0) & (first % self.switch_every == 0), switched, theta)
        if self.comeback_at:
            theta = _if(first == self.comeback_at, come_back, theta)
        return xp.concat([theta, steps(theta)[1:]]).cumsum(axis=0) if self.step else theta


def _if(condition: np.bool_, changed: Callable[[], np.ndarray], otherwise: np.ndarray) -> np.ndarray:
    """A condition that is being traced is not known yet, so then both sides are worked out."""
    if isinstance(condition, np.bool_):
        return changed() if condition else otherwise
    return namespace(condition).where(condition, changed(), otherwise)
