"""Play a user's agent that takes batches, on the runs of the native vector environment."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import LARGEST_GAP, Curves
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.auditing import audit_curves, batch_audits
from bandit_agents.experiments.run.failures import Failure, Place
from bandit_agents.experiments.run.keeping import Keeper
from bandit_agents.experiments.run.outsiders import Caller, make_agent
from bandit_agents.experiments.run.recorder import Recorder, Unheard
from bandit_common import checks
from bandit_envs.core.runs import Runs


def play_vector(
    experiment: Experiment, label: str, seeds: range, place: Place, tick: Tick
) -> tuple[Curves, list[Failure]]:
    """The curves of all runs, and the failures of those that played an invalid action."""
    envs = experiment.problem.make_envs(len(seeds))
    envs.reset(seed=seeds.start)  # A factory may look at the environment, or even train on it.
    agent = make_agent(experiment, label, envs, seeds.start)
    recorder = Recorder(agent, experiment, len(seeds))
    caller = Caller(agent)
    truth = experiment.problem.start(seeds)
    largest_gap = np.zeros(len(seeds))
    keeper = Keeper(experiment)
    failures: dict[int, Failure] = {}
    waiting = []
    for t in range(experiment.problem.horizon):
        place.round = t + 1
        observation, mask = truth.observe(), None if truth.mask is None else truth.allowed()
        keeper.see(observation, mask)
        keeper.judge(truth)
        actions, errors = _valid(caller.act(observation, mask), truth)
        for run, error in errors.items():
            failures.setdefault(run, Failure.at(place, seeds[run : run + 1], error))
        recorder.after_act(t, actions, truth)
        rewards, _, regret = truth.play(actions)
        waiting.append(Unheard(t, observation, mask, actions, rewards, regret))
        if experiment.is_heard(t):
            caller.hear(waiting, recorder)
        largest_gap = np.maximum(largest_gap, truth.gaps())
        truth.advance()
        tick(len(seeds))
    keeper.see(truth.observation, truth.mask)
    audits = batch_audits(experiment, {label: recorder}, seeds)[label]
    curves = recorder.curves(truth) | keeper.curves() | {LARGEST_GAP: largest_gap} | audit_curves(audits)
    return curves, list(failures.values())


def _valid(actions: Any, truth: Runs) -> tuple[np.ndarray, dict[int, ValueError]]:
    """The checked actions, and an error for each run whose action is invalid. That run plays a stand-in."""
    try:
        return _checked(actions, truth, (truth.count,), truth.mask), {}
    except ValueError:
        if np.shape(actions)[:1] != (truth.count,):
            raise
    rows, errors = [], {}
    for run, action in enumerate(actions):
        mask = None if truth.mask is None else truth.mask[run]
        try:
            rows.append(_checked(action, truth, (), mask))
        except ValueError as error:
            errors[run] = error
            shape = truth.problem.action_space.shape
            rows.append(_checked(np.ones(shape) if shape else truth.allowed()[run].argmax(), truth, (), mask))
    if len(errors) == truth.count:
        raise errors[0]
    return np.array(rows), errors


def _checked(actions: ArrayLike, truth: Runs, batch: tuple[int, ...], mask: np.ndarray | None) -> Any:
    actions = truth.problem.check_actions(actions, batch)
    if mask is not None:
        checks.refuse_masked("action", actions, mask)
    return actions
