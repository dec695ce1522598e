"""A ridge regression whose λ and noise the evidence sets."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored, score_run
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, width
from bandit_agents.agent.kernels.sums import Sums, add_to_sums, sum_afresh
from bandit_agents.agent.parts.curves.rows import Recent
from bandit_agents.agent.parts.evidence import Solution, likely_penalty, rounds_until_refit, solve
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Part, blank_forecast
from bandit_agents.agent.parts.reliance import Reliance
from bandit_agents.agent.state import Sources, carried_over
from bandit_common.waiting import others_may_decide

# The rows of `progress`: σ, the rewards that it rests on, whether every row has ended in a 1, and the wait to refit.
SIGMA, ROWS, ENDS_IN_ONE, WAIT = range(4)


class Refit(NamedTuple):
    """For some runs."""

    solution: Solution
    penalties: np.ndarray
    rows: np.ndarray
    others: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # Each further array, with its new rows.


def blank_estimate(plain: Estimate) -> Estimate:
    return Estimate(replace(plain.settings, reg=1.0, forgetting=1.0, horizon=1), plain.batch)


class Line(Part):
    """It is refitted from its sums ever more seldom. In between, it learns by rank-one updates.

    Args:
        quantile: of λ's posterior. Too small a λ costs a little exploration, and too large a one stops it.
        patience: it waits so many times as long between refits, which are most of its cost.
    """

    saved_parts = {"sums": "", "fit": ""}
    not_saved = ("quantile", "patience", "ones", "expected")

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
        self.ones = np.ones(plain.runs)
        self.expected = blank_forecast(plain)

    noise_stds: Any = property(lambda self: self.progress[SIGMA])

    def score(self, scored: Scored) -> None:
        score(self.fit, scored)

    def forecast(self, blocks: np.ndarray, features: np.ndarray) -> Forecast:
        forecast(self.fit, self.progress, blocks, features, self.expected)
        return self.expected

    def add(
        self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, weights: np.ndarray | None = None
    ) -> Forecast:
        """Each run's row may have a weight, which must be above 0."""
        weights = self.ones if weights is None else weights
        if add(self.sums, self.fit, self.progress, blocks, features, rewards, weights, self.expected):
            self._refit_those_due()
        return self.expected

    def fade(self, shares: np.ndarray) -> None:
        for part in self.sums:
            part.T[:] *= shares
        self.progress[WAIT] = np.minimum(
            self.progress[WAIT], np.where(shares < 1, self.patience * self.sums.rows, np.inf)
        )
        self._refit(np.flatnonzero(shares < 1), weighs_evidence=False)

    def refit(self) -> None:
        self._refit(np.flatnonzero(self.progress[ROWS]))

    def relearn(self, run: int, rows: Recent, weights: np.ndarray) -> None:
        """Let one run hold just these rows."""
        roots = np.sqrt(weights)
        sum_afresh(self.sums, run, rows.blocks, roots[:, None] * rows.features, roots * rows.rewards)
        self._refit(np.array([run]))

    def thetas(self, run: int) -> np.ndarray:
        """One run's weights, with a row a block."""
        return self.fit.theta[run].copy()

    def weights(self) -> np.ndarray:
        return self.thetas(0)

    def reliance(self) -> Reliance:
        none = np.zeros(self.plain.runs, np.int64)
        reg = 1 / np.mean(1 / self.penalties, axis=1)
        return Reliance(self.noise_stds, reg, np.full(len(none), "plain"), none, self.ones, none, none)

    def after_restore(self) -> None:
        self.estimate.ridge = self.fit

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """The rest comes from the `refit` that follows."""
        for own, theirs in zip(self.sums, old.sums, strict=True):
            carried_over(own, theirs, sources)
        self.progress[:] = old.progress

    def _refit_those_due(self) -> None:
        self._refit(np.flatnonzero(self.progress[WAIT] <= 0))

    def _penalties(self, sums: Sums) -> np.ndarray:
        """A λ for each run and feature."""
        return likely_penalty(sums, self.quantile)[:, None].repeat(sums.moment.shape[2], axis=1)

    def _fitted(self, sums: Sums, runs: np.ndarray, weighs_evidence: bool) -> Refit:
        penalties = self._penalties(sums) if weighs_evidence else self.penalties[runs]
        return Refit(solve(sums, penalties), penalties, sums.rows)

    def _refit(self, runs: np.ndarray, weighs_evidence: bool = True) -> None:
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


@entry_point()
def score(fit: Ridge, scored: Scored) -> None:
    for row in range(len(scored.means)):
        score_run(fit, scored, row, True)


@entry_point(allocates=True)
def forecast(fit: Ridge, progress: np.ndarray, blocks: np.ndarray, features: np.ndarray, expected: Forecast) -> None:
    scratch = np.empty(features.shape[1])
    for run, x in enumerate(features):
        expected[MEAN, run] = dot(x, fit.theta[run, blocks[run]])
        expected[WIDTH, run] = width(fit.root[run, blocks[run]], x, scratch)
        expected[NOISE, run] = progress[SIGMA, run]


@kernel
def count_error(
    progress: np.ndarray, run: int, x: np.ndarray, weight: float, reward: float, expected: Forecast
) -> None:
    """Update σ with the error of a forecast whose mean and width are in `expected`."""
    expected[NOISE, run] = progress[SIGMA, run]
    squared = (reward - expected[MEAN, run]) ** 2 / (1.0 / weight + expected[WIDTH, run] ** 2)
    progress[ENDS_IN_ONE, run] *= x[-1] == 1.0
    progress[ROWS, run] += 1.0
    progress[WAIT, run] -= 1.0
    progress[SIGMA, run] = np.sqrt(
        progress[SIGMA, run] ** 2 + (squared - progress[SIGMA, run] ** 2) / progress[ROWS, run]
    )


@entry_point(allocates=True)
def add(
    sums: Sums,
    fit: Ridge,
    progress: np.ndarray,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    expected: Forecast,
) -> bool:
    """Return whether any run is due for a refit."""
    scratch = np.empty((3, features.shape[1]))
    x = scratch[2]
    for run, block in enumerate(blocks):
        scale = np.sqrt(weights[run])
        for i in range(len(x)):
            x[i] = scale * features[run, i]
        expected[MEAN, run] = dot(features[run], fit.theta[run, block])
        add_to_sums(sums, run, block, x, scale * rewards[run])
        add_row(fit, run, block, x, scale * rewards[run], scratch)
        expected[WIDTH, run] = np.sqrt(dot(scratch[0], scratch[0])) / scale
        count_error(progress, run, features[run], weights[run], rewards[run], expected)
    return min(progress[WAIT]) <= 0.0
