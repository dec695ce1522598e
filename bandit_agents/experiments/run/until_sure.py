"""Play a batch of runs, each until it is sure of its best action. A run that has stopped leaves the batch."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_agents.agent.player import Player
from bandit_agents.agent.recommending import recommend
from bandit_agents.agent.resizing import keep_runs
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import ANSWER, HAS_STOPPED, LOSS, ROUNDS, Curves
from bandit_agents.experiments.plan.stopping import TYPICAL_ROUNDS
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.failures import Place
from bandit_agents.experiments.run.users_agents import Caller, make_agent
from bandit_agents.policies.baselines.design import xy_optimal
from bandit_agents.policies.presets import make
from bandit_envs.core.problem import outcome
from bandit_envs.core.runs import Runs

LOOKS = 200  # A look costs O(d³), so after round t the next comes t / LOOKS rounds later.
SLACK = 1.002  # On the fewest rounds.
QUIETEST = 1e-4  # An action with less of the usual noise counts as having this share of it.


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
    ends: dict[int, tuple[Any, ...]] = {}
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
        ends |= {live[row]: (place.round, is_sure[row], answers[row], losses[row]) for row in np.flatnonzero(is_over)}
        tick(TYPICAL_ROUNDS * int(is_over.sum()))
        if not (staying := np.flatnonzero(~is_over)).size:
            break
        live = live[staying]
        for one in filter(None, (player, judge)):
            keep_runs(one, staying)
        truth.keep(staying)
    rounds, has_stopped, answers, losses = map(np.array, zip(*map(ends.__getitem__, sorted(ends)), strict=True))
    return {"regret": regret[:, None], ROUNDS: 1.0 * rounds, HAS_STOPPED: has_stopped, ANSWER: answers, LOSS: losses}


def least_rounds(experiment: Experiment, seed: int) -> float:
    """The mean that no rule can beat on this run's problem, if its noise is normal (Soare, 2015)."""
    rule, truth = experiment.stopping, experiment.problem.start(range(seed, seed + 1))
    assert rule is not None
    if experiment.problem.interface.sphere:
        return math.nan
    payoffs = truth.round.payoffs[0]
    rounds = np.broadcast_to(truth.round.drawn, (len(payoffs), *truth.round.drawn.shape[1:]))
    actions = truth.problem.features(rounds, np.arange(len(payoffs)))
    # A quieter action tells as much as a longer one.
    telling = actions if truth.round.sizes is None else actions / np.maximum(truth.round.sizes[0], QUIETEST)[:, None]
    least = math.inf
    for answer in np.argsort(-payoffs):  # With an epsilon, several may be right, and the easiest counts.
        is_rival = np.arange(len(payoffs)) != answer
        margins = payoffs[answer] - payoffs[is_rival] + rule.epsilon
        if (margins <= 0).any():
            break
        directions = (actions[answer] - actions[is_rival]) / margins[:, None]
        least = min(least, xy_optimal(telling, directions, SLACK, enough=least)[1])
    return 2 * truth.problem.added_noise_std**2 * max(math.log(1 / (2.4 * rule.delta)), 0) * least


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
