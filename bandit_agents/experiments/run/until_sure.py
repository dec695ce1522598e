"""Play a batch of runs, each until it is sure of its best action. A run that has stopped leaves the batch."""

from dataclasses import replace

import numpy as np

from bandit_agents.agent.player import Player
from bandit_agents.agent.recommending import recommend
from bandit_agents.agent.resizing import keep_runs
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import ANSWER, HAS_STOPPED, LOSS, ROUNDS, Curves
from bandit_agents.experiments.plan.stopping import TYPICAL_ROUNDS
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.results.folder import Collector
from bandit_agents.experiments.run.failures import Place
from bandit_agents.experiments.run.users_agents import Caller, make_agent
from bandit_agents.policies.presets import make
from bandit_envs.core.problem import outcome
from bandit_envs.core.runs import Runs

LOOKS = 200  # A look costs O(d³), so after round t the next comes t / LOOKS rounds later.


def play_until_sure(experiment: Experiment, label: str, seeds: range, place: Place, tick: Tick) -> Curves:
    """Whoever plays, a plain estimate watches and judges. A factory's agents each play one run."""
    problem, entry, rule = experiment.problem, experiment.agents[label], experiment.stopping
    assert rule is not None
    interface = replace(problem.interface, runs=len(seeds))
    callers = {run: _caller(experiment, label, seed) for run, seed in enumerate(seeds) if entry.is_factory}
    player = None if callers else entry.make(interface, seeds.start).player
    judge = make("Random", interface, **rule.settings).player
    truth = problem.start(seeds)
    live = np.arange(len(seeds))
    regret = np.zeros(len(seeds))
    ends = Collector(len(seeds))
    next_look = 1
    for place.round in range(1, problem.horizon + 1):
        if player:
            actions, rewards, lost = _ours(player, truth)
        else:
            actions, rewards, lost = _theirs([callers[run] for run in live.tolist()], truth)
        round_ = judge.reader.read(truth.round.observation)
        judge.learn(round_, actions, rewards)
        regret[live] += lost
        truth.advance()
        if place.round < min(next_look, problem.horizon):
            continue

        next_look = place.round + max(place.round // LOOKS, 1)
        answers, bounds = recommend(judge, round_, rule.radius)
        is_sure = bounds <= rule.epsilon
        is_over = is_sure | (place.round == problem.horizon)
        if not is_over.any():
            continue
        losses = outcome(truth.problem, truth.round, answers)[2]
        ended = {ROUNDS: np.full(len(live), float(place.round)), HAS_STOPPED: is_sure, ANSWER: answers, LOSS: losses}
        for row in np.flatnonzero(is_over):
            ends.add(range(live[row], live[row] + 1), {label: {name: rows[[row]] for name, rows in ended.items()}})
        tick(TYPICAL_ROUNDS * int(is_over.sum()))
        if not (staying := np.flatnonzero(~is_over)).size:
            break
        live = live[staying]
        for one in filter(None, (player, judge)):
            keep_runs(one, staying)
        truth.keep(staying)
    return {"regret": regret[:, None], **ends.arrays[label]}


def _caller(experiment: Experiment, label: str, seed: int) -> Caller:
    takes_batches = experiment.agents[label].takes_batches
    env = experiment.problem.make_envs(1) if takes_batches else experiment.problem.make_env()
    env.reset(seed=seed)  # A factory may look at the environment.
    return Caller(make_agent(experiment, label, env, seed), is_batch_of_one=takes_batches)


def _ours(player: Player, truth: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One round: the actions, the rewards and the regrets."""
    round_ = player.reader.read(truth.round.observation)
    actions = player.decide(round_)
    rewards, _, regrets = outcome(truth.problem, truth.round, actions)
    player.learn(round_, actions, rewards)
    return actions, rewards, regrets


def _theirs(callers: list[Caller], truth: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    seen = truth.round.observation.copy()
    played = [caller.act(own, None) for caller, own in zip(callers, seen, strict=True)]
    actions = np.array([truth.problem.check_actions(action, ()) for action in played])
    rewards, _, regrets = outcome(truth.problem, truth.round, actions)
    for caller, *heard in zip(callers, seen, played, rewards.tolist(), strict=True):
        caller.update(*heard)
    return actions, rewards, regrets
