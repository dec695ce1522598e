"""Which model of a log's rewards serves which purpose. Each is fitted once, when it is first needed."""

from functools import cached_property
from statistics import NormalDist

import numpy as np

from bandit_agents.logs.hold.log import Log
from bandit_agents.logs.model.assignment import Assignment, has_probabilities
from bandit_agents.logs.model.features import Features
from bandit_agents.logs.model.reward_models import LineModel, Means, RewardModel, Training, TreeModel
from bandit_agents.logs.model.sample import WeightedRows

FIT_DELTA = 0.001
ROWS_FOR_TREES = 300
UNITS_FOR_TREES = 100  # With fewer, their lead over the line is too far from normal to be tested.
UNITS_TO_ADJUST = 100  # Of each arm.
# The trees are asked about every arm in every round only where the arms are this few, or the slots.
FEW_ARMS, FEW_SLOTS = 10, 1_000_000


class Models:
    """`fit_delta` is the probability of refuting a line that is true.

    Attributes:
        assignment: None if the log has no probabilities.
    """

    def __init__(self, log: Log, min_probability: float | None = None, fit_delta: float = FIT_DELTA) -> None:
        self.sample = WeightedRows(log)
        self.log = self.sample.log
        self.assignment = Assignment(self.sample, min_probability) if has_probabilities(log) else None
        self.features = Features(self.sample, self.assignment)
        self.fit_delta = fit_delta

    @cached_property
    def trees(self) -> TreeModel | None:
        """Trees on all features, to test the line with. None where there are too few rows, or no feature varies."""
        if len(self.log) < ROWS_FOR_TREES or not self._has_features(self.features.varies):
            return None
        units = self.sample.units
        return TreeModel(self._training) if units is None or units.max() + 1 >= UNITS_FOR_TREES else None

    @property
    def is_curved(self) -> bool:
        """Whether the trees refute the linear model."""
        return self.trees is not None and self.trees.lead > -NormalDist().inv_cdf(self.fit_delta)

    @cached_property
    def predictor(self) -> RewardModel | None:
        """The better of the line and the trees, on the features that do not look like outcomes, if there are any."""
        outcomes = self.features.outcomes
        if not self._has_features(self.features.varies & ~outcomes):
            return None
        training = Training(self.sample, ~outcomes.repeat(self.log.item_width)) if outcomes.any() else self._training
        line = LineModel(training)
        arms = len(self.log.arms)
        are_trees_affordable = arms <= FEW_ARMS or arms * len(self.log) <= FEW_SLOTS
        if not (are_trees_affordable and self.trees and self.is_curved):
            return line
        return min(line, TreeModel(training) if outcomes.any() else self.trees, key=self._error)

    @cached_property
    def adjustment(self) -> RewardModel:
        """The model in the doubly robust scores. One that predicts no better than the arms' means only adds noise."""
        means = Means(self.sample)
        if not self.features.may_adjust:
            return means
        if self.assignment and self.assignment.is_fixed and self.sample.units_by_arm.min() < UNITS_TO_ADJUST:
            return means
        return min(means, self.predictor, key=self._error) if self.predictor else means

    @cached_property
    def learnt_choices(self) -> np.ndarray | None:
        """In each round, the best action under a model that never saw that round. None if there are no features."""
        if self.predictor is None:
            return None
        choices = []
        for start, stop in self.log.pieces():
            merits = np.where(
                self.log.masks(start, stop), self.log.design.sign * self.predictor.merits(start, stop), -np.inf
            )
            choices.append(merits.argmax(axis=1))
        return np.concatenate(choices)

    @cached_property
    def _training(self) -> Training:
        return Training(self.sample)

    def _has_features(self, of_context: np.ndarray) -> bool:
        return bool(of_context.any()) or self.log.item_width > 1

    def _error(self, model: RewardModel) -> float:
        return self.sample.mean((self.log.rewards - model.played) ** 2)
