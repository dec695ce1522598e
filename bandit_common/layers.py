"""Look through an environment's wrappers, whether it is a single one or a vector."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

AnyEnv = gym.Env | VectorEnv


def layers_of(env: AnyEnv) -> Iterator[Any]:
    """The environment's wrappers, from the outermost, and then the environment itself."""
    yield env
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield from layers_of(env.env)


def space_of(env: AnyEnv, kind: str) -> Any:
    """One run's space of actions or of observations."""
    return getattr(env, f"single_{kind}_space" if isinstance(env, VectorEnv) else f"{kind}_space")


def own_attribute(layer: AnyEnv, name: str) -> Any:
    # Gymnasium's array converters forward unknown attributes to the environment inside.
    return getattr(layer, name) if name in vars(layer) or hasattr(type(layer), name) else None


def attribute_of(env: gym.Env | VectorEnv, name: str) -> Any:
    """That of the outermost layer which has one, or None."""
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr(name) if env.has_wrapper_attr(name) else None
    *wrappers, inner = layers_of(env)
    if declared := [value for wrapper in wrappers if (value := own_attribute(wrapper, name)) is not None]:
        return declared[0]
    if isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        # Asking an async worker for an attribute that it lacks would shut it down.
        if not all(inner.call("has_wrapper_attr", name)):
            return None
        values = inner.get_attr(name)
        if isinstance(values[0], tuple):  # A prior, which counts only if all runs have it.
            return values[0] if all(value == values[0] for value in values) else None
        return max(values) if None not in values else None  # The largest R, S or horizon holds for every run.
    return getattr(inner, name, None)


def horizon_of(env: gym.Env | VectorEnv) -> int | None:
    limits = attribute_of(env, "_max_episode_steps"), attribute_of(env, "max_episode_steps")
    return min(filter(None, limits), default=None)


def current_mask(env: gym.Env, info: dict[str, Any]) -> Any:
    """The mask for the next action, by Gymnasium's convention or by sb3-contrib's. None if all are allowed."""
    mask = info.get("action_mask")
    if mask is None and env.has_wrapper_attr("action_masks"):
        mask = env.get_wrapper_attr("action_masks")()
    return None if mask is None or np.all(np.equal(mask, 1)) else mask
