"""Play a batch of runs of one of our problems. Each round is drawn once for all agents."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.rounds import Round
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import Curves
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.auditing import audit_curves, batch_audits
from bandit_agents.experiments.run.failures import Failure, Place
from bandit_agents.experiments.run.journal import keep_replies
from bandit_agents.experiments.run.recorder import Recorder, Unheard
from bandit_agents.experiments.run.users_agents import Caller, make_agent
from bandit_common import checks
from bandit_envs.core.problem import outcome
from bandit_envs.core.runs import Runs


def play_batch(
    experiment: Experiment, labels: list[str], seeds: range, place: Place, tick: Tick
) -> tuple[dict[str, Curves], list[Failure]]:
    """Each agent's curves, and the failures of the runs in which a user's agent played an invalid action."""
    truth = experiment.problem.start(seeds)
    rounds: dict[object, Round] = {}
    contestants, recorders = {}, {}
    for place.label in labels:
        contestant = contestants[place.label] = _contestant(experiment, place.label, seeds, rounds)
        recorders[place.label] = Recorder(contestant.agent, experiment, len(seeds))
    waiting: dict[str, list[Unheard]] = {label: [] for label in labels}
    failures: dict[int, Failure] = {}
    for t in range(experiment.problem.horizon):
        place.round = t + 1
        rounds.clear()
        for place.label, recorder in recorders.items():
            contestant, unheard = contestants[place.label], waiting[place.label]
            recorder.see(truth.round.observation, truth.round.allowed)
            seen, mask, actions, errors = contestant.play(truth)
            for run, error in errors.items():
                failures.setdefault(run, Failure.at(place, seeds[run : run + 1], error))
            recorder.after_act(t, actions, truth)
            rewards, _, regret = outcome(truth.problem, truth.round, actions)
            unheard.append(Unheard(t, seen, mask, actions, rewards, regret))
            if experiment.is_heard(t):
                contestant.hear(unheard, recorder)
        truth.advance()
        tick(len(seeds) * len(labels))
    audits = batch_audits(experiment, recorders, seeds)
    for recorder in recorders.values():
        recorder.see(truth.round.observation, truth.round.allowed)
    curves = {label: recorder.curves(truth) | audit_curves(audits[label]) for label, recorder in recorders.items()}
    return curves, list(failures.values())


Played = tuple[Any, Any, np.ndarray, dict[int, ValueError]]  # What was seen, its mask, the actions, and any errors.


class _Ours:
    """Our agents take a round past the checks of `act` and `update`. Those that read it alike share it, in `rounds`."""

    def __init__(self, agent: Agent, rounds: dict[object, Round]) -> None:
        self.agent = agent
        self.player = agent.player
        self.rounds = rounds
        self.layout = agent.settings.dim, agent.settings.blocks

    def play(self, truth: Runs) -> Played:
        if self.layout not in self.rounds:
            self.rounds[self.layout] = self.player.reader.read(truth.round.observation, truth.round.allowed)
        actions = self.player.decide(self.rounds[self.layout])
        if self.player.interface.sphere:  # They are played as `act` would give them.
            actions = truth.problem.check_actions(self.player.reader.for_user(actions), truth.batch)
        return self.rounds[self.layout], None, actions, {}

    def hear(self, waiting: list[Unheard], recorder: Recorder) -> None:
        for played in waiting:
            self.player.learn(played.observation, played.action, played.reward)
            recorder.after_update(played.t, played.action, played.reward, played.regret)
        waiting.clear()


class _Theirs(Caller):
    """A user's agent that takes batches."""

    def play(self, truth: Runs) -> Played:
        observation = truth.round.observation.copy()
        mask = None if truth.round.allowed is None else truth.allowed()
        return observation, mask, *_valid(self.act(observation, mask), truth)


def _contestant(experiment: Experiment, label: str, seeds: range, rounds: dict[object, Round]) -> _Ours | _Theirs:
    problem, entry = experiment.problem, experiment.agents[label]
    if not entry.is_factory:
        agent = entry.make(replace(problem.interface, runs=len(seeds)), seeds.start)
        return _Ours(keep_replies(agent, experiment, label, seeds), rounds)
    envs = problem.make_envs(len(seeds))
    envs.reset(seed=seeds.start)  # A factory may look at the environment, or even train on it.
    return _Theirs(make_agent(experiment, label, envs, seeds.start))


def _valid(actions: Any, truth: Runs) -> tuple[np.ndarray, dict[int, ValueError]]:
    """The checked actions, and an error for each run whose action is invalid. That run plays a stand-in."""
    try:
        return _checked(actions, truth, truth.batch, truth.round.allowed), {}
    except ValueError:
        if np.shape(actions)[:1] != truth.batch:
            raise
    rows, errors = [], {}
    for run, action in enumerate(actions):
        mask = None if truth.round.allowed is None else truth.round.allowed[run]
        try:
            rows.append(_checked(action, truth, (), mask))
        except ValueError as error:
            errors[run] = error
            shape = truth.problem.action_space.shape
            rows.append(_checked(np.ones(shape) if shape else truth.allowed()[run].argmax(), truth, (), mask))
    if len(errors) == len(rows):
        raise errors[0]
    return np.array(rows), errors


def _checked(actions: ArrayLike, truth: Runs, batch: tuple[int, ...], mask: np.ndarray | None) -> Any:
    actions = truth.problem.check_actions(actions, batch)
    if mask is not None:
        checks.refuse_masked("action", actions, mask)
    return actions
