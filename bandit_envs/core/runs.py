"""The dynamics: independent runs of one problem, advancing in step."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.lookahead import Lookahead
from bandit_common.vectors import unit
from bandit_envs.core.problem import Problem

Generators = Sequence[np.random.Generator]
RENDERED_ROUNDS = 200
STRETCH_FLOATS = 1 << 16  # Small enough to stay in the processor's cache.


class Stretch(NamedTuple):
    """Rounds that are worked out together, since a call to NumPy costs more than a round's arithmetic."""

    rounds: np.ndarray
    observations: np.ndarray
    noise: np.ndarray
    payoffs: np.ndarray
    best_actions: np.ndarray
    optimal: np.ndarray
    masks: np.ndarray | None = None
    sizes: np.ndarray | None = None


class Ahead(NamedTuple):
    """Draws that outlast an episode, so that a reset need not call each run's generator."""

    thetas: Lookahead
    noise: Lookahead


class Repeated:
    """In place of a `Lookahead`, where each run has one round for its whole episode."""

    def __init__(self, rounds: np.ndarray) -> None:
        self.rounds = rounds

    def available(self) -> int:
        return STRETCH_FLOATS

    def take_many(self, count: int) -> np.ndarray:
        return np.broadcast_to(self.rounds, (count, *self.rounds.shape))


class Runs:
    """One episode of `problem` for each generator. Arrays have a row a run, unless the run `is_single`.

    Nothing drawn here depends on the actions, so any number of agents can `play` a round before it `advance`s.
    """

    _has_seasons = False
    _scales: Any = None  # What each run's rewards are multiplied by.
    _ahead: Ahead | None = None
    _gaps: np.ndarray | None = None  # Of the stretch's rounds, once they are asked for.
    _is_still = False  # Whether only the noise differs from round to round.

    def __init__(
        self,
        problem: Problem,
        generators: Generators,
        is_single: bool = False,
        thetas: np.ndarray | None = None,
        earlier: "Runs | None" = None,
    ) -> None:
        """`thetas` take the place of those that are drawn. `earlier` is the episode before, which ends now."""
        self.problem = problem
        self.count = len(generators)
        self.is_single = is_single
        self._first = 0  # The number of the stretch's first round.
        self._length = 0  # How many rounds the stretch has.
        self.steps = 0
        self.total_regret = np.zeros(self.count)
        self.recent_regret: deque[Any] = deque(maxlen=RENDERED_ROUNDS)
        self.last_played: tuple[np.ndarray, Any, Any] | None = None
        drawn, streams = self._draw_ahead(generators, earlier) if problem.draws_ahead else self._draw_afresh(generators)

        motion, flaws = problem.motion, problem.flaws
        self._offers, self._moves, self._tails, curves, supports, scales = _streams_of_options(
            streams,
            problem.availability < 1,
            motion,
            flaws.has_tails,
            flaws.misspecification,
            motion.sparsity,
            flaws.reward_scale,
        )
        if thetas is None and drawn is not None:
            thetas = np.array(list(map(motion.thinned, drawn, supports))) if supports else drawn
        self._thetas = None if thetas is None else thetas[None]  # For each round of the stretch, or all.
        self._curve_axes = np.array([unit(stream.standard_normal(problem.dim)) for stream in curves])
        self._corrupted = flaws.corrupted_rounds
        self._has_seasons = bool(flaws.seasons)
        if scales:
            factors = np.array([flaws.draw_scale(stream) for stream in scales])
            self._scales = factors[0] if is_single else factors

        floats_a_round = self.count * (math.prod(problem.observation_space.shape) + problem.dim)
        self._most = max(STRETCH_FLOATS // floats_a_round, 1)  # Rounds in a stretch.
        self._is_still = self.repeats_its_round and not (self._moves or self._offers)
        self._start_stretch(most=1)  # An episode may be reset at once.

    @property
    def repeats_its_round(self) -> bool:
        """Whether each run shows the same observation throughout the episode."""
        return isinstance(self._rounds, Repeated)

    @property
    def theta(self) -> np.ndarray | None:
        """This round's θ*, always with a row a run."""
        return None if self._thetas is None else self._thetas[self._at % len(self._thetas)]

    @property
    def observation(self) -> np.ndarray:
        """This round's observation, which must not be changed. `observe` gives a copy."""
        return self._stretch.observations[self._row]

    @property
    def payoffs(self) -> np.ndarray:
        return self._stretch.payoffs[self._row]

    @property
    def best_actions(self) -> Any:
        return self._stretch.best_actions[self._row]

    @property
    def mask(self) -> np.ndarray | None:
        """Which actions this round allows, or None if every round allows all."""
        return None if self._stretch.masks is None else self._stretch.masks[self._row]

    def allowed(self) -> np.ndarray:
        """A copy of `mask`, which is an array even if every action is allowed."""
        return np.ones(self.payoffs.shape, bool) if self.mask is None else self.mask.copy()

    def announce(self) -> dict[str, Any]:
        """What `info` says of the coming round."""
        return {} if self.mask is None else {"action_mask": self.mask.astype(np.int8)}

    def opening(self) -> dict[str, Any]:
        """The `info` of a single run's reset. Minari needs the keys of a step's, though no round has been played."""
        best = self.best_actions
        no_action = np.zeros_like(best) if best.ndim else np.int64(-1)
        zeros = dict.fromkeys(("regret", "expected_reward", "optimal_reward"), np.float64(0))
        return zeros | {"optimal_action": no_action} | self.announce()

    def observe(self) -> np.ndarray:
        return self._stretch.observations[self._row].copy()

    def advance(self) -> None:
        self._at += 1
        if self._at == self._length:
            self._start_stretch(self._most)

    def play(self, actions: ArrayLike) -> tuple[Any, Any, Any]:
        """The reward, expected reward and regret of checked actions in this round."""
        stretch, at, row = self._stretch, self._at, self._row
        expected = self.problem.expected_rewards(stretch.payoffs[row], actions)
        shortfall = stretch.optimal[row] - expected
        # On the sphere, rounding can put a near-perfect action a hair above the optimum.
        regret = shortfall if self.is_single and shortfall >= 0 else np.maximum(shortfall, 0.0)
        if self._has_seasons:
            expected = expected + self._level()
        paid = -expected if self._first + at < self._corrupted else expected
        if stretch.sizes is None:
            reward = self.problem.reward(paid, stretch.noise[at])
        else:
            size = self.problem.expected_rewards(stretch.sizes[row], actions)
            reward = self.problem.sized_reward(paid, stretch.noise[at], size)
        return reward if self._scales is None else self._scales * reward, expected, regret

    def gaps(self) -> Any:
        """The regret of this round's worst action."""
        if self._gaps is None:  # For the whole stretch, which costs little more than one round.
            stretch = self._stretch
            payoffs = stretch.payoffs.reshape(stretch.optimal.size, -1)
            worst = self._best(-payoffs, None if stretch.masks is None else stretch.masks.reshape(payoffs.shape))
            least = self.problem.expected_rewards(payoffs, worst).reshape(stretch.optimal.shape)
            self._gaps = np.maximum(stretch.optimal - least, 0.0)
        return self._gaps[self._row]

    def features(self, actions: Any = None) -> np.ndarray:
        """The vector x behind each run's action, by default its best. These always have a row a run."""
        rounds = self._stretch.rounds[self._row]
        actions = self.best_actions if actions is None else actions
        if self.is_single:
            rounds = rounds[None]
            actions = np.asarray(actions)[None]
        return self.problem.features(rounds, actions)

    def step(self, actions: ArrayLike) -> tuple[Any, dict[str, Any]]:
        """Play this round and go on to the next. Return the reward and Gymnasium's `info`."""
        if self._offers:
            checks.refuse_masked("action", actions, self.allowed())
        rewards, expected, regret = self.play(actions)
        row = self._row
        optimal, best = self._stretch.optimal[row], self._stretch.best_actions[row]
        if best.ndim:  # These are views of what later rounds may show too.
            optimal, best = optimal.copy(), best.copy()
        if self._has_seasons:
            optimal = optimal + self._level()
        info = {"regret": regret, "expected_reward": expected, "optimal_reward": optimal, "optimal_action": best}
        if self.problem.render_mode is not None:
            self.total_regret = self.total_regret + regret
            self.recent_regret.append(regret.copy())
            self.last_played = self.payoffs, self.best_actions, actions
        self.steps += 1
        self.advance()
        if self._offers:
            info |= self.announce()
        return rewards, info

    @property
    def _row(self) -> int:
        """This round's place in the stretch. A still problem's stretch has one round, and noise for many."""
        return 0 if self._is_still else self._at

    def _level(self) -> float:
        return self.problem.flaws.level(self._first + self._at)

    def _draw_afresh(self, generators: Generators) -> tuple[np.ndarray | None, Generators]:
        """Start each run's rounds and noise on a new stream. Return the θ* that were drawn, and those streams."""
        problem = self.problem
        drawn, fixed = zip(*map(problem.draw_episode, generators), strict=True)
        streams = _new_streams(generators)
        self._rounds = Lookahead(streams, problem.draw_rounds) if fixed[0] is None else Repeated(np.array(fixed))
        self._noise = Lookahead(streams, problem.draw_noise)
        return None if drawn[0] is None else np.array(drawn), streams

    def _draw_ahead(self, generators: Generators, earlier: "Runs | None") -> tuple[np.ndarray, Generators]:
        """Like `_draw_afresh`, but go on with the `earlier` episode's draws, if it had these generators."""
        problem = self.problem
        ahead = earlier and earlier._ahead  # noqa: SLF001
        if not (earlier and ahead and ahead.noise.generators == generators):
            earlier = None
            ahead = Ahead(Lookahead(generators, problem.draw_thetas), Lookahead(generators, problem.draw_noise))
        drawn = ahead.thetas.take()  # First, since a user's prior may fail.
        if earlier:  # How much of the noise it took beyond its last round depends on the number of runs.
            ahead.noise.put_back(earlier._length - earlier._at)  # noqa: SLF001
        self._ahead, self._noise = ahead, ahead.noise
        self._rounds = Repeated(np.ones((self.count, 1)))
        return drawn, generators

    def _start_stretch(self, most: int) -> None:
        is_first = not self._length
        self._first += self._length
        # Rounds and noise share a stream, so neither is drawn before a round needs it, and rounds are drawn first.
        length = min(self._rounds.available(), self._noise.available(), STRETCH_FLOATS if self._is_still else most)
        if is_first or not self._is_still:
            self._stretch = self._worked_out(1 if self._is_still else length)
            self._gaps = None
        noise = self._draw_noise(length)
        self._stretch = self._stretch._replace(noise=noise[:, 0] if self.is_single else noise)
        self._at = 0
        self._length = length

    def _worked_out(self, length: int) -> Stretch:
        """The next rounds, without their noise."""
        problem = self.problem
        rounds = self._rounds.take_many(length)
        rounds = rounds.reshape(-1, *rounds.shape[2:])
        thetas = self._draw_thetas(length)
        if self.repeats_its_round and not self._moves and length > 1:
            payoffs = np.tile(self._payoffs(self._draw_thetas(1), rounds[: self.count]), (length, 1))
        else:
            payoffs = self._payoffs(thetas, rounds)
        masks = self._draw_masks(length)
        best = self._best(payoffs, masks)
        optimal = problem.expected_rewards(payoffs, best)
        parts: list[Any] = [rounds, problem.observe(rounds), None, payoffs, best, optimal, masks, problem.sizes(thetas)]
        if not self.is_single:
            parts = [part if part is None else part.reshape(length, self.count, *part.shape[1:]) for part in parts]
        return Stretch(*parts)

    def _payoffs(self, thetas: np.ndarray | None, rounds: np.ndarray) -> np.ndarray:
        problem = self.problem
        payoffs = problem.payoffs(thetas, rounds)
        if not len(self._curve_axes):
            return payoffs
        projections = problem.payoffs(np.tile(self._curve_axes, (len(rounds) // self.count, 1)), rounds)
        return payoffs + problem.flaws.curve(projections, problem.dim)

    def _draw_thetas(self, length: int) -> np.ndarray | None:
        if self._thetas is None:
            return None
        if not self._moves:
            return self._thetas[0] if length == 1 else np.tile(self._thetas[0], (length, 1))
        rounds = range(self._first, self._first + length)
        problem = self.problem
        starts = zip(self._thetas[-1], self._moves, strict=True)
        paths = [problem.motion.path(theta, rounds, stream, problem.draw_new_theta) for theta, stream in starts]
        self._thetas = np.stack(paths, axis=1)
        return self._thetas.reshape(length * self.count, -1)

    def _draw_noise(self, length: int) -> np.ndarray:
        noise = self._noise.take_many(length)
        problem = self.problem
        if not (self._tails and problem.added_noise_std):
            return noise
        runs = map(problem.flaws.with_tails, noise.T / problem.added_noise_std, self._tails)
        return problem.added_noise_std * np.stack(list(runs), axis=1)

    def _draw_masks(self, length: int) -> np.ndarray | None:
        if not self._offers:
            return None
        count = self.problem.action_space.n
        draws = np.stack([stream.random((length, count)) for stream in self._offers], axis=1).reshape(-1, count)
        is_luckiest = draws == draws.min(axis=1, keepdims=True)  # So that no round is left with no action.
        return (draws < self.problem.availability) | is_luckiest

    def _best(self, payoffs: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        return self.problem.best_actions(payoffs if masks is None else np.where(masks, payoffs, -np.inf))


def _new_streams(generators: Generators) -> Generators:
    """Example 1 spends much of its time on normals, which SFC64 draws faster than Gymnasium's PCG64.

    Each is seeded by two numbers below 2⁶³. To draw their bits and pass those as words gives the same streams as the
    plain way, and saves a third of a reset.
    """
    if all(type(one.bit_generator) is np.random.PCG64 for one in generators):
        seeds: Any = np.array([one.bit_generator.random_raw(2) for one in generators]) >> np.uint64(1)
        if (seeds >= 2**32).all():  # NumPy makes a single word of a smaller number.
            seeds = seeds.astype("<u8").view("<u4").astype(np.uint32)
    else:
        seeds = [one.integers(2**63, size=2) for one in generators]
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def _streams_of_options(streams: Generators, *are_used: Any) -> list[list[np.random.Generator]]:
    """For each option, a stream for each run, or none if the option is not used.

    So an option leaves every other draw as it would be without it.
    """
    if not any(are_used):
        return [[] for _ in are_used]
    by_run = [stream.spawn(len(are_used)) for stream in streams]
    return [[own[option] for own in by_run] if is_used else [] for option, is_used in enumerate(are_used)]


def started(runs: Runs | None) -> Runs:
    if runs is None:
        raise ResetNeeded("call reset() before step() or render()")
    return runs
