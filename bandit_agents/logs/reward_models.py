"""Each action's reward in each round of a log, by models that never saw that round."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_agents.logs.log import Log
from bandit_agents.logs.regression import Ellipsoid, Played, check_size

FOLDS = 5
FOLD_STREAM = 0xF01D5  # Or the folds could repeat the draws of a logger that had the seed 0.
# The trees learn from, and are judged on, samples of at most so many rows and cells.
TRAINING_ROWS, TRAINING_CELLS, TESTING_ROWS = 20_000, 600_000, 100_000
TREES = {"max_iter": 100, "learning_rate": 0.2, "max_leaf_nodes": 8, "min_samples_leaf": 30, "max_bins": 127}
STOPPING = {"early_stopping": True, "validation_fraction": 0.2, "n_iter_no_change": 6, "tol": 1e-4}


class Folds:
    """A log's rounds in a random order, so that no pattern in its own falls in with the folds."""

    def __init__(self, log: Log, columns: np.ndarray | None = None) -> None:
        """`columns` says which features to use, if not all."""
        self.log, self.columns = log, slice(None) if columns is None else columns
        self.order = np.random.default_rng(FOLD_STREAM).permutation(len(log))
        self.of = np.empty(len(log), np.int8)
        self.of[self.order] = np.arange(len(log)) % FOLDS
        blocks, features, rewards = log.played()
        self.played = Played(blocks, features[:, self.columns], rewards)
        self.low, self.high = rewards.min(), rewards.max()

    @cached_property
    def triangles(self) -> np.ndarray:
        """For each block and fold."""
        check_size(blocks := self.log.settings.blocks or 1, self.played.features.shape[1])
        return np.stack([self.played.triangles(blocks, self.of == fold) for fold in range(FOLDS)], axis=1)

    def held(self, predictions: np.ndarray) -> np.ndarray:
        return predictions.clip(self.low, self.high)


class RewardModel(ABC):
    played: np.ndarray  # Its prediction for each round's own action.

    @abstractmethod
    def table(self, start: int, stop: int) -> np.ndarray:
        """With a row for each of these rounds, and a column an arm."""

    def scores(self, start: int, stop: int) -> np.ndarray:
        """Like `table`, but fit to choose by: not held inside the rewards' range, where they would tie."""
        return self.table(start, stop)


class Means(RewardModel):
    """Each arm's mean, over all rounds. With it, a doubly robust estimate in a fixed split is the plain one."""

    def __init__(self, log: Log) -> None:
        counts, sums = (np.bincount(log.actions, part, len(log.arms)) for part in (None, log.rewards))
        self.means = np.where(counts, sums / np.maximum(counts, 1), log.rewards.mean())
        self.played = self.means[log.actions]

    def table(self, start: int, stop: int) -> np.ndarray:
        return np.broadcast_to(self.means, (stop - start, len(self.means)))


class Line(RewardModel):
    """A ridge regression. Its λ is the log's, unless `reg` is given."""

    def __init__(self, folds: Folds, reg: float | None = None) -> None:
        self.folds, parts, settings = folds, folds.triangles, folds.log.settings
        others = (np.delete(parts, fold, axis=1).reshape(len(parts), -1, parts.shape[-1]) for fold in range(FOLDS))
        settings = replace(settings, reg=reg or settings.reg)
        self.thetas = np.array([Ellipsoid.fitted(rows, settings).theta for rows in others])

    @cached_property
    def played(self) -> np.ndarray:  # type: ignore[override]
        pieces = np.array_split(np.arange(len(self.folds.of)), 1 + self.folds.played.features.size // 2**20)
        return np.concatenate([self.at(rows, self.folds.of[rows]) for rows in pieces])

    def at(self, rows: np.ndarray, fold: Any) -> np.ndarray:
        """For these rounds' own actions, by the fit that left out `fold`."""
        blocks, features, _ = self.folds.played
        return self.folds.held(np.vecdot(features[rows], self.thetas[fold, blocks[rows]]))

    def table(self, start: int, stop: int) -> np.ndarray:
        return self.folds.held(self.scores(start, stop))

    def scores(self, start: int, stop: int) -> np.ndarray:
        log, of = self.folds.log, self.folds.of[start:stop]
        scores, whole = (
            np.empty((stop - start, len(log.arms))),
            np.zeros((self.thetas.shape[1], log.settings.block_size)),
        )
        for fold, theta in enumerate(self.thetas):
            whole[:, self.folds.columns] = theta
            scores[of == fold] = log.payoffs(start + np.flatnonzero(of == fold), whole)
        return scores


class Trees(RewardModel):
    """Boosted trees on the residuals of least squares.

    On the rewards themselves they would also win where the truth is linear, if a line is too noisy for so few rows.
    """

    def __init__(self, folds: Folds) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        (blocks, features, rewards), self.folds = folds.played, folds
        self.line = Line(folds, reg=1e-7 * np.mean(features[folds.order[:TRAINING_ROWS]] ** 2) + 1e-100)
        self.fits: list[tuple[Any, float]] = []
        most = min(TRAINING_ROWS, max(TRAINING_CELLS // features.shape[1], 1000))
        for fold in range(FOLDS):
            rows = folds.order[folds.of[folds.order] != fold][:most]
            scale = (residuals := rewards[rows] - self.line.at(rows, fold)).std() or 1.0
            trees = HistGradientBoostingRegressor(**TREES, **STOPPING, random_state=0)
            with threadpool_limits(1, "openmp"):  # Threads gain little here, and crawl on a busy machine.
                self.fits.append((trees.fit(np.column_stack([features[rows], blocks[rows]]), residuals / scale), scale))

    @cached_property
    def lead(self) -> float:
        """By how many standard errors the line's squared error passes the trees'."""
        rows = self.folds.order[:TESTING_ROWS]
        (blocks, features, rewards), of = (part[rows] for part in self.folds.played), self.folds.of[rows]
        line = self.line.at(rows, of)
        trees = self.folds.held(line + self._corrections(features, blocks, of))
        gains = (rewards - line) ** 2 - (rewards - trees) ** 2
        is_rounding = gains.mean() <= 1e-9 * rewards.var()
        return min(_z(gains), 0.0) if is_rounding else _z(gains)

    @cached_property
    def played(self) -> np.ndarray:  # type: ignore[override]
        return self.folds.held(self._scores[np.arange(len(self._scores)), self.folds.log.actions])

    def table(self, start: int, stop: int) -> np.ndarray:
        return self.folds.held(self._scores[start:stop])

    def scores(self, start: int, stop: int) -> np.ndarray:
        return self._scores[start:stop]

    @cached_property
    def _scores(self) -> np.ndarray:
        """Kept, since trees are slow to ask. So they are for logs with few arms."""
        log, parts = self.folds.log, []
        for start, stop in log.pieces():
            scores = self.line.table(start, stop)
            for arm in range(scores.shape[1]):
                blocks = np.full(stop - start, arm * bool(log.settings.blocks))
                own = log.features_of(np.arange(start, stop), arm)[:, self.folds.columns]
                scores[:, arm] += self._corrections(own, blocks, self.folds.of[start:stop])
            parts.append(scores)
        return np.concatenate(parts)

    def _corrections(self, features: np.ndarray, blocks: np.ndarray, of: np.ndarray) -> np.ndarray:
        inputs, corrections = np.column_stack([features, blocks]), np.zeros(len(of))
        with threadpool_limits(1, "openmp"):
            for fold, (trees, scale) in enumerate(self.fits):
                if (of == fold).any():
                    corrections[of == fold] = scale * trees.predict(inputs[of == fold])
        return corrections


def _z(values: np.ndarray) -> float:
    return float(values.mean() * np.sqrt(len(values)) / (values.std() or np.inf))
