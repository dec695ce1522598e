"""What an agent learns about an environment from the Gymnasium interface alone."""

import math
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.spaces import Box, Discrete

from bandit_common import checks

DECLARED = ("dim", "blocks", "noise_std", "theta_bound")


@dataclass(frozen=True)
class Interface:
    """The default describes no environment: one run, on finite sets of any size."""

    sphere: bool = False
    n_actions: int | None = None
    runs: int | None = None  # Of a vector environment.
    settings: dict[str, Any] = field(default_factory=dict)  # Defaults that the environment declares or implies.

    @property
    def batch(self) -> tuple[int, ...]:
        return () if self.runs is None else (self.runs,)


def describe(env: Any) -> Interface:
    if env is None or isinstance(env, Interface):
        return env or Interface()
    if not isinstance(env, gym.Env | gym.vector.VectorEnv):
        raise ValueError(f"env must be a Gymnasium environment, as from gym.make, got {checks.brief(env)}")
    runs = env.num_envs if isinstance(env, gym.vector.VectorEnv) else None
    prefix = "" if runs is None else "single_"
    actions, observations = getattr(env, f"{prefix}action_space"), getattr(env, f"{prefix}observation_space")
    settings = {name: value for name in DECLARED if (value := _attribute(env, name)) is not None}
    settings["horizon"] = _attribute(env, "_max_episode_steps") or _attribute(env, "max_episode_steps")

    if isinstance(actions, Box) and len(actions.shape) == 1:
        return Interface(sphere=True, runs=runs, settings={"dim": actions.shape[0]} | settings)
    if not isinstance(actions, Discrete) or actions.start != 0:
        raise ValueError(
            f"the action space must be Discrete and start at 0, or a 1-D Box for the sphere, got {actions}"
        )
    if not isinstance(observations, Box) or len(observations.shape) not in (1, 2):
        raise ValueError(f"the observation space must be a Box: 2-D for an action set, or 1-D, got {observations}")
    n_actions, shape = int(actions.n), observations.shape
    inner_shape = getattr(env.unwrapped, f"{prefix}observation_space").shape or ()
    if len(inner_shape) == 2 and math.prod(inner_shape) == math.prod(shape):
        shape = inner_shape  # A wrapper flattened an action set.
    if len(shape) == 2:
        implied = {"dim": shape[1]}
    elif settings.get("dim", n_actions * shape[0]) == n_actions * shape[0]:
        implied = {"dim": n_actions * shape[0], "blocks": n_actions}
    else:
        implied = {}
    return Interface(n_actions=n_actions, runs=runs, settings=implied | settings)


def _attribute(env: gym.Env | gym.vector.VectorEnv, name: str) -> Any:
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr(name) if env.has_wrapper_attr(name) else None
    inner = env.unwrapped
    if isinstance(inner, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        # Asking an async worker for an attribute that it lacks would shut it down.
        if not all(inner.call("has_wrapper_attr", name)):
            return None
        values = inner.get_attr(name)
        return max(values) if None not in values else None  # The largest R, S or horizon holds for every run.
    return getattr(inner, name, None)
