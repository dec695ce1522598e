"""Each action's reward in each round of a log, by models that never saw that round."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from bandit_agents.logs.log import Log
from bandit_agents.logs.model.assignment import Assignment, has_probabilities
from bandit_agents.logs.model.features import Features
from bandit_agents.logs.model.sample import FOLDS, WeightedRows
from bandit_agents.logs.regression import Ellipsoid, check_size

# The trees learn from, and are judged on, samples of at most so many rows and cells.
TRAINING_ROWS, TRAINING_CELLS, TESTING_ROWS = 20_000, 600_000, 100_000
TREES = {"max_iter": 100, "learning_rate": 0.2, "max_leaf_nodes": 8, "min_samples_leaf": 30, "max_bins": 127}
STOPPING = {"early_stopping": True, "validation_fraction": 0.2, "n_iter_no_change": 6, "tol": 1e-4}
FIT_DELTA = 0.001
ROWS_FOR_TREES = 300
UNITS_FOR_TREES = 100  # With fewer, their lead over the line is too far from normal to be tested.
UNITS_TO_ADJUST = 100  # Of each arm.
# The trees are asked about every arm in every round only where the arms are this few, or the slots.
FEW_ARMS, FEW_SLOTS = 10, 1_000_000


class Training:
    """What the line and the trees both learn from. `columns` marks the features to use, if not all."""

    def __init__(self, sample: WeightedRows, columns: np.ndarray | None = None) -> None:
        self.sample = sample
        self.log = sample.log
        self.columns = slice(None) if columns is None else columns
        played = sample.log.played()
        self.played = played._replace(features=played.features[:, self.columns])
        self._range = played.rewards.min(), played.rewards.max()

    @cached_property
    def triangles(self) -> np.ndarray:
        """What least squares needs, for each block and fold."""
        blocks = self.log.settings.blocks or 1
        check_size(blocks, self.played.features.shape[1])
        return np.stack([self.played.triangles(blocks, self.sample.folds == fold) for fold in range(FOLDS)], axis=1)

    def clipped(self, predictions: np.ndarray) -> np.ndarray:
        """Predictions held inside the range of the rewards."""
        return predictions.clip(*self._range)


class RewardModel(ABC):
    @property
    @abstractmethod
    def played(self) -> np.ndarray:
        """The prediction for each round's own action."""

    @abstractmethod
    def column(self, arm: int) -> np.ndarray:
        """The prediction for this arm in each round."""

    @abstractmethod
    def table(self, start: int, stop: int) -> np.ndarray:
        """The predictions with a row for each of these rounds, and a column an arm."""

    def merits(self, start: int, stop: int) -> np.ndarray:
        """Like `table`, but fit to choose by: not held inside the rewards' range, where they would tie."""
        return self.table(start, stop)


class Means(RewardModel):
    """Each arm's mean in each stratum. With it, a doubly robust estimate in a fixed split is the plain one."""

    def __init__(self, sample: WeightedRows) -> None:
        log = sample.log
        self.strata = sample.strata
        self.actions = log.actions
        shape = self.strata.max() + 1, len(log.arms)
        cells = np.ravel_multi_index((self.strata, self.actions), shape)
        counts = np.bincount(cells, sample.weights, np.prod(shape)).reshape(shape)
        sums = np.bincount(cells, sample.weights * log.rewards, np.prod(shape)).reshape(shape)
        overall = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        self.means = np.where(counts > 0, sums / np.maximum(counts, 1), overall)

    @cached_property
    def played(self) -> np.ndarray:
        return self.means[self.strata, self.actions]

    def column(self, arm: int) -> np.ndarray:
        means = self.means[:, arm]
        return means[self.strata] if len(means) > 1 else np.broadcast_to(means, len(self.strata))

    def table(self, start: int, stop: int) -> np.ndarray:
        return self.means[self.strata[start:stop]]


class LineModel(RewardModel):
    """A ridge regression. Its λ is the log's, unless `reg` is given."""

    def __init__(self, training: Training, reg: float | None = None) -> None:
        self.training = training
        self.log = training.log
        self.folds = training.sample.folds
        settings = replace(self.log.settings, reg=reg or self.log.settings.reg)
        triangles = training.triangles
        blocks = len(triangles)
        size = triangles.shape[-1]
        # For each fold, the weights that were fitted on the others. A feature that is not used has the weight 0.
        self.thetas = np.zeros((FOLDS, blocks, self.log.settings.block_size))
        for fold, theta in enumerate(self.thetas):
            others = np.delete(triangles, fold, axis=1).reshape(blocks, -1, size)
            theta[:, training.columns] = Ellipsoid.fitted(others, settings).theta

    @cached_property
    def played(self) -> np.ndarray:
        pieces = np.array_split(np.arange(len(self.log)), 1 + self.training.played.features.size // 2**20)
        return np.concatenate([self.at(rows, self.folds[rows]) for rows in pieces])

    def at(self, rows: np.ndarray, fold: np.ndarray | int) -> np.ndarray:
        """The prediction for these rounds' own actions, by the fit that left out `fold`."""
        played = self.training.played
        thetas = self.thetas[..., self.training.columns][fold, played.blocks[rows]]
        return self.training.clipped(np.vecdot(played.features[rows], thetas))

    def column(self, arm: int) -> np.ndarray:
        payoffs = np.empty(len(self.log))
        for rows, theta in zip(self._rows_by_fold, self.thetas, strict=True):
            payoffs[rows] = self.log.payoffs(rows, theta, np.array([arm]))[:, 0]
        return self.training.clipped(payoffs)

    def table(self, start: int, stop: int) -> np.ndarray:
        return self.training.clipped(self.merits(start, stop))

    def merits(self, start: int, stop: int) -> np.ndarray:
        payoffs = np.empty((stop - start, len(self.log.arms)))
        for fold, theta in enumerate(self.thetas):
            rows = np.flatnonzero(self.folds[start:stop] == fold)
            payoffs[rows] = self.log.payoffs(start + rows, theta)
        return payoffs

    @cached_property
    def _rows_by_fold(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.folds == fold) for fold in range(FOLDS)]


class Fit(NamedTuple):
    trees: Any
    scale: float  # They learnt the residuals over this.


class TreeModel(RewardModel):
    """Boosted trees on the residuals of least squares.

    On the rewards themselves they would also win where the truth is linear, if a line is too noisy for so few rows.
    """

    def __init__(self, training: Training) -> None:
        self.training = training
        self.sample = training.sample
        self.log = training.log
        mean_square = np.mean(training.played.features[self.sample.order[:TRAINING_ROWS]] ** 2)
        self.line = LineModel(training, reg=1e-7 * mean_square + 1e-100)
        self.fits = [self._fit(fold) for fold in range(FOLDS)]

    @cached_property
    def lead(self) -> float:
        """By how many standard errors the line's squared error passes the trees'."""
        played = self.training.played
        rows = self.sample.order[:TESTING_ROWS]
        folds = self.sample.folds[rows]
        rewards = played.rewards[rows]
        line = self.line.at(rows, folds)
        trees = self.training.clipped(line + self._corrections(played.features[rows], played.blocks[rows], folds))
        gains = (rewards - line) ** 2 - (rewards - trees) ** 2
        gain = float(np.average(gains, weights=self.sample.weights[rows]))
        lead = gain / (self.sample.standard_error(gains, rows) or np.inf)
        is_rounding = gain <= 1e-9 * rewards.var()
        return min(lead, 0.0) if is_rounding else lead

    @cached_property
    def played(self) -> np.ndarray:
        return self.training.clipped(self._merits[np.arange(len(self.log)), self.log.actions])

    def column(self, arm: int) -> np.ndarray:
        return self.training.clipped(self._merits[:, arm])

    def table(self, start: int, stop: int) -> np.ndarray:
        return self.training.clipped(self._merits[start:stop])

    def merits(self, start: int, stop: int) -> np.ndarray:
        return self._merits[start:stop]

    def _fit(self, fold: int) -> Fit:
        """The trees that predict this fold, which learn from the others."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        played, order = self.training.played, self.sample.order
        most = min(TRAINING_ROWS, max(TRAINING_CELLS // played.features.shape[1], 1000))
        rows = order[self.sample.folds[order] != fold][:most]
        residuals = played.rewards[rows] - self.line.at(rows, fold)
        scale = residuals.std() or 1.0
        inputs = np.column_stack([played.features[rows], played.blocks[rows]])
        weights = None if played.decisions is None else played.decisions[rows]
        trees = HistGradientBoostingRegressor(**TREES, **STOPPING, random_state=0)
        with _thread_pools().limit(limits=1, user_api="openmp"):  # Threads gain little, and crawl on a busy machine.
            return Fit(trees.fit(inputs, residuals / scale, sample_weight=weights), scale)

    @cached_property
    def _merits(self) -> np.ndarray:
        """Every arm's in every round. They are kept, since trees are slow to ask, so trees suit only few arms."""
        parts = []
        for start, stop in self.log.pieces():
            merits = self.line.table(start, stop)
            for arm in range(merits.shape[1]):
                blocks = np.full(stop - start, arm if self.log.settings.blocks else 0)
                features = self.log.features_of(np.arange(start, stop), arm)[:, self.training.columns]
                merits[:, arm] += self._corrections(features, blocks, self.sample.folds[start:stop])
            parts.append(merits)
        return np.concatenate(parts)

    def _corrections(self, features: np.ndarray, blocks: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """What the trees add to the line."""
        inputs = np.column_stack([features, blocks])
        corrections = np.zeros(len(folds))
        with _thread_pools().limit(limits=1, user_api="openmp"):
            for fold, fit in enumerate(self.fits):
                is_own = folds == fold
                if is_own.any():
                    corrections[is_own] = fit.scale * fit.trees.predict(inputs[is_own])
        return corrections


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes half as long as fitting small trees, so it is done once."""
    import sklearn.ensemble  # noqa: F401  # It loads the OpenMP that the trees use.

    return ThreadpoolController()


class Models:
    """Which model of a log's rewards serves which purpose. Each is fitted once, when it is first needed.

    Attributes:
        assignment: None if the log has no probabilities.
        fit_delta: the probability of refuting a line that is true.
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
            merits = self.log.design.sign * self.predictor.merits(start, stop)
            choices.append(np.where(self.log.masks(start, stop), merits, -np.inf).argmax(axis=1))
        return np.concatenate(choices)

    @cached_property
    def _training(self) -> Training:
        return Training(self.sample)

    def _has_features(self, of_context: np.ndarray) -> bool:
        return bool(of_context.any()) or self.log.item_width > 1

    def _error(self, model: RewardModel) -> float:
        return self.sample.mean((self.log.rewards - model.played) ** 2)
