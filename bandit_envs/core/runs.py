"""The dynamics: independent runs of one problem, advancing in step."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from bandit_common import checks
from bandit_envs.core.draws import Draws, drawn
from bandit_envs.core.flaws import Drift, Flaw, When
from bandit_envs.core.problem import Numbers, Problem, TrueRound, completed, outcome, over_stretch

# A call to NumPy costs more than a round's arithmetic, so a stretch of rounds is worked out together.
STRETCH_FLOATS = 1 << 16  # Few enough to stay in the processor's cache.
STRETCH_ROUNDS = 256


class Flawed(Problem):
    """A problem, and the transforms that its options ask for."""

    flaws: Sequence[Flaw] = ()
    motion = Drift()

    @property
    def has_masks(self) -> bool:
        return any(not flaw.reason for flaw in self.flaws)


class Episode(NamedTuple):
    """With a row a run."""

    draws: Draws
    theta: np.ndarray | None
    round: np.ndarray | None  # If it keeps one of its own throughout.


def new_episode(problem: Flawed, draws: Draws) -> Episode:
    theta, round_ = drawn(problem.draw_episode, draws.named("episode"))
    if theta is not None:
        theta = problem.motion.thinned(theta + np.zeros((len(draws.keys), 1)), draws)  # A given θ* gets a row a run.
    return Episode(draws, theta, round_)


def new_stretch(problem: Flawed, when: When, thetas: np.ndarray | None, rounds: np.ndarray) -> TrueRound:
    """How these rounds pay under these θ*, with their noise and their flaws."""
    payoffs = over_stretch(problem.payoffs, thetas, rounds)
    sizes = None if thetas is None else over_stretch(problem.sizes, thetas)
    stretch = TrueRound(thetas, rounds, payoffs, sizes, drawn(problem.draw_noise, when.each_round.named("noise")))
    for transform, setting, _ in problem.flaws:
        stretch = transform(stretch, when, problem, setting)
    return stretch


class Runs:
    """One episode of `problem` for each key. The arrays of `round` have a row a run, unless the run `is_single`.

    Nothing drawn here depends on the actions, so any number of agents can play a round before it `advance`s.

    Args:
        thetas: they take the place of those that are drawn.
        horizon: if it is known, no round is worked out that lies past it.
    """

    def __init__(
        self,
        problem: Flawed,
        draws: Draws,
        is_single: bool = False,
        thetas: np.ndarray | None = None,
        horizon: int | None = None,
    ) -> None:
        self.problem = problem
        self.episode = new_episode(problem, draws)
        self.is_single = is_single
        self.batch = () if is_single else draws.keys.shape
        self.horizon = horizon or math.inf
        self.steps = 0
        self._draws = draws  # Of the rounds that are to come.
        self._dealt = np.empty(0), 0  # What `draw_rounds` last gave, and the number of its first round.
        self._coming = self._stretch(self.episode.theta if thetas is None else thetas)
        self.round = next(self._coming)

    @property
    def theta(self) -> np.ndarray | None:
        """This round's θ*, always with a row a run."""
        return None if self.round.theta is None else np.atleast_2d(self.round.theta)

    def advance(self) -> None:
        self.steps += 1
        following = next(self._coming, None)
        if following is None:
            self._coming = self._stretch(self.theta)
            following = next(self._coming)
        self.round = following

    def step(self, actions: Numbers) -> tuple[Numbers, dict[str, Any]]:
        """Play checked actions, and go on to the next round. Return the rewards and Gymnasium's `info`."""
        played = self.round
        if played.allowed is not None:
            checks.refuse_masked("action", actions, played.allowed)
        rewards, expected, regret = outcome(self.problem, played, actions)
        info = {
            "regret": regret,
            "expected_reward": expected,
            "optimal_reward": played.optimal + played.level,
            "optimal_action": played.best.copy() if played.best.ndim else played.best,  # Later rounds may share it.
        }
        self.advance()
        return rewards, info if played.allowed is None else info | self.announce()

    def announce(self) -> dict[str, np.ndarray]:
        """What `info` says of the coming round."""
        return {} if self.round.allowed is None else {"action_mask": self.round.allowed.astype(np.int8)}

    def allowed(self) -> np.ndarray:
        """A copy of the round's mask, which is an array even if every action is allowed."""
        return np.ones(self.round.payoffs.shape, bool) if self.round.allowed is None else self.round.allowed.copy()

    def features(self, actions: Numbers) -> np.ndarray:
        """The vector x behind each run's action, always with a row a run."""
        if self.is_single:
            return self.problem.features(self.round.drawn[None], np.asarray(actions)[None])
        return self.problem.features(self.round.drawn, actions)

    def redraw(self, draws: Draws) -> None:
        """Take what has not been shown yet from other keys: this round's noise, and the rounds after it."""
        self._draws = draws
        self.round = self.round._replace(noise=next(self._stretch(self.theta)).noise)
        self._coming = iter(())

    def keep(self, runs: np.ndarray) -> None:
        """Go on with only these runs of a batch, whose θ* must not move. Each goes as it would with the others."""
        self._draws = Draws(self._draws.keys[runs])
        theta, round_ = (None if rows is None else rows[runs] for rows in (self.theta, self.episode.round))
        self.episode = Episode(self._draws, theta, round_)
        self.batch = self._draws.keys.shape
        self._coming = self._stretch(theta)
        self.round = next(self._coming)

    def __getstate__(self) -> dict[str, object]:
        """The coming rounds can be worked out again."""
        return vars(self) | {"_coming": iter(())}

    def _stretch(self, theta: np.ndarray | None) -> Iterator[TrueRound]:
        """The next few rounds. `theta` is that of the round before."""
        problem = self.problem
        rounds = None if self.episode.round is None else self.episode.round[None]
        if problem.only_round is not None:
            rounds = np.broadcast_to(problem.only_round, (1, len(self._draws.keys), *problem.only_round.shape))
        is_still = rounds is not None and not (problem.motion or problem.has_masks)  # Only its noise takes room.
        floats = len(self._draws.keys) * (1 if is_still else math.prod(problem.observation_space.shape) + problem.dim)
        limits = STRETCH_ROUNDS, problem.motion.longest_stretch(self.steps), self.horizon + 1 - self.steps
        count = int(max(min(STRETCH_FLOATS // floats, *limits), 1))
        if rounds is None and problem.draw_rounds:
            rounds = self._dealt_rounds()[:count]
            count = len(rounds)
        numbers = np.arange(self.steps, self.steps + count)
        when = When(numbers[:, None], self._draws.named("rounds").at(numbers), self.episode.draws)
        if rounds is None:
            rounds = drawn(problem.draw_round, when.each_round.named("round"))
        thetas = None if theta is None else problem.motion.path(theta, when, problem)
        stretch = completed(problem, new_stretch(problem, when, thetas, rounds))
        fields = [self._by_round(field, count) for field in stretch]
        return map(TrueRound._make, zip(*fields, strict=True))

    def _dealt_rounds(self) -> np.ndarray:
        """What is left of those that `draw_rounds` gave together."""
        rounds, first = self._dealt
        if self.steps == first + len(rounds):
            assert self.problem.draw_rounds
            dealt = drawn(self.problem.draw_rounds, self._draws.named("dealt").at(np.array([self.steps])))
            rounds, first = self._dealt = dealt[0].swapaxes(0, 1), self.steps
        return rounds[self.steps - first :]

    def _by_round(self, field: np.ndarray | float | None, count: int) -> Iterator[object]:
        if not isinstance(field, np.ndarray):
            return repeat(field, count)
        rows = field[:, 0] if self.is_single else field
        return repeat(rows[0], count) if len(rows) == 1 else iter(rows)
