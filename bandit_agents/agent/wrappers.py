"""What a Gymnasium wrapper does to the assumptions that the environment inside it declares."""

import copy
from enum import Enum, auto
from typing import Any

import gymnasium as gym
import numpy as np

from bandit_common.arrays import unit
from bandit_common.layers import AnyEnv


class Effect(Enum):
    NONE = auto()
    UNKNOWN = auto()  # It may rescale rewards or features, so the declared R and S no longer count.
    NOT_LINEAR = auto()  # No R and S would do.
    OTHER_ACTION = auto()  # The agent would learn from an action that was never played.


# By name, since single and vector wrappers share theirs, and not every version of Gymnasium has them all.
KNOWN = {
    Effect.NONE: """
        TimeLimit OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics DictInfoToList Monitor FlattenObservation
        ReshapeObservation ClipAction RenderCollection RecordVideo HumanRendering AddWhiteNoise ObstructView
        ArrayConversion NumpyToTorch JaxToNumpy JaxToTorch RecordLog ActionMasker""",
    Effect.NOT_LINEAR: """
        NormalizeObservation NormalizeReward ClipReward DelayObservation FrameStackObservation Autoreset""",
    Effect.OTHER_ACTION: "StickyAction RepeatAction MaxAndSkipObservation DiscretizeAction",
}
DOUBTS = {
    Effect.NOT_LINEAR: "under the wrapper {}, the rewards are not linear in the observation with one fixed θ*",
    Effect.UNKNOWN: "the wrapper {} may change the rewards or the features. If they are still linear, pass the "
    "noise_std and theta_bound that hold outside it, or declare them on it",
}
LIBRARIES = ("gymnasium.", "sb3_contrib.", "stable_baselines3.", "bandit_agents.")


def effect_of(wrapper: Any) -> Effect:
    cls = type(wrapper)
    if cls.__module__.startswith(LIBRARIES):
        for effect, names in KNOWN.items():
            if cls.__name__ in names.split():
                return effect
        if cls.__name__.startswith("VectorizeTransform") and not _changes_actions(wrapper):
            return effect_of(wrapper.wrapper)
        if cls.__name__ == "DtypeObservation" and np.can_cast(np.float32, wrapper.observation_space.dtype):
            return Effect.NONE
        if cls.__name__ == "RescaleAction" and wrapper.action_space == wrapper.env.action_space:
            return Effect.NONE
    if _changes_actions(wrapper):
        return Effect.OTHER_ACTION
    base: Any = gym.Wrapper if isinstance(wrapper, gym.Wrapper) else gym.vector.VectorWrapper
    return Effect.NONE if (cls.step, cls.reset) == (base.step, base.reset) else Effect.UNKNOWN


def _changes_actions(wrapper: AnyEnv) -> bool:
    """Try some actions. A copy takes them, in case the wrapper keeps count."""
    if not isinstance(wrapper, gym.ActionWrapper | gym.vector.VectorActionWrapper):
        return False
    twin = copy.copy(wrapper)
    space = copy.deepcopy(wrapper.action_space)
    convert = twin.action if isinstance(twin, gym.ActionWrapper) else twin.actions
    space.seed(0)
    for _ in range(20):
        action = np.asarray(space.sample())
        if isinstance(space, gym.spaces.Box):
            action = _direction(action)
        played = np.asarray(convert(action.copy()[()]))
        if played.shape != action.shape:
            return True
        if not np.allclose(_direction(played) if isinstance(space, gym.spaces.Box) else played, action, atol=1e-5):
            return True
    return False


def _direction(action: np.ndarray) -> np.ndarray:
    return unit(np.atleast_1d(action)).astype(action.dtype)
