"""What the factory of a scored agent gets in place of the problem."""

import copy
from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from bandit_agents.agent.interface import DECLARED
from bandit_agents.experiments.plan.problems import PlannedProblem
from bandit_common.layers import AnyEnv

SEALED = "a scored agent's factory gets only the spaces and the declared values. It learns through act and update"
SPACES = ("observation_space", "action_space")


class _Sealed:
    """The spaces, the horizon and the declared values, with no way to θ* or to the assumption that is broken."""

    copied: tuple[str, ...] = SPACES

    def __init__(self, env: AnyEnv, problem: PlannedProblem) -> None:
        told = problem.interface
        vars(self).update({name: copy.deepcopy(getattr(env, name)) for name in self.copied})
        vars(self).update({name: told.settings.get(name) for name in DECLARED})
        self.spec: EnvSpec | None = EnvSpec("LinearBandit-Sealed-v0", max_episode_steps=problem.horizon)
        self.max_episode_steps = problem.horizon
        self.unit_sphere = told.sphere
        if told.prior is not None:
            self.declared_prior = told.prior

    def reset(self, **_: Any) -> NoReturn:
        raise RuntimeError(SEALED)

    def step(self, action: ArrayLike) -> NoReturn:
        raise RuntimeError(SEALED)


class SealedEnv(_Sealed, gym.Env):
    pass


class SealedVectorEnv(_Sealed, VectorEnv):
    copied = (*SPACES, "single_observation_space", "single_action_space", "num_envs")


def sealed(env: gym.Env | VectorEnv, problem: PlannedProblem) -> SealedEnv | SealedVectorEnv:
    return SealedVectorEnv(env, problem) if isinstance(env, VectorEnv) else SealedEnv(env, problem)
