"""Whether a logger that adapts, such as a bandit, beat choosing at random and the best single arm."""

from typing import NamedTuple

import numpy as np

from bandit_agents.logs.model.sample import WeightedRows
from bandit_agents.logs.regression import Ellipsoid
from bandit_agents.logs.value.betting import MANY_ARMS
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator, Interval
from bandit_agents.logs.value.targets import at_random

PAIRED_ARMS = 10  # The logger is compared row by row with this many arms, and with the rest by their own intervals.
# A bandit drops an arm when it has been unlucky, which biases a fit against that arm. So two would be too few.
STANDARD_ERRORS = 3


class LoggerLifts(NamedTuple):
    """What the logger gained on two simpler policies, in reward a decision."""

    over_chance: Interval
    over_best_arm: Interval | None  # Its ends allow for the best arm not being known.


def weighted_lifts(estimator: Estimator, leader: int) -> LoggerLifts:
    """From the probabilities alone. It beats the best arm only if it beats each, and loses if one is ahead at δ/K."""
    logger, arms = estimator.logger, estimator.arms
    over_chance = estimator.lift(logger, estimator.policy(at_random(estimator.log)), VALUE_DELTA)

    by_hope = sorted(arms, key=lambda one: -estimator.value(one, VALUE_DELTA).upper)
    lower = min(estimator.lift(logger, one, VALUE_DELTA).lower for one in by_hope[:PAIRED_ARMS])
    if len(arms) > PAIRED_ARMS:
        best_of_the_rest = estimator.value(by_hope[PAIRED_ARMS], VALUE_DELTA).upper
        lower = min(lower, estimator.value(logger, VALUE_DELTA).lower - best_of_the_rest)
    over_leader = estimator.lift(logger, arms[leader], VALUE_DELTA / len(arms))
    return LoggerLifts(over_chance, Interval(over_leader.value, min(lower, over_leader.value), over_leader.upper))


def modelled_lifts(sample: WeightedRows) -> LoggerLifts:
    """From the linear model, which can speak of the arms that a bandit stopped trying. Probabilities cannot.

    With many arms, it leaves out the best single one.
    """
    log = sample.log
    generator = np.random.default_rng(0)
    ellipsoid = Ellipsoid.fitted(log.played().triangles(log.settings.blocks or 1), log.settings)
    masks = (log.masks(*ends) for ends in log.pieces())
    random_choices = np.concatenate([(generator.random(mask.shape) + mask).argmax(axis=1) for mask in masks])
    over_chance = _lift_over(random_choices, sample, ellipsoid)
    if len(log.arms) > MANY_ARMS:
        return LoggerLifts(over_chance, None)
    lifts = [_lift_over(np.where(log.offers(arm), arm, log.actions), sample, ellipsoid) for arm in range(len(log.arms))]
    over_best_arm = Interval(*(min(getattr(lift, part) for lift in lifts) for part in ("value", "lower", "upper")))
    return LoggerLifts(over_chance, over_best_arm)


def _lift_over(choices: np.ndarray, sample: WeightedRows, ellipsoid: Ellipsoid) -> Interval:
    """The logged actions' lift over these, which is ⟨g, θ⟩ for the mean difference g of their features."""
    log, theta = sample.log, ellipsoid.theta
    rounds = np.arange(len(log))
    shares = sample.weights / sample.total
    direction = np.zeros(theta.shape)
    gains = np.zeros(len(log))
    for sign, actions in ((1, log.actions), (-1, choices)):
        features = sign * log.features_of(rounds, actions)
        blocks = actions if log.settings.blocks else np.zeros_like(actions)
        np.add.at(direction, blocks, shares[:, None] * features)
        gains += np.vecdot(features, theta[blocks])
    noise_std = np.sqrt(sample.mean((log.rewards - sample.mean(log.rewards)) ** 2))
    error_of_fit = noise_std * np.linalg.norm(ellipsoid.whiten(direction))
    margin = STANDARD_ERRORS * float(np.hypot(error_of_fit, sample.standard_error(gains)))
    lift = sample.mean(gains)
    return Interval(lift, lift - margin, lift + margin)
