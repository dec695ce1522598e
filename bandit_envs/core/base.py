"""What every problem shares: the Gymnasium interface."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import without_arrays
from bandit_envs.core import options as shared
from bandit_envs.core.problem import Problem
from bandit_envs.core.runs import Runs, started
from bandit_envs.core.tasks import given_thetas

MAX_DIM = 1_000_000
MAX_OBSERVATION_SIZE = 50_000_000
NORMAL_BOUND = 10.0  # Gymnasium wants finite bounds. A normal passes this one about once in 10²³ draws.
# Where no θ* is true, S is set so that the agents' default λ = R²d/S² comes to this, a mild prior.
IMPLIED_REG = 1.5


class BanditEnv(gym.Env, Problem):
    """One run of a linear-bandit problem. A subclass fills in the hooks of `Problem`.

    The reward is the action's expected reward plus noise. `info` holds `regret`, `expected_reward`,
    `optimal_reward` and `optimal_action` for the round just played. An episode never terminates: `max_episode_steps`
    truncates it. `reset(options={"theta": …})` sets the episode's θ*.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}
    blocks: int | None = None
    linear = True  # Whether the mean reward is linear in the features, as every regret bound assumes.
    drifts = False  # Whether θ* changes during an episode, which voids every such bound.
    redraws_theta = False  # Whether each reset draws a new θ*, so that no such bound holds across episodes.
    max_episode_steps: int | None = None  # The round at which the problem itself truncates an episode.
    flaw = ""  # Why no such bound holds, if another option is the reason.
    understated = ""  # Why none holds for an agent that takes the declared R and S on trust.
    drawn_norm: float | None = None  # The length of a drawn θ*, if `theta_bound` declares another.
    optimal_reward: float | None = None  # The best action's mean reward, if it is the same in every round.
    option_defaults: ClassVar[dict[str, Any]] = {}  # Where this problem's differ from those in `options.py`.

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        shared.spell_out(cls)

    def __init__(self, dim: int, theta_bound: float, noise_std: float, render_mode: str | None, **options: Any) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode must be 'rgb_array' or None, got {render_mode!r}")
        self.dim = dim
        self.theta_bound = theta_bound
        self.noise_std = self.added_noise_std = checks.number("noise_std", noise_std)
        self.render_mode = render_mode
        self.runs: Runs | None = None
        self._declare(options.pop("declared_noise_std", None), options.pop("declared_theta_bound", None))
        if options:
            shared.apply(self, options)
        if self.motion:
            self.drifts = True
        if self.flaws.reason:
            self.flaw = self.flaws.reason
        if self.flaws.misspecification:
            self.linear = False

    def declare_misfit(self, misfit: float) -> None:
        """Where no θ* is true, tell agents of as much noise as a linear model misses the rewards by."""
        self.noise_std = max(self.added_noise_std, misfit)
        self.theta_bound = self.noise_std * math.sqrt(self.dim / IMPLIED_REG)

    def _declare(self, noise_std: float | None, theta_bound: float | None) -> None:
        if noise_std is not None:
            self.noise_std = checks.number("declared_noise_std", noise_std)
        if theta_bound is not None:
            self.drawn_norm = self.theta_bound
            self.theta_bound = checks.number("declared_theta_bound", theta_bound, strict=True)
        if self.noise_std < self.added_noise_std or self.theta_bound < (self.drawn_norm or 0.0):
            self.understated = "the declared R or S is below the true one"

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Minari and others store it as JSON, which holds no array."""
        vars(self)["spec"] = spec and replace(spec, kwargs=without_arrays(spec.kwargs))

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of the coming round. None before `reset`, and where the rewards are not linear."""
        return None if self.runs is None or self.runs.theta is None else self.runs.theta[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        thetas = given_thetas(self, options, None)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, low=0))
        self.runs = Runs(self, [self.np_random], is_single=True, thetas=thetas, earlier=self.runs)
        self._steps = 0
        return self.runs.observe(), self.runs.opening()

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        runs = started(self.runs)
        reward, info = runs.step(self.check_actions(action, ()))
        self._steps += 1
        return runs.observe(), float(reward), False, self._steps == self.max_episode_steps, info

    def render(self) -> Any:
        return None if self.render_mode is None else pictures(self.runs)[0]


def pictures(runs: Runs | None) -> tuple[np.ndarray, ...]:
    from bandit_envs.core.rendering import draw_runs

    return draw_runs(started(runs))


def symmetric_box(bound: float, shape: tuple[int, ...], advice: str = "") -> gym.spaces.Box:
    if np.prod(shape, dtype=float) > MAX_OBSERVATION_SIZE:
        raise ValueError(f"an observation of shape {shape} passes the limit of {MAX_OBSERVATION_SIZE:,} values{advice}")
    return gym.spaces.Box(-bound, bound, shape, np.float64)
