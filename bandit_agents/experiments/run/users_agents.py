"""Make and call an agent through its public interface, which is all that a user's agent has."""

import copy
import inspect
import time
from collections.abc import Callable
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.interface import DECLARED
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.problems import PlannedProblem
from bandit_agents.experiments.run.journal import keep_replies
from bandit_agents.experiments.run.recorder import Recorder, Unheard
from bandit_common.layers import AnyEnv

SEALED = "a scored agent's factory gets only the spaces and the declared values. It learns through act and update"
SPACES = ("observation_space", "action_space")


def make_agent(experiment: Experiment, label: str, env: AnyEnv, seed: int) -> Any:
    """The agent for the problem of this seed. `env` is a single environment or a vector one."""
    entry = experiment.agents[label]
    shown = sealed(env, experiment.problem) if experiment.problem.is_sealed else env
    if not entry.is_factory:
        return keep_replies(entry.make(shown, seed), experiment, label, range(seed, seed + 1))
    told = experiment.factory_seed(seed)
    agent = entry.make(shown, told)
    if not (hasattr(agent, "act") and hasattr(agent, "update")):  # A class will do, unlike in `is_agent`.
        raise ValueError(f"the factory of {label!r} must return an agent with act and update, got {agent!r}")
    if isinstance(agent, Agent) and agent.player.seed == told and not agent.player.has_acted:
        # The factory only passed its seed on. Our agents draw from a stream of their own, so no hash is needed.
        agent.reseed(seed)
    return agent


class Caller:
    """Calls an agent's `act` and `update`, and times them. Each gets a round's mask if it has a `mask` parameter."""

    def __init__(self, agent: Any, is_batch_of_one: bool = False) -> None:
        self.agent = agent
        self.seconds = 0.0
        self.is_batch_of_one = is_batch_of_one  # Whether the agent takes batches, and plays a single run.
        self._act = agent.act, _takes_mask(agent.act)
        self._update = agent.update, _takes_mask(agent.update)

    def act(self, observation: Any, mask: Any) -> Any:
        action = self._call(*self._act, mask, observation)
        if self.is_batch_of_one and np.shape(action)[:1] != (1,):
            raise ValueError(f"an agent that takes batches must give an action for each run, got {action!r}")
        return action[0] if self.is_batch_of_one else action

    def update(self, observation: Any, action: Any, reward: Any, mask: Any = None) -> None:
        self._call(*self._update, mask, observation, action, reward)

    def hear(self, waiting: list[Unheard], recorder: Recorder) -> None:
        """Tell the agent of the rounds whose rewards have now come."""
        for played in waiting:
            self.update(played.observation, played.action, played.reward, played.mask)
            recorder.after_update(played.t, played.action, played.reward, played.regret)
        waiting.clear()

    def _call(self, method: Callable[..., Any], takes_mask: bool, mask: ArrayLike, *given: Any) -> Any:
        if self.is_batch_of_one:
            given = tuple(np.asarray(one)[None] for one in given)
            mask = None if mask is None else np.asarray(mask)[None]
        started = time.perf_counter()
        result = method(*given, mask=mask) if takes_mask and mask is not None else method(*given)
        self.seconds += time.perf_counter() - started
        return result


def _takes_mask(method: Callable[..., Any]) -> bool:
    try:
        return "mask" in inspect.signature(method).parameters
    except ValueError:  # Compiled code may have no signature.
        return False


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
