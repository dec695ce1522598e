"""Make and call an agent through its public interface, which is all that a user's agent has."""

import inspect
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.run.recorder import Recorder, Unheard
from bandit_agents.experiments.run.sealed import sealed
from bandit_common.layers import AnyEnv


def make_agent(experiment: Experiment, label: str, env: AnyEnv, seed: int) -> Any:
    """The agent for the problem of this seed. `env` is a single environment or a vector one."""
    entry = experiment.agents[label]
    shown = sealed(env, experiment.problem) if experiment.problem.is_sealed else env
    if not entry.is_factory:
        return entry.make(shown, seed)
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
        self.seconds = 0.0
        self.is_batch_of_one = is_batch_of_one  # Whether the agent takes batches, and plays a single run.
        self._act = agent.act, _takes_mask(agent.act)
        self._update = agent.update, _takes_mask(agent.update)

    def act(self, observation: Any, mask: Any) -> Any:
        action = self._call(*self._act, mask, observation)
        if self.is_batch_of_one and np.shape(action)[:1] != (1,):
            raise ValueError(f"an agent that takes batches must give an action for each run, got {action!r}")
        return action[0] if self.is_batch_of_one else action

    def hear(self, waiting: list[Unheard], recorder: Recorder) -> None:
        """Tell the agent of the rounds whose rewards have now come."""
        for played in waiting:
            self._call(*self._update, played.mask, played.observation, played.action, played.reward)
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
