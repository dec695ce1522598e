"""Arms that are alike. An arm's weights are those that all arms share, plus a departure of its own.

The departures are integrated out, so the cost is linear in the arms. Let A be an arm's V⁻¹, and λ the departures'
penalties. Given the shared weights s, the arm's mean is its own ridge's plus ⟨u, s⟩, where u = λAx. So a reward updates
that ridge, and is then a row u of a second one, for s. All variances are over the noise's.
"""

from typing import Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, times, width
from bandit_agents.agent.kernels.sums import Sums, add_to_sums
from bandit_agents.agent.parts.line import ENDS_IN_ONE, SIGMA, WAIT, Line, Refit, count_error
from bandit_agents.agent.parts.part import MEAN, NOISE, TRUST, WIDTH, Forecast
from bandit_agents.agent.parts.pooling import OWN, Likeness, fit_pool
from bandit_agents.agent.state import Sources


class Pooled(Line):
    """The evidence says how far arms differ. With little difference it is an A/B test, and with much a line an arm.

    What all arms share cannot change a choice. So a width is that of an arm's mean less the mean of the arms as played.
    """

    saved_parts = {**Line.saved_parts, "shared": "shared_"}

    def __init__(self, plain: Estimate, likeness: Likeness, patience: float = 1.0) -> None:
        super().__init__(plain, patience=patience)
        self.likeness = likeness
        self.shared = ridge.prior(plain.runs, 1, plain.settings.block_size, 1.0)
        self.variances = np.tile(likeness.usual, (plain.runs, 1))

    def score(self, scored: Scored) -> None:
        score(self.fit, self.shared, self.penalties, self.sums.counts, scored)

    def forecast(self, blocks: np.ndarray, features: np.ndarray) -> Forecast:
        forecast(self.fit, self.shared, self.penalties, self.progress, blocks, features, self.expected)
        return self.expected

    def add(
        self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, weights: np.ndarray | None = None
    ) -> Forecast:
        state = self.sums, self.fit, self.shared, self.penalties, self.progress, self.variances
        unlike = self.likeness.unlike if features.shape[1] > 1 else np.inf  # A plain arm has only its level.
        if add(*state, unlike, blocks, features, rewards, self.ones if weights is None else weights, self.expected):
            self._refit_those_due()
        return self.expected

    def thetas(self, run: int) -> np.ndarray:
        root = self.fit.root[run]
        return self.fit.theta[run] + root @ root.mT @ (self.penalties[run] * self.shared.theta[run, 0])

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """A new arm starts from what the others share."""
        super().adopt(old, sources, lead)
        if isinstance(old, Pooled):  # A single arm has a plain line.
            self.variances[:] = old.variances

    def _fitted(self, sums: Sums, runs: np.ndarray, weighs_evidence: bool) -> Refit:
        has_level = self.progress[ENDS_IN_ONE, runs] > 0
        pool = fit_pool(sums, has_level, self.variances[runs], self.likeness, weighs_evidence)
        rows = np.maximum(sums.rows - has_level, 1.0)
        changes = (self.shared.root, pool.shared.root), (self.shared.theta, pool.shared.theta)
        return Refit(
            pool.own._replace(misfit=pool.shared.misfit),
            pool.penalties,
            rows,
            (*changes, (self.variances, pool.variances)),
        )


@kernel
def split(
    own: Ridge, penalties: np.ndarray, run: int, arm: int, x: np.ndarray, scratch: np.ndarray, u: np.ndarray
) -> float:
    """Work out `u`, and return the variance that x's mean would have if the shared weights were known."""
    variance = width(own.root[run, arm], x, scratch) ** 2
    times(own.root[run, arm], scratch, u)
    for i in range(len(x)):
        u[i] *= penalties[run, i]
    return variance


@entry_point(allocates=True)
def score(own: Ridge, shared: Ridge, penalties: np.ndarray, counts: np.ndarray, scored: Scored) -> None:
    arms, size = scored.features.shape[1:]
    us = np.empty((arms, size))
    scratch, usual = np.empty((2, size))
    for row, features in enumerate(scored.features):
        run = row % len(penalties)
        rounds = max(counts[run].sum(), 1e-300)
        usual[:] = 0.0
        for arm, x in enumerate(features):
            scored.widths[row, arm] = split(own, penalties, run, arm, x, scratch, us[arm])
            scored.means[row, arm] = dot(x, own.theta[run, arm]) + dot(us[arm], shared.theta[run, 0])
            for i in range(size):
                usual[i] += counts[run, arm] / rounds * us[arm, i]
        for arm in range(arms):
            for i in range(size):
                us[arm, i] -= usual[i]
            scored.widths[row, arm] = np.sqrt(
                scored.widths[row, arm] + width(shared.root[run, 0], us[arm], scratch) ** 2
            )


@entry_point(allocates=True)
def forecast(
    own: Ridge,
    shared: Ridge,
    penalties: np.ndarray,
    progress: np.ndarray,
    blocks: np.ndarray,
    features: np.ndarray,
    expected: Forecast,
) -> None:
    scratch, u = np.empty((2, features.shape[1]))
    for run, x in enumerate(features):
        variance = split(own, penalties, run, blocks[run], x, scratch, u)
        expected[MEAN, run] = dot(x, own.theta[run, blocks[run]]) + dot(u, shared.theta[run, 0])
        expected[WIDTH, run] = np.sqrt(variance + width(shared.root[run, 0], u, scratch) ** 2)
        expected[NOISE, run] = progress[SIGMA, run]


@entry_point(allocates=True)
def add(
    sums: Sums,
    own: Ridge,
    shared: Ridge,
    penalties: np.ndarray,
    progress: np.ndarray,
    variances: np.ndarray,
    unlike: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    expected: Forecast,
) -> bool:
    """Return whether any run is due for a refit."""
    scratch = np.empty((4, features.shape[1]))
    x, u = scratch[2], scratch[3]
    for run, arm in enumerate(blocks):
        variance = split(own, penalties, run, arm, features[run], scratch[0], u)
        alone = dot(features[run], own.theta[run, arm])
        expected[MEAN, run] = alone + dot(u, shared.theta[run, 0])
        scale = np.sqrt(weights[run])
        shared_scale = 1.0 / np.sqrt(1.0 / weights[run] + variance)
        for i in range(len(x)):
            x[i] = scale * features[run, i]
            u[i] *= shared_scale
        add_to_sums(sums, run, arm, x, scale * rewards[run])
        add_row(own, run, arm, x, scale * rewards[run], scratch)
        add_row(shared, run, 0, u, shared_scale * (rewards[run] - alone), scratch)
        expected[WIDTH, run] = np.sqrt(variance + dot(scratch[0], scratch[0]) / shared_scale**2)
        expected[TRUST, run] = variances[run, OWN] < unlike
        count_error(progress, run, features[run], weights[run], rewards[run], expected)
    return min(progress[WAIT]) <= 0.0
