"""A view shows a policy what its episode has taught so far. It is a `Memory`, in a wrapper that feeds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from bandit_common import checks
from bandit_common.arrays import without_arrays
from bandit_common.layers import AnyEnv, attribute_of, autoreset_mode_of, current_mask, horizon_of, space_of

LARGEST = 1e30  # Gymnasium wants finite bounds.
Info = dict[str, Any]
Rows = np.ndarray  # A flag for each run.


class Memory(ABC):
    """What a view keeps of each run's episode. Its arrays have a row a run, even for a single environment.

    Attributes:
        size: the length of what `show` gives.
        order: if the view reorders the actions, the problem's action behind each of its own, as last shown.
        axes: likewise, if it turns the sphere: the problem's direction behind each of its own axes, in rows.
    """

    size: int
    order: np.ndarray | None = None
    axes: np.ndarray | None = None

    @abstractmethod
    def forget(self, runs: Rows) -> None: ...

    @abstractmethod
    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> None:
        """Learn what the problem's actions earned, on the observations that were last shown."""

    @abstractmethod
    def show(self, observations: np.ndarray, allowed: np.ndarray, shares_left: np.ndarray) -> np.ndarray: ...


def as_observations(shown: np.ndarray) -> np.ndarray:
    return shown.clip(-LARGEST, LARGEST).astype(np.float32)


def reordered(places: np.ndarray, order: np.ndarray | None) -> np.ndarray:
    return places if order is None else order[np.arange(len(places)), places]


def turned(directions: np.ndarray, axes: np.ndarray | None) -> np.ndarray:
    return directions if axes is None else (directions[:, None] @ axes)[:, 0]


NewMemory = Callable[[Any, int], Memory]  # For an environment, and its number of runs.


class Viewer:
    """What the single and the vector wrapper both do."""

    def __init__(self, env: AnyEnv, new_memory: NewMemory) -> None:
        if not isinstance(env, gym.Env | VectorEnv):
            raise ValueError(f"a view takes an environment from gym.make or gym.make_vec, got {checks.brief(env)}")
        actions = space_of(env, "action")
        is_sphere = isinstance(actions, gym.spaces.Box) and attribute_of(env, "unit_sphere") is True
        if not (is_sphere or (isinstance(actions, gym.spaces.Discrete) and actions.start == 0)):
            raise ValueError(
                f"a view needs the sphere, or a finite set of actions, numbered from 0. These are {actions}"
            )
        self.action_shape = actions.shape  # Empty on a finite set.
        runs = env.num_envs if isinstance(env, VectorEnv) else 1
        self.memory = new_memory(env, runs)
        self.space = gym.spaces.Box(-LARGEST, LARGEST, (self.memory.size,), np.float32)
        self.horizon = horizon_of(env) or np.inf
        self.autoreset_mode = autoreset_mode_of(env)
        self.rounds = np.zeros(runs)
        self.has_ended = np.zeros(runs, bool)
        self.allowed = np.ones((runs, 1 if is_sphere else int(actions.n)), bool)
        self.has_shown = False

    def to_problem(self, actions: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
        if not self.has_shown:
            raise ResetNeeded("call reset() before step()")
        if self.action_shape:
            directions = checks.directions("action", actions, (*batch, *self.action_shape))
            return turned(np.atleast_2d(directions), self.memory.axes)
        return reordered(checks.indices("action", actions, self.allowed.shape[1], batch), self.memory.order)

    def learn(self, actions: np.ndarray, rewards: object, has_ended: Rows) -> Rows:
        """Return the runs whose rounds are used up. A view shows that coming, so no value lies beyond it."""
        self.memory.learn(actions, checks.floats("reward", rewards).reshape(-1))
        self.rounds += 1
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:  # For the runs that had ended, this step was only a reset.
            self.forget(self.has_ended)
        self.has_ended = has_ended
        return has_ended & (self.rounds >= self.horizon)

    def forget(self, runs: Rows) -> None:
        if runs.any():
            self.memory.forget(runs)
            self.rounds[runs] = 0
            self.has_ended = self.has_ended & ~runs

    def show(self, observations: np.ndarray) -> np.ndarray:
        self.has_shown = True
        shown = self.memory.show(observations, self.allowed, np.maximum(1 - self.rounds / self.horizon, 0.0))
        return as_observations(shown)

    def masks(self) -> np.ndarray:
        """Which of the view's actions are allowed."""
        if self.action_shape:
            raise ValueError("a mask needs a finite action set, and this is the sphere")
        order = self.memory.order
        return self.allowed.copy() if order is None else np.take_along_axis(self.allowed, order, axis=1)

    def about_played(self, info: Info) -> Info:
        """`info` with the best action as the view had it. Call it before the next `show`."""
        order, axes = self.memory.order, self.memory.axes
        if "optimal_action" not in info:
            return info
        best = np.asarray(info["optimal_action"])
        if axes is not None:
            return info | {"optimal_action": turned(np.atleast_2d(best), axes.mT).reshape(best.shape)}
        if order is None:
            return info
        places = (order == best.reshape(-1, 1)).argmax(axis=1).reshape(best.shape)
        return info | {"optimal_action": np.where(best < 0, best, places)[()]}

    def about_coming(self, info: Info) -> Info:
        """`info` with the mask as the view numbers the actions. Call it after `show`."""
        if self.memory.order is None or "action_mask" not in info:
            return info
        return info | {"action_mask": self.masks().astype(np.int8).reshape(np.shape(info["action_mask"]))}


class View(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A subclass names its `memory_class`, which gets its keywords. Around a vector, it gives a `VectorView`."""

    memory_class: Any

    def __new__(cls, env: AnyEnv | None = None, **settings: object) -> Any:
        if isinstance(env, VectorEnv):
            return VectorView(env, lambda *given: cls.memory_class(*given, **settings))
        return super().__new__(cls)

    def __init__(self, env: Any, **settings: object) -> None:
        self.viewer = Viewer(env, lambda *given: self.memory_class(*given, **settings))
        gym.utils.RecordConstructorArgs.__init__(self, **without_arrays(settings))  # A spec is stored as JSON.
        gym.Wrapper.__init__(self, env)
        self.observation_space = self.viewer.space

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.viewer.forget(np.ones(1, bool))
        return self._show(observation, info)

    def step(self, action: ArrayLike) -> tuple[np.ndarray, Any, bool, bool, Info]:
        played = self.viewer.to_problem(action, ())
        observation, reward, terminated, truncated, info = self.env.step(
            played[0] if played.ndim > 1 else played.item()
        )
        is_used_up = self.viewer.learn(played, reward, np.array([terminated or truncated]))
        shown, info = self._show(observation, self.viewer.about_played(info))
        return shown, reward, terminated or is_used_up.item(), truncated, info

    def action_masks(self) -> np.ndarray:
        """Which actions the next `step` takes."""
        return self.viewer.masks()[0]

    def _show(self, observation: ArrayLike, info: Info) -> tuple[np.ndarray, Info]:
        mask = current_mask(self.env, info)
        self.viewer.allowed[0] = True if mask is None else mask
        return self.viewer.show(np.asarray(observation)[None])[0], self.viewer.about_coming(info)


class VectorView(gym.vector.VectorWrapper):
    """Each run forgets when it is reset, under any of Gymnasium's autoreset modes."""

    def __init__(self, env: VectorEnv, new_memory: NewMemory) -> None:
        super().__init__(env)
        self.viewer = Viewer(env, new_memory)
        self.autoreset_mode = self.viewer.autoreset_mode
        self.single_observation_space = self.viewer.space
        self.observation_space = batch_space(self.viewer.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        is_reset = np.ones(self.num_envs, bool) & (options or {}).get("reset_mask", True)  # Gymnasium pops this key.
        observations, info = self.env.reset(seed=seed, options=options)
        self.viewer.forget(is_reset)
        return self._show(observations, info)

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        viewer = self.viewer
        played = viewer.to_problem(actions, (self.num_envs,))
        observations, rewards, terminated, truncated, info = self.env.step(played)
        info = viewer.about_played(info)
        terminated = terminated | viewer.learn(played, rewards, terminated | truncated)
        if viewer.autoreset_mode == AutoresetMode.SAME_STEP and viewer.has_ended.any():
            info = info | self._show_endings(observations, info)
            viewer.forget(viewer.has_ended)
        shown, info = self._show(observations, info)
        return shown, rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Which actions the next `step` takes, with a row a run."""
        return self.viewer.masks()

    def _show(self, observations: np.ndarray, info: Info) -> tuple[np.ndarray, Info]:
        mask = current_mask(self.env, info)
        has_mask = info.get("_action_mask", slice(None))  # After a reset of some runs, the others keep theirs.
        self.viewer.allowed[has_mask] = True if mask is None else mask[has_mask]
        return self.viewer.show(observations), self.viewer.about_coming(info)

    def _show_endings(self, observations: np.ndarray, info: Info) -> Info:
        """The last observations of the runs that have ended, and their last `info`, as the view shows them."""
        ended = np.flatnonzero(self.viewer.has_ended)
        last = observations.copy()
        last[ended] = np.stack(info["final_obs"][ended])
        shown, final_info = self._show(last, self.viewer.about_played(info["final_info"]))
        final_obs = np.full(self.num_envs, None, object)
        for run in ended.tolist():
            final_obs[run] = shown[run]
        return {"final_obs": final_obs, "final_info": final_info}
