"""What every problem shares: the Gymnasium interface."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from bandit_common import checks
from bandit_envs import options as shared
from bandit_envs.problem import Problem
from bandit_envs.runs import Runs, started

MAX_DIM = 1_000_000
MAX_OBSERVATION_SIZE = 50_000_000


class BanditEnv(gym.Env, Problem):
    """One run of a linear-bandit problem. A subclass fills in the hooks of `Problem`.

    The reward is the action's expected reward plus Gaussian noise. `info` holds `regret`, `expected_reward` and
    `optimal_reward` for the round just played. An episode never terminates: `max_episode_steps` truncates it.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    blocks: int | None = None
    linear = True  # Whether the mean reward is linear in the features, as every regret bound assumes.
    drifts = False  # Whether θ* changes during an episode, which voids every such bound.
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
        if options:
            shared.apply(self, options)
        if self.motion:
            self.drifts = True

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of the coming round. None before `reset`, and where the rewards are not linear."""
        return None if self.runs is None or self.runs.theta is None else self.runs.theta[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.integer("seed", seed, low=0))
        self.runs = Runs(self, [self.np_random], is_single=True)
        return self.runs.observe(), self.runs.announce()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        runs = started(self.runs)
        reward, info = runs.step(self.check_actions(action, ()))
        return runs.observe(), float(reward), False, False, info

    def render(self) -> Any:
        return None if self.render_mode is None else pictures(self.runs)[0]


def pictures(runs: Runs | None) -> tuple[np.ndarray, ...]:
    from bandit_envs.rendering import draw_runs

    return draw_runs(started(runs))


def symmetric_box(bound: float, shape: tuple[int, ...], advice: str = "") -> gym.spaces.Box:
    if np.prod(shape, dtype=float) > MAX_OBSERVATION_SIZE:
        raise ValueError(f"an observation of shape {shape} passes the limit of {MAX_OBSERVATION_SIZE:,} values{advice}")
    return gym.spaces.Box(-bound, bound, shape, np.float64)
