"""Play our agents on a batch of runs, with each round drawn once for them all."""

from dataclasses import replace

import numpy as np

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import LARGEST_GAP, Curves
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.auditing import audit_curves, batch_audits
from bandit_agents.experiments.run.failures import Place
from bandit_agents.experiments.run.keeping import Keeper
from bandit_agents.experiments.run.recorder import Recorder, Unheard


def play_together(
    experiment: Experiment, labels: list[str], seeds: range, place: Place, tick: Tick
) -> dict[str, Curves]:
    problem = experiment.problem
    truth = problem.start(seeds)
    interface = replace(problem.interface, runs=len(seeds))
    recorders = {}
    for label in labels:
        place.label = label
        agent = experiment.agents[label].make(interface, seeds.start)
        recorders[label] = Recorder(agent, experiment, len(seeds))
    # Each round is checked and copied once, and the agents take it past the checks of `act` and `update`.
    reader = recorders[labels[0]].agent.player.sets
    largest_gap = np.zeros(len(seeds))
    keeper = Keeper(experiment)
    unheard: dict[str, list[Unheard]] = {label: [] for label in labels}
    for t in range(problem.horizon):
        place.round = t + 1
        observation, mask = truth.observation, truth.mask
        keeper.see(observation, mask)
        keeper.judge(truth)
        reader.read(observation, mask)
        is_heard = experiment.is_heard(t)
        for label, recorder in recorders.items():
            place.label = label
            player = recorder.agent.player
            player.sets.share(reader, mask)
            actions = player.decide()
            recorder.after_act(t, actions, truth)
            played = truth.problem.check_actions(actions, interface.batch) if interface.sphere else actions
            rewards, _, regret = truth.play(played)
            unheard[label].append(Unheard(t, observation, mask, played, rewards, regret))
            if is_heard:
                _learn_waiting(recorder, unheard[label])
        largest_gap = np.maximum(largest_gap, truth.gaps())
        truth.advance()
        tick(len(seeds) * len(recorders))
    keeper.see(truth.observation, truth.mask)
    audits = batch_audits(experiment, recorders, seeds)
    return {
        label: recorder.curves(truth) | keeper.curves() | {LARGEST_GAP: largest_gap} | audit_curves(audits[label])
        for label, recorder in recorders.items()
    }


def _learn_waiting(recorder: Recorder, waiting: list[Unheard]) -> None:
    """Learn the rounds whose rewards have now come. This round is last, so the shared reader ends as it began."""
    player = recorder.agent.player
    for played in waiting:
        if len(waiting) > 1:
            player.sets.read(played.observation, played.mask)
        player.learn(played.action, played.reward)
        recorder.after_update(played.t, played.action, played.reward, played.regret)
    waiting.clear()
