"""What the factory of a scored agent gets in place of the problem."""

import copy
from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.problems import PlannedProblem

SEALED = "a scored agent's factory gets only the spaces and the declared values. It learns through act and update"


class SealedEnv(gym.Env):
    """The spaces, the horizon and the declared values, with no way to θ* or to the assumption that is broken."""

    def __init__(self, problem: PlannedProblem) -> None:
        assert problem.prototype is not None
        self.observation_space = copy.deepcopy(problem.prototype.observation_space)
        self.action_space = copy.deepcopy(problem.prototype.action_space)
        self.spec = EnvSpec("LinearBandit-Sealed-v0", max_episode_steps=problem.horizon)
        self.max_episode_steps = problem.horizon
        declared = problem.interface.settings
        self.unit_sphere = problem.interface.sphere
        self.dim = declared["dim"]
        self.blocks = declared.get("blocks")
        self.noise_std = declared["noise_std"]
        self.theta_bound = declared["theta_bound"]

    def reset(self, **_: Any) -> NoReturn:
        raise RuntimeError(SEALED)

    def step(self, action: Any) -> NoReturn:
        raise RuntimeError(SEALED)
