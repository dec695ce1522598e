"""The native vector environment."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bandit_common import checks
from bandit_envs.base import BanditEnv
from bandit_envs.runs import Runs, started


class BanditVectorEnv(VectorEnv):
    """Many runs of the problem `single`. After `reset(seed=s)`, run i equals the single environment seeded s + i.

    All runs are truncated together. The step after that ignores its actions and starts the next episode, with reward 0
    and an empty `info`.
    """

    single: ClassVar[type[BanditEnv]]

    def __init__(self, num_envs: int = 1, max_episode_steps: int | None = None, **arguments: Any) -> None:
        self.num_envs = checks.integer("num_envs", num_envs)
        endless = max_episode_steps in (None, -1)
        self.max_episode_steps = None if endless else checks.integer("max_episode_steps", max_episode_steps)
        self.problem = problem = self.single(**arguments)
        self.metadata = {**problem.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.render_mode = problem.render_mode
        self.dim, self.blocks = problem.dim, problem.blocks
        self.noise_std, self.theta_bound = problem.noise_std, problem.theta_bound
        self.single_observation_space = problem.observation_space
        self.single_action_space = problem.action_space
        self.observation_space = batch_space(problem.observation_space, self.num_envs)
        self.action_space = batch_space(problem.action_space, self.num_envs)
        self._generators = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._runs: Runs | None = None

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of each run. None before `reset`, and where the rewards are not linear."""
        return None if self._runs is None or self._runs.theta is None else self._runs.theta.copy()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("the native runs reset together: for a reset_mask, use vectorization_mode='sync'")
        self._generators = [
            generator if seed is None else seeding.np_random(checks.integer("seed", seed, low=0))[0]
            for generator, seed in zip(self._generators, self._seeds(seed), strict=True)
        ]
        self._runs = Runs(self.problem, self._generators)
        return self._runs.observe(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        runs = started(self._runs)
        terminated = np.zeros(self.num_envs, dtype=bool)
        if runs.steps == self.max_episode_steps:
            return self.reset()[0], np.zeros(self.num_envs), terminated, terminated.copy(), {}
        rewards, info = runs.step(self.problem.check_actions(actions, batch=(self.num_envs,)))
        masks = {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}
        truncated = np.full(self.num_envs, runs.steps == self.max_episode_steps)
        return runs.observe(), rewards, terminated, truncated, info | masks

    def render(self) -> Any:
        return None if self.render_mode is None else started(self._runs).render()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.integer("seed", seed, low=0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be an integer or a list of {self.num_envs} seeds, got {len(seed)}")
        return seed
