"""Look through an environment's wrappers, single or vector. This is the one place that knows where an episode ends."""

import inspect
import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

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
    if not isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        return getattr(inner, name, None)
    values = inner.get_attr(name) if members_have(inner, name) else (None,)
    if isinstance(values[0], tuple):  # A prior, which counts only if all runs have it.
        return values[0] if all(value == values[0] for value in values) else None
    return max(values) if None not in values else None  # The largest R or S holds for every run.


def size_of_actions(env: AnyEnv) -> int | None:
    """The length of an action's features, if an observation has them all, even flattened, and no blocks."""
    shape, count = space_of(env, "observation").shape, space_of(env, "action").n
    size = attribute_of(env, "dim") or (shape[1] if len(shape) == 2 else 0)
    return size if math.prod(shape) == count * size and not attribute_of(env, "blocks") else None


def members_have(env: AnyEnv, name: str) -> bool:
    """Whether it is one of Gymnasium's own vectors, whose runs all have this attribute.

    To ask an async worker for one that it lacks would shut it down.
    """
    return isinstance(env, SyncVectorEnv | AsyncVectorEnv) and all(env.call("has_wrapper_attr", name))


def members_of(env: AnyEnv) -> Iterator[gym.Env]:
    """The single environments inside Gymnasium's own vector environments."""
    if isinstance(env, SyncVectorEnv):
        yield from env.envs
    elif isinstance(env, AsyncVectorEnv):
        # They live in other processes, so one of each kind is built here.
        for create in dict(zip(env.call("__str__"), env.env_fns, strict=True)).values():
            with closing(create()) as member:
                yield member


class SyncPlace(NamedTuple):
    place: int
    runs: int


def place_in_sync_vector(env: gym.Env) -> SyncPlace | None:
    """Which run this is, if a sync vector is calling it. That gives all the same options, and tells none its place."""
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), SyncVectorEnv):
        frame = frame.f_back
    members = [member.unwrapped for member in frame.f_locals["self"].envs] if frame else []
    return SyncPlace(members.index(env), len(members)) if env in members else None


def horizon_of(env: AnyEnv) -> int | None:
    """The round at which an episode is truncated: the least of all its time limits. Of several runs, the latest."""
    layers = list(layers_of(env))
    limits = [own_attribute(layer, name) for layer in layers for name in ("_max_episode_steps", "max_episode_steps")]
    of_members = [horizon_of(member) or math.inf for member in members_of(layers[-1])]
    least = min(*(limit or math.inf for limit in limits), max(of_members, default=math.inf))
    return None if least == math.inf else int(least)


def autoreset_mode_of(env: AnyEnv) -> AutoresetMode:
    """What follows an episode's last step. Gymnasium's sync vectors may share their `metadata`, so that comes last."""
    if isinstance(env, gym.Env):
        resets_itself = any(isinstance(layer, gym.wrappers.Autoreset) for layer in layers_of(env))
        return AutoresetMode.NEXT_STEP if resets_itself else AutoresetMode.DISABLED
    own = getattr(env.unwrapped, "autoreset_mode", None)
    return AutoresetMode(own or env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))


def current_mask(env: AnyEnv, info: dict[str, Any]) -> Any:
    """The mask for the next action, by Gymnasium's convention or by sb3-contrib's. None if all are allowed."""
    if isinstance(space_of(env, "action"), gym.spaces.Box):
        return None
    mask = info.get("action_mask")
    if mask is None and isinstance(env, gym.Env) and env.has_wrapper_attr("action_masks"):
        mask = env.get_wrapper_attr("action_masks")()
    elif mask is None and members_have(inner := env.unwrapped, "action_masks"):
        mask = np.array(inner.call("action_masks"))  # type: ignore[union-attr]
    return None if mask is None or np.all(np.equal(mask, 1)) else mask
