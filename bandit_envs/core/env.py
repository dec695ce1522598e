"""What every problem shares: its options, and the Gymnasium interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import namespace, without_arrays
from bandit_common.layers import place_in_sync_vector
from bandit_common.prompts import Legend
from bandit_common.warning import warn_outside
from bandit_envs.core.draws import Draws
from bandit_envs.core.flaws import curve, flaws_from
from bandit_envs.core.runs import Flawed, Runs, new_episode

if TYPE_CHECKING:
    from bandit_envs.core.rendering import Film

MAX_DIM = 1_000_000
MAX_OBSERVATION_SIZE = 50_000_000
NORMAL_BOUND = 10.0  # Gymnasium wants finite bounds, and no normal that is drawn comes near this one.
CLICK_NOISE = 0.5  # Any reward between 0 and 1 is sub-Gaussian with this R.
# Where no θ* is true, S is set so that the agents' default λ = R²d/S² comes to this, a mild prior.
IMPLIED_REG = 1.5
OTHERS_OPTIONS = ("reset_mask", "minari_autoseed")  # Gymnasium and Minari pass these to `reset`.


class Options(TypedDict, total=False):
    """The options that problems share. docs/problems.md explains them, and a problem's `takes` names its own."""

    theta: ArrayLike | None
    prior: Sequence[object] | Callable[[np.random.Generator], ArrayLike] | None
    switch_every: int | None
    drift: float
    sparsity: int | None
    availability: float
    rewards: str
    noise_std: float
    noise: str
    corrupted_rounds: int
    seasons: float
    reward_scale: tuple[float, float] | None
    misspecification: float
    declared_noise_std: float | None
    declared_theta_bound: float | None
    render_mode: str | None


THETA_OPTIONS = ("theta", "prior", "switch_every", "drift", "sparsity")
NOISE_OPTIONS = ("noise_std", "noise", "corrupted_rounds", "seasons", "reward_scale")
DECLARED_OPTIONS = ("declared_noise_std", "declared_theta_bound")
FINITE_OPTIONS = ("availability", "render_mode")


class BanditEnv(gym.Env, Flawed):
    """One run of a linear-bandit problem. A subclass fills in the hooks of `Problem`.

    The reward is the action's expected reward plus noise. `info` holds `regret`, `expected_reward`,
    `optimal_reward` and `optimal_action` for the round just played. An episode never terminates: `max_episode_steps`
    truncates it. `reset(options={"theta": …})` sets the episode's θ*.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}
    takes: ClassVar[tuple[str, ...]] = tuple(Options.__annotations__)
    usual_noise_std: ClassVar[float] = 1.0
    kinds_of_reward: ClassVar[tuple[str, ...]] = ("normal", "logistic")  # The first is the default.
    blocks: int | None = None
    unit_sphere = False  # Whether its actions are the unit vectors, and not the corners of its Box.
    linear = True  # Whether the mean reward is linear in the features, as every regret bound assumes.
    redraws_theta = False  # Whether each reset draws a new θ*, so that no such bound holds across episodes.
    max_episode_steps: int | None = None  # The round at which the problem itself truncates an episode.
    flaw = ""  # Why no such bound holds, if an option is the reason.
    understated = ""  # Why none holds for an agent that takes the declared R and S on trust.
    optimal_reward: float | None = None  # The best action's mean reward, if it is the same in every round.
    action_names: tuple[str, ...] | None = None  # These are for prompts, where the actions and the context have words.
    context_columns: tuple[Legend, ...] | None = None
    runs: Runs | None = None
    film: "Film | None" = None
    _draws: Draws | None = None  # Of the next episode.

    def __init__(self, dim: int, theta_bound: float, options: Mapping[str, object]) -> None:
        self.refuse_unknown(options)
        self.dim = dim
        self.theta_bound = theta_bound
        noise_std = options.get("noise_std", self.usual_noise_std)
        if self.kind_of_reward(options) == "logistic":
            refuse_for_clicks(options, NOISE_OPTIONS)
            self.is_logistic = self.pays_clicks = True
            self.linear = False
            noise_std = CLICK_NOISE
        self.noise_std = self.added_noise_std = checks.number("noise_std", noise_std)
        if options.get("render_mode") is not None:
            self.render_mode = checks.one_of("render_mode", options["render_mode"], self.metadata["render_modes"])
        self.flaws = flaws_from(options)
        self.flaw = " and ".join(flaw.reason for flaw in self.flaws if flaw.reason) or self.flaw
        self.linear &= all(flaw.transform is not curve for flaw in self.flaws)
        if (declared := options.get("declared_noise_std")) is not None:
            self.noise_std = checks.number("declared_noise_std", declared)
        if (declared := options.get("declared_theta_bound")) is not None:
            self.theta_bound = checks.number("declared_theta_bound", declared, strict=True)
        if self.noise_std < self.added_noise_std or self.theta_bound < theta_bound:
            self.understated = "the declared R or S is below the true one"

    def refuse_unknown(self, options: Iterable[str]) -> None:
        for name in options:
            if name not in self.takes:
                raise TypeError(f"{type(self).__name__}() got an unexpected keyword argument {name!r}")

    def kind_of_reward(self, options: Mapping[str, object]) -> str:
        return checks.one_of("rewards", options.get("rewards", self.kinds_of_reward[0]), self.kinds_of_reward)

    def declare_misfit(self, misfit: float) -> None:
        """Where no θ* is true, tell agents of as much noise as a linear model misses the rewards by."""
        self.noise_std = max(self.added_noise_std, misfit)
        self.theta_bound = self.noise_std * math.sqrt(self.dim / IMPLIED_REG)

    @property
    def drifts(self) -> bool:
        """Whether θ* changes during an episode, which voids every bound."""
        return bool(self.motion)

    @cached_property
    def keeps_actions(self) -> bool:
        """Whether every round of an episode has the same actions."""
        return self.only_round is not None or new_episode(self, Draws.seeded([0])).round is not None

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of the coming round. None before `reset`, and where the rewards are not linear."""
        return None if self.runs is None or self.runs.theta is None else self.runs.theta[0].copy()

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Minari and others store it as JSON, which holds no array."""
        vars(self)["spec"] = spec and replace(spec, kwargs=without_arrays(spec.kwargs))

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._draws = reseeded(self.runs, generator)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        thetas = given_thetas(self, options, None)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, low=0))
        draws = (self._draws or unseeded(self.np_random, 1)) if seed is None else Draws.seeded([int(seed)])
        self.runs = runs = Runs(self, draws, is_single=True, thetas=thetas)
        self._draws = draws.next_episode()
        self.film = new_film(self, runs)
        # Minari needs the keys of a step's `info`, though no round has been played.
        info: dict[str, Any] = dict.fromkeys(("regret", "expected_reward", "optimal_reward"), np.float64(0))
        info["optimal_action"] = np.zeros_like(runs.round.best) if runs.round.best.ndim else np.int64(-1)
        return runs.round.observation.copy(), info | runs.announce()

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        runs = started(self.runs)
        reward, info = (self.film or runs).step(self.check_actions(action, ()))
        return runs.round.observation.copy(), float(reward), False, runs.steps == self.max_episode_steps, info

    def render(self) -> Any:
        started(self.runs)
        return self.film and self.film.pictures()[0]


class FiniteEnv(BanditEnv):
    """With an `availability` below 1, each round offers each action with that probability, and at least one.

    The mask for the next action is then in `info["action_mask"]`, and regret is against the best allowed action.
    """

    def offer(self, count: int, bound: float, shape: tuple[int, ...] | None = None, advice: str = "") -> None:
        """Set the spaces. By default an observation has a row for each action."""
        self.action_space = gym.spaces.Discrete(count)
        self.observation_space = symmetric_box(bound, shape or (count, self.dim), advice)

    def action_masks(self) -> np.ndarray:
        """Which actions the next `step` takes, under the name that sb3-contrib looks for."""
        return started(self.runs).allowed()


class BlockEnv(FiniteEnv, ABC):
    """A contextual bandit as a linear one: arm k's action holds the context in block k, and zeros elsewhere.

    It is observed as the `(K, K·p)` matrix, or as the `(p,)` context.
    """

    blocks: int

    def offer_arms(self, arms: int, context_bound: float, observation: str) -> None:
        self.blocks = arms
        self.context_dim = self.dim // arms
        self.shows_matrix = checks.one_of("observation", observation, ("matrix", "context")) == "matrix"
        shape = None if self.shows_matrix else (self.context_dim,)
        self.offer(arms, context_bound, shape, advice=": pass observation='context'")

    @abstractmethod
    def contexts(self, rounds: np.ndarray) -> np.ndarray: ...

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        contexts = self.contexts(rounds)
        if not self.shows_matrix:
            return contexts
        # Rows that are one block too long put each context one block further on, once they are cut to length.
        xp, rows = namespace(contexts), (len(contexts), self.blocks)
        long = xp.concat(
            [xp.broadcast_to(contexts[:, None], (*rows, self.context_dim)), xp.zeros((*rows, self.dim))], axis=2
        )
        return long.reshape(len(contexts), -1)[:, : self.blocks * self.dim].reshape(*rows, self.dim)

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        is_played = actions[:, None] == np.arange(self.blocks)
        return (is_played[:, :, None] * self.contexts(rounds)[:, None]).reshape(-1, self.dim)


def is_hooks_alone(creator: object) -> bool:
    """Whether it is a class whose hooks say all that it does, so that its runs can be batched or traced."""
    if not (isinstance(creator, type) and issubclass(creator, BanditEnv)):
        return False
    return (creator.step, creator.reset) == (BanditEnv.step, BanditEnv.reset)


def refuse_for_clicks(options: Mapping[str, object], names: Iterable[str]) -> None:
    """With any of these options, a reward would not be 0 or 1, or its chance would leave that range."""
    for name in names:
        value = options.get(name)
        is_off = value is None or (isinstance(value, str | Real) and value in (0, "gaussian"))
        if not is_off:
            raise ValueError(f"{name} needs rewards='normal', since these pay 0 or 1, each action at its own rate")


def symmetric_box(bound: float, shape: tuple[int, ...], advice: str = "") -> gym.spaces.Box:
    if np.prod(shape, dtype=float) > MAX_OBSERVATION_SIZE:
        raise ValueError(f"an observation of shape {shape} passes the limit of {MAX_OBSERVATION_SIZE:,} values{advice}")
    return gym.spaces.Box(-bound, bound, shape, np.float64)


def started(runs: Runs | None) -> Runs:
    if runs is None:
        raise ResetNeeded("call reset() before step() or render()")
    return runs


def unseeded(generator: np.random.Generator, runs: int) -> Draws:
    return Draws(generator.integers(2**64, size=runs, dtype=np.uint64))


def reseeded(runs: Runs | None, generator: np.random.Generator) -> Draws | None:
    """Let the rest of any episode come from the user's generator. Return the next episode's draws."""
    if runs is None:
        return None
    draws = unseeded(generator, len(runs.episode.draws.keys))
    runs.redraw(draws)
    return draws.next_episode()


def new_film(problem: BanditEnv, runs: Runs) -> "Film | None":
    if problem.render_mode is None:
        return None
    from bandit_envs.core.rendering import Film  # It brings Matplotlib with it.

    return Film(runs)


def given_thetas(problem: BanditEnv, options: object, runs: int | None) -> np.ndarray | None:
    """The θ* that `reset`'s options give, with a row a run. `runs` is None for a single environment."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise ValueError(f"options must be a dict, such as {{'theta': θ*}}, got {checks.brief(options)}")
    if unknown := [name for name in options if name not in ("theta", *OTHERS_OPTIONS)]:
        names = checks.listing(map(checks.brief, unknown))
        warn_outside(f"reset ignores the option {names}. The only one that it takes is 'theta'", UserWarning)
    if options.get("theta") is None:
        return None
    thetas = checks.finite("theta", options["theta"])
    rows = slice(None)
    if runs is None and thetas.ndim == 2 and (member := place_in_sync_vector(problem)):
        rows, runs = slice(member.place, member.place + 1), member.runs
    if thetas.shape[:-1] not in ((), (runs,)) or not thetas.ndim:
        advice = f", or have a row for each of the {runs:,} runs" if runs else ""
        raise ValueError(f"theta must be a vector{advice}, got shape {thetas.shape}")
    return problem.checked_thetas(np.broadcast_to(thetas, (runs or 1, thetas.shape[-1])).copy())[rows]
