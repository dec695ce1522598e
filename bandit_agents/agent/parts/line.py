"""A ridge regression whose λ and noise the evidence sets."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.outliers import robust_weight
from bandit_agents.agent.kernels.ridge import RIDGE_NAMES, Ridge, correct, dot, width
from bandit_agents.agent.kernels.sums import SUMS_NAMES, Sums, add_to_sums
from bandit_agents.agent.parts.curves.rows import Recent
from bandit_agents.agent.parts.evidence import Solution, likely_penalty, rounds_until_refit, solve
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Part, blank_forecast, surprise_of
from bandit_agents.agent.parts.reliance import Reliance
from bandit_agents.agent.state import Sources, carried_over
from bandit_common.refitting import others_may_decide

# The rows of `progress`: σ, the rewards that it rests on, whether every row has ended in a 1, and the wait to refit.
SIGMA, ROWS, ENDS_IN_ONE, WAIT = range(4)


class Refit(NamedTuple):
    """For some runs."""

    solution: Solution
    penalties: np.ndarray
    rows: np.ndarray
    others: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # Each further array, with its new rows.


def blank_estimate(plain: Estimate) -> Estimate:
    return Estimate(replace(plain.settings, reg=1.0, forgetting=1.0, horizon=1), plain.interface)


class Line(Part):
    """It is refitted from its sums ever more seldom. In between, it learns by rank-one updates.

    Args:
        quantile: of λ's posterior. Too small a λ costs a little exploration, and too large a one stops it.
        patience: it waits so many times as long between refits, which are most of its cost.
    """

    saved = {"penalties": "penalties", "progress": "progress", "sums": SUMS_NAMES, "fit": RIDGE_NAMES}

    def __init__(self, plain: Estimate, quantile: float = 0.25, patience: float = 1.0) -> None:
        super().__init__(plain)
        self.quantile = quantile
        self.patience = patience
        self.estimate = blank_estimate(plain)
        self.fit = self.estimate.ridge
        self.sums = Sums.zeros(*self.fit.theta.shape)
        self.penalties = np.ones((plain.runs, plain.settings.block_size))
        self.progress = np.zeros((WAIT + 1, plain.runs))
        self.progress[ENDS_IN_ONE] = 1.0
        self.expected = blank_forecast(plain)

    noise_stds: Any = property(lambda self: self.progress[SIGMA])

    def score(self, scored: Scored) -> None:
        finite.score(self.fit, self.plain.confidence, scored, True)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, degrees: float = math.inf) -> Forecast:
        """With finite `degrees`, a reward counts for less the more it surprises, as under Student's t."""
        if add(self.sums, self.fit, self.progress, degrees, blocks, features, rewards, self.expected):
            self._refit_those_due()
        return self.expected

    def fade(self, shares: np.ndarray) -> None:
        for part in self.sums:
            part.T[:] *= shares
        self.progress[WAIT] = np.minimum(
            self.progress[WAIT], np.where(shares < 1, self.patience * self.sums.rows, np.inf)
        )
        self.refit_runs(np.flatnonzero(shares < 1), weighs_evidence=False)

    def refit(self) -> None:
        self.refit_runs(np.flatnonzero(self.progress[ROWS]))

    def refit_runs(self, runs: np.ndarray, weighs_evidence: bool = True) -> None:
        """Fit these runs afresh. Unless it `weighs_evidence`, their λ stays."""
        if not len(runs):
            return
        with others_may_decide():
            sums = Sums(*(part[runs] for part in self.sums))
            (root, theta, misfit), penalties, rows, others = self._fitted(sums, runs, weighs_evidence)
        for array, new in ((self.fit.root, root), (self.fit.theta, theta), (self.penalties, penalties), *others):
            array[runs] = new
        self.progress[ROWS, runs] = rows
        self.progress[SIGMA, runs] = np.sqrt(misfit / rows)
        if weighs_evidence:
            self.progress[WAIT, runs] = self.patience * rounds_until_refit(sums)

    def relearn(self, run: int, rows: Recent, weights: np.ndarray) -> None:
        """Let one run hold just these rows."""
        self.sums.hold(run, rows.blocks, rows.features, rows.rewards, weights)
        self.refit_runs(np.array([run]))

    def forget_weight(self, run: int, block: int, feature: int) -> None:
        """Let the rows so far have had a weight of their own for this feature. A refit must follow."""
        gram, moment = self.sums.gram[run, block], self.sums.moment[run, block]
        if gram[feature, feature] > 0:
            scale = gram[feature, feature] ** -0.5
            overlaps, explained = scale * gram[feature], scale * moment[feature]
            gram -= np.outer(overlaps, overlaps)
            gram[feature] = gram[:, feature] = 0.0
            moment -= explained * overlaps
            self.sums.squares[run, block] = max(self.sums.squares[run, block] - explained**2, 0.0)

    def thetas(self, run: int) -> np.ndarray:
        """One run's weights, with a row a block."""
        return self.fit.theta[run].copy()

    def weights(self) -> np.ndarray:
        return self.thetas(0)

    def reliance(self) -> Reliance:
        none = np.zeros(self.plain.runs, np.int64)
        reg = 1 / np.mean(1 / self.penalties, axis=1)
        return Reliance(self.noise_stds, reg, np.full(len(none), "plain"), none, np.ones(len(none)), none, none)

    def after_restore(self) -> None:
        self.estimate.ridge = self.fit

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """The rest comes from the `refit` that follows."""
        for own, theirs in zip(self.sums, old.sums, strict=True):
            carried_over(own, theirs, sources)
        self.progress[:] = old.progress

    def _refit_those_due(self) -> None:
        self.refit_runs(np.flatnonzero(self.progress[WAIT] <= 0))

    def _penalties(self, sums: Sums) -> np.ndarray:
        """A λ for each run and feature."""
        return likely_penalty(sums, self.quantile)[:, None].repeat(sums.moment.shape[2], axis=1)

    def _fitted(self, sums: Sums, runs: np.ndarray, weighs_evidence: bool) -> Refit:
        penalties = self._penalties(sums) if weighs_evidence else self.penalties[runs]
        return Refit(solve(sums, penalties), penalties, sums.rows)


@kernel
def weigh_error(
    progress: np.ndarray, run: int, x: np.ndarray, degrees: float, reward: float, expected: Forecast
) -> float:
    """Update σ with the error of a forecast whose mean and width are in `expected`. Return the row's weight."""
    noise_std = expected[NOISE, run] = progress[SIGMA, run]
    weight = robust_weight(degrees, surprise_of(expected, run, reward))
    squared = (reward - expected[MEAN, run]) ** 2 / (1.0 / weight + expected[WIDTH, run] ** 2)
    progress[ENDS_IN_ONE, run] *= x[-1] == 1.0
    progress[ROWS, run] += 1.0
    progress[WAIT, run] -= 1.0
    progress[SIGMA, run] = math.sqrt(noise_std**2 + (squared - noise_std**2) / progress[ROWS, run])
    return weight


@entry_point(allocates=True)
def add(
    sums: Sums,
    fit: Ridge,
    progress: np.ndarray,
    degrees: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    expected: Forecast,
) -> bool:
    """Return whether any run is due for a refit."""
    scratch = np.empty((2, features.shape[1]))
    is_due = False
    for run in range(len(rewards)):
        x, block, reward = features[run], blocks[run], rewards[run]
        root, theta = fit.root[run, block], fit.theta[run, block]
        expected[MEAN, run] = dot(x, theta)
        expected[WIDTH, run] = width(root, x, scratch[0])
        weight = weigh_error(progress, run, x, degrees, reward, expected)
        add_to_sums(sums, run, block, x, reward, weight)
        correct(root, theta, scratch[0], reward - expected[MEAN, run], 1.0 / weight, scratch[1])
        is_due |= progress[WAIT, run] <= 0.0
    return is_due
