"""A ridge regression whose λ and noise the evidence sets."""

from dataclasses import replace
from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored, score_run
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, width
from bandit_agents.agent.kernels.sums import Sums, add_to_sums, sum_afresh
from bandit_agents.agent.parts.curves.rows import Recent
from bandit_agents.agent.parts.evidence import likely_penalty, rounds_until_refit, solve
from bandit_agents.agent.parts.part import MEAN, NOISE, WIDTH, Forecast, Part, blank_forecast
from bandit_agents.agent.parts.reliance import Reliance
from bandit_common.waiting import others_may_decide

SIGMA, ROWS, WAIT = range(3)  # The rows of `progress`: σ, how many rewards that rests on, and the rounds until a refit.


def blank_estimate(plain: Estimate) -> Estimate:
    return Estimate(replace(plain.settings, reg=1.0, forgetting=1.0, horizon=1), plain.batch)


class Line(Part):
    """It is refitted from its sums ever more seldom. In between, it learns by rank-one updates.

    Args:
        quantile: of λ's posterior. Too small a λ costs a little exploration, and too large a one stops it.
    """

    saved_parts = {"sums": "", "fit": ""}
    not_saved = ("quantile", "ones", "expected")
    kept_by_arm = (*Sums._fields, "root", "theta")

    def __init__(self, plain: Estimate, quantile: float = 0.25) -> None:
        super().__init__(plain)
        self.quantile = quantile
        self.estimate = blank_estimate(plain)
        self.fit = self.estimate.ridge
        self.sums = Sums.zeros(*self.fit.theta.shape)
        self.penalties = np.ones((plain.runs, plain.settings.block_size))
        self.progress = np.zeros((WAIT + 1, plain.runs))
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
        row = blocks, features, rewards, self.ones if weights is None else weights
        if add(self.sums, self.fit, self.progress, *row, self.expected):
            self._refit(np.flatnonzero(self.progress[WAIT] <= 0))
        return self.expected

    def fade(self, shares: np.ndarray) -> None:
        for part in self.sums:
            part.T[:] *= shares
        self.progress[WAIT] = np.minimum(self.progress[WAIT], rounds_until_refit(self.sums))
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

    def _refit(self, runs: np.ndarray, weighs_evidence: bool = True) -> None:
        if not len(runs):
            return
        with others_may_decide():
            sums = Sums(*(part[runs] for part in self.sums))
            if weighs_evidence:
                self.penalties[runs] = likely_penalty(sums, self.quantile)[:, None]
                self.progress[WAIT, runs] = rounds_until_refit(sums)
            root, theta, misfit = solve(sums, self.penalties[runs])
        self.fit.root[runs], self.fit.theta[runs] = root, theta
        self.progress[ROWS, runs] = sums.rows
        self.progress[SIGMA, runs] = np.sqrt(misfit / sums.rows)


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
def count_error(progress: np.ndarray, run: int, weight: float, reward: float, expected: Forecast) -> None:
    """Update σ with the error of a forecast whose mean and width are in `expected`."""
    expected[NOISE, run] = progress[SIGMA, run]
    squared = (reward - expected[MEAN, run]) ** 2 / (1.0 / weight + expected[WIDTH, run] ** 2)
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
        count_error(progress, run, weights[run], rewards[run], expected)
    return progress[WAIT].min() <= 0.0
