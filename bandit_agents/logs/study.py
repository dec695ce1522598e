"""What the audit and the comparison of a log both need, each worked out once."""

from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from bandit_agents.logs.assignment import Assignment
from bandit_agents.logs.balance import predicts_action
from bandit_agents.logs.log import Log
from bandit_agents.logs.reward_models import Folds, Line, Means, RewardModel, Trees
from bandit_agents.logs.reward_range import RewardRange

FIT_DELTA = 0.001
ROWS_FOR_TREES, ROWS_TO_ADJUST, BALANCE_ROWS = 300, 100, 200_000
# The trees are asked about every arm in every round only where the arms are this few, or the slots.
FEW_ARMS, FEW_SLOTS = 10, 1_000_000


class Study:
    """`call` is what the user asked for, for messages. `fit_delta` is the chance of refuting a line that is true."""

    def __init__(
        self, log: Log, call: str, reward_range: Any = None, min_probability: Any = None, fit_delta: float = FIT_DELTA
    ) -> None:
        self.log, self.call, self.min_probability, self.fit_delta = log, call, min_probability, fit_delta
        self.range = RewardRange.of(log, reward_range)

    @cached_property
    def assignment(self) -> Assignment:
        return Assignment(self.log, self.call, self.min_probability)

    @cached_property
    def folds(self) -> Folds:
        return Folds(self.log)

    @cached_property
    def line(self) -> Line:
        return Line(self.folds)

    @cached_property
    def trees(self) -> Trees | None:
        """None where there are too few rows, or no feature varies."""
        return Trees(self.folds) if len(self.log) >= ROWS_FOR_TREES and self._has_features(self._varies) else None

    @property
    def is_curved(self) -> bool:
        """Whether the trees refute the linear model."""
        return self.trees is not None and self.trees.lead > -NormalDist().inv_cdf(self.fit_delta)

    @cached_property
    def late(self) -> np.ndarray:
        """Which entries of a context are probably later outcomes."""
        log, is_late = self.log, np.zeros_like(self._varies)
        if log.shares_contexts and self.assignment.is_fixed and self._varies.any():
            rows = self.folds.order[:BALANCE_ROWS]
            is_late[self._varies] = predicts_action(log.rounds.rows[rows][:, self._varies], log.actions[rows])
        # The other levels of its column go with it.
        return np.isin(self._sources, np.array(self._sources)[is_late]) & self._varies

    @property
    def late_features(self) -> list[str]:
        return list(dict.fromkeys(np.array(self._sources)[self.late].tolist()))

    @cached_property
    def predictor(self) -> RewardModel | None:
        """The better of the line and the trees, on the features that came before the action, if there are any."""
        if not self._has_features(self._varies & ~self.late):
            return None
        folds = Folds(self.log, ~self.late.repeat(self.log.item_width)) if self.late.any() else self.folds
        line, arms = self.line if folds is self.folds else Line(folds), len(self.log.arms)
        if not ((arms <= FEW_ARMS or arms * len(self.log) <= FEW_SLOTS) and self.is_curved):
            return line
        return min(line, self.trees if self.trees and folds is self.folds else Trees(folds), key=self._error)

    @cached_property
    def adjustment(self) -> RewardModel:
        """The model in the doubly robust scores. One that predicts no better than the arms' means only adds noise."""
        means, assignment = Means(self.log), self.assignment
        # Where one feature came after the action, others may have too, and adjusting for those would bias a lift.
        if self.late.any() or (assignment.is_fixed and assignment.counts.min() < ROWS_TO_ADJUST) or not self.predictor:
            return means
        return min(means, self.predictor, key=self._error)

    @cached_property
    def learnt_choices(self) -> np.ndarray | None:
        """In each round, the best action under a model that never saw that round."""
        if (model := self.predictor) is None:
            return None
        pieces = (np.where(self.log.masks(*ends), model.scores(*ends), -np.inf) for ends in self.log.pieces())
        return np.concatenate([scores.argmax(axis=1) for scores in pieces])

    @cached_property
    def _varies(self) -> np.ndarray:
        rows = self.log.rounds.rows
        return rows.min(axis=0) < rows.max(axis=0)

    @cached_property
    def _sources(self) -> list[str]:
        """The column behind each entry of a context."""
        size, labels = len(self._varies), [*self.log.interface.labels, (), ()][1]
        if len(labels) + 1 != size:  # Filled by hand; or mapped, which mixes all columns.
            return ["the mapped features" if labels else f"feature {at}" for at in range(size)]
        names = sorted(self.log.features, key=len, reverse=True)
        own = (
            next((name for name in names if f"{label}=".startswith((f"{name}=", f"{name}["))), label)
            for label in labels
        )
        return [*own, ""]

    def _has_features(self, of_context: np.ndarray) -> bool:
        return bool(of_context.any()) or self.log.item_width > 1

    def _error(self, model: RewardModel) -> float:
        return float(np.mean((self.log.rewards - model.played) ** 2))
