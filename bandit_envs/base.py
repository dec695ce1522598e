"""What every problem shares: the Gymnasium interface, and the hooks through which a problem defines itself."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from bandit_common import checks
from bandit_envs.runs import Runs, started

MAX_DIM = 1_000_000
MAX_OBSERVATION_SIZE = 50_000_000


class BanditEnv(gym.Env, ABC):
    """One run of a linear-bandit problem.

    A subclass fills in the hooks below. They keep no state and take a leading axis of runs, so the same definition
    serves the vector environment. A *round* is whatever is random about one action set, such as a context.

    The reward is the action's expected reward plus Gaussian noise. `info` holds `regret`, `expected_reward` and
    `optimal_reward` for the round just played. An episode never terminates: `max_episode_steps` truncates it.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    blocks: int | None = None
    linear = True  # Whether the mean reward is linear in the features, as every regret bound assumes.

    def __init__(self, dim: int, theta_bound: float, noise_std: float, render_mode: str | None) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode must be 'rgb_array' or None, got {render_mode!r}")
        self.dim = dim
        self.theta_bound = theta_bound
        self.noise_std = self.added_noise_std = checks.number("noise_std", noise_std)
        self.render_mode = render_mode
        self.runs: Runs | None = None

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of this episode. None before `reset`, and where the rewards are not linear."""
        return None if self.runs is None or self.runs.theta is None else self.runs.theta[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.integer("seed", seed, low=0))
        self.runs = Runs(self, [self.np_random])
        return self.runs.observe()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        runs = started(self.runs)
        rewards, info = runs.step(self.check_actions(action, batch=()))
        return runs.observe()[0], rewards.item(), False, False, {key: value[0] for key, value in info.items()}

    def render(self) -> Any:
        return None if self.render_mode is None else started(self.runs).render()[0]

    @abstractmethod
    def draw_theta(self, generator: np.random.Generator) -> np.ndarray | None:
        """One episode's θ*."""

    @abstractmethod
    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        """The next few rounds of one run."""

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        """Each run's observation."""
        return rounds

    def payoffs(self, theta: Any, rounds: np.ndarray) -> np.ndarray:
        """The expected reward of every action."""
        return np.vecdot(rounds, theta[:, None, :])

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The vector x behind each run's action."""
        return rounds[np.arange(len(actions)), actions]

    def check_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        assert isinstance(self.action_space, gym.spaces.Discrete)
        return checks.indices("action", actions, int(self.action_space.n), batch)

    def expected_rewards(self, payoffs: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return payoffs[np.arange(len(actions)), actions]

    def best_actions(self, payoffs: np.ndarray) -> np.ndarray:
        """The best action of each run. That of the negated payoffs is the worst."""
        return payoffs.argmax(axis=1)


def symmetric_box(bound: float, shape: tuple[int, ...], advice: str = "") -> gym.spaces.Box:
    if np.prod(shape, dtype=float) > MAX_OBSERVATION_SIZE:
        raise ValueError(f"an observation of shape {shape} passes the limit of {MAX_OBSERVATION_SIZE:,} values{advice}")
    return gym.spaces.Box(-bound, bound, shape, np.float64)
