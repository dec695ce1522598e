"""The fewest rounds in which any agent could be sure of the best action."""

import math

import numpy as np

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.policies.baselines.design import xy_optimal

SLACK = 1.002  # On the fewest rounds.
QUIETEST = 1e-4  # An action with less of the usual noise counts as having this share of it.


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
