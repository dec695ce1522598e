"""The native vector environment."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.memory import check_room
from bandit_envs.core.draws import Draws
from bandit_envs.core.env import BanditEnv, given_thetas, new_film, reseeded, started, unseeded
from bandit_envs.core.runs import Runs

# What it says of itself is what its problem says.
DECLARED = (
    *("dim", "blocks", "unit_sphere", "linear", "optimal_reward", "drifts", "redraws_theta", "flaw", "understated"),
    *("noise_std", "theta_bound", "render_mode", "action_names", "context_columns"),
)
Seeds = int | Sequence[int | None] | None


class BanditVectorEnv(VectorEnv):
    """Many runs of the problem `single`. After `reset(seed=s)`, run i equals the single environment seeded s + i.

    All runs are truncated together. What follows is up to `autoreset_mode`, as in Gymnasium. By default, the next step
    ignores its actions and starts the next episode, with reward 0 and no `regret`.
    """

    single: ClassVar[type[BanditEnv]]

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs)
        endless = max_episode_steps in (None, -1)
        self.max_episode_steps = None if endless else checks.integer("max_episode_steps", max_episode_steps)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self.autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", mode, [one.value for one in AutoresetMode]))
        self.problem = problem = self.single(**arguments)
        self.max_episode_steps = min(filter(None, [self.max_episode_steps, problem.max_episode_steps]), default=None)
        a_run = 4 * math.prod(problem.observation_space.shape or ()) + problem.dim
        check_room(self.num_envs * a_run, f"{self.num_envs:,} runs", "Lower num_envs")
        self.metadata = {**problem.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = problem.observation_space
        self.single_action_space = problem.action_space
        self.observation_space = batch_space(problem.observation_space, self.num_envs)
        self.action_space = batch_space(problem.action_space, self.num_envs)
        self._draws: Draws | None = None  # Of the next episode.
        self._runs: Runs | None = None
        vars(self).update({name: getattr(problem, name) for name in DECLARED})

    @property
    def declared_prior(self) -> object:
        return getattr(self.problem, "declared_prior", None)

    @property
    def keeps_actions(self) -> bool:
        return self.problem.keeps_actions

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._draws = reseeded(self._runs, generator)

    @property
    def theta(self) -> np.ndarray | None:
        """The true parameter of each run. None before `reset`, and where the rewards are not linear."""
        return None if self._runs is None or self._runs.theta is None else self._runs.theta.copy()

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        thetas = given_thetas(self.problem, options, self.num_envs)
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("the native runs reset together: for a reset_mask, use vectorization_mode='sync'")
        seeds = self._seeds(seed)
        super().reset(seed=next(iter(seeds.values()), None))
        draws = self._draws or unseeded(self.np_random, self.num_envs)
        if seeds:
            draws = Draws(draws.keys.copy())
            draws.keys[list(seeds)] = Draws.seeded(seeds.values()).keys
        self._runs = runs = Runs(self.problem, draws, thetas=thetas, horizon=self.max_episode_steps)
        self._draws = draws.next_episode()
        self._film = new_film(self.problem, runs)
        return runs.round.observation.copy(), self._for_all_runs(runs.announce())

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        runs = started(self._runs)
        terminated = np.zeros(self.num_envs, dtype=bool)
        if runs.steps == self.max_episode_steps:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode is over and autoreset is disabled, so call reset()")
            obs, info = self.reset()
            return obs, np.zeros(self.num_envs), terminated, terminated.copy(), info
        rewards, info = (self._film or runs).step(self.problem.check_actions(actions, batch=(self.num_envs,)))
        obs = runs.round.observation.copy()
        info = self._for_all_runs(info)
        is_over = runs.steps == self.max_episode_steps
        if is_over and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = np.fromiter(obs, dtype=object, count=self.num_envs)
            obs, opening = self.reset()
            info = opening | self._for_all_runs({"final_obs": final, "final_info": info})
        return obs, rewards, terminated, np.full(self.num_envs, is_over), info

    def action_masks(self) -> np.ndarray:
        """Which actions the next `step` takes, with a row a run."""
        if self.problem.unit_sphere:
            raise ValueError("a mask needs a finite action set, and this is the sphere")
        return started(self._runs).allowed()

    def render(self) -> Any:
        started(self._runs)
        return self._film and self._film.pictures()

    def _for_all_runs(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}

    def _seeds(self, seed: Seeds) -> dict[int, int]:
        """The seed of each run that gets one."""
        if seed is None:
            return {}
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.integer("seed", seed, low=0)
            return {run: first + run for run in range(self.num_envs)}
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be an integer or a list of {self.num_envs} seeds, got {len(seed)}")
        return {run: checks.integer("seed", one, low=0) for run, one in enumerate(seed) if one is not None}
