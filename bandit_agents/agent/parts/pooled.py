"""Arms that are alike. An arm's weights are those that all arms share, plus a departure of its own.

The departures are integrated out, so the cost is linear in the arms. Let A be an arm's V⁻¹, and λ the departures'
penalties. Given the shared weights s, the arm's mean is its own ridge's plus ⟨u, s⟩, where u = λAx. So a reward updates
that ridge, and is then a row u of a second one, for s. All variances are over the noise's.
"""

import math
from typing import Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.ridge import Ridge, correct, dot, times, width
from bandit_agents.agent.kernels.sums import Sums, add_to_sums
from bandit_agents.agent.parts.line import ENDS_IN_ONE, WAIT, Line, Refit, weigh_error
from bandit_agents.agent.parts.part import MEAN, WIDTH, Forecast
from bandit_agents.agent.parts.pooling import OWN, Likeness, are_apart, fit_pool, likelier_variances, penalty_apart
from bandit_agents.agent.parts.reliance import Reliance
from bandit_agents.agent.state import Sources


class Pooled(Line):
    """The evidence says how far arms differ. With little difference it is an A/B test, and with much a line an arm.

    What all arms share cannot change a choice. So a width is that of an arm's mean less the mean of the arms as played.
    """

    saved = {**Line.saved, "variances": "variances", "shared": ("shared_root", "shared_theta", "shared_log_det")}

    def __init__(self, plain: Estimate, likeness: Likeness, quantile: float = 0.25, patience: float = 1.0) -> None:
        super().__init__(plain, quantile, patience)
        is_plain = plain.settings.block_size == 1  # Such an arm has only its level.
        self.likeness = likeness._replace(unlike=math.inf) if is_plain else likeness
        self.shared = ridge.prior(plain.runs, 1, plain.settings.block_size, 1.0)
        self.variances = np.tile(likeness.usual, (plain.runs, 1))

    def score(self, scored: Scored) -> None:
        score(self.fit, self.shared, self.penalties, self.sums.counts, scored.features, scored.means, scored.widths)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, degrees: float = math.inf) -> Forecast:
        state = self.sums, self.fit, self.shared, self.penalties, self.progress
        if add(*state, degrees, blocks, features, rewards, self.expected):
            self._refit_those_due()
        return self.expected

    def thetas(self, run: int) -> np.ndarray:
        root = self.fit.root[run]
        return self.fit.theta[run] + root @ root.mT @ (self.penalties[run] * self.shared.theta[run, 0])

    def reliance(self) -> Reliance:
        leader = np.where(are_apart(self.variances, self.likeness.unlike), "apart", "pooled")
        return super().reliance()._replace(leader=leader)

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """A new arm starts from what the others share."""
        super().adopt(old, sources, lead)
        if isinstance(old, Pooled):
            self.variances[:] = old.variances
        else:  # A single arm has a plain line, and no sign that another would be unlike it.
            self.variances[:, OWN] /= 100

    def _fitted(self, sums: Sums, runs: np.ndarray, weighs_evidence: bool) -> Refit:
        has_level = self.progress[ENDS_IN_ONE, runs] > 0
        variances, penalties = self.variances[runs], self.penalties[runs]
        if weighs_evidence:
            variances = likelier_variances(sums, has_level, variances, self.likeness)
            if are_apart(variances, self.likeness.unlike).any():
                penalties = penalty_apart(sums, has_level, self.quantile)[:, None]
        pool = fit_pool(sums, has_level, penalties, variances, self.likeness.unlike)
        others = (
            (self.shared.root, pool.shared.root),
            (self.shared.theta, pool.shared.theta),
            (self.variances, variances),
        )
        return Refit(pool.own._replace(misfit=pool.shared.misfit), pool.penalties, pool.rows, others)


@kernel
def split(root: np.ndarray, penalties: np.ndarray, x: np.ndarray, whitened: np.ndarray, u: np.ndarray) -> float:
    """Work out `u`, and return the variance that x's mean would have if the shared weights were known."""
    variance = width(root, x, whitened) ** 2
    times(root, whitened, u)
    for i in range(len(x)):
        u[i] *= penalties[i]
    return variance


@entry_point(allocates=True)
def score(
    own: Ridge,
    shared: Ridge,
    penalties: np.ndarray,
    counts: np.ndarray,
    features: np.ndarray,
    means: np.ndarray,
    widths: np.ndarray,
) -> None:
    rows, arms, size = features.shape
    scratch = np.empty((arms + 2, size))  # Each arm's u comes first.
    whitened, usual = scratch[arms], scratch[arms + 1]
    for row in range(rows):
        run = row % len(penalties)
        rounds = 0.0
        for i in range(size):
            usual[i] = 0.0
        for arm in range(arms):
            x, u = features[row, arm], scratch[arm]
            widths[row, arm] = split(own.root[run, arm], penalties[run], x, whitened, u)
            means[row, arm] = dot(x, own.theta[run, arm]) + dot(u, shared.theta[run, 0])
            rounds += counts[run, arm]
            for i in range(size):
                usual[i] += counts[run, arm] * u[i]
        for arm in range(arms):
            u = scratch[arm]
            for i in range(size if rounds > 0.0 else 0):
                u[i] -= usual[i] / rounds
            widths[row, arm] = math.sqrt(widths[row, arm] + width(shared.root[run, 0], u, whitened) ** 2)


@entry_point(allocates=True)
def add(
    sums: Sums,
    own: Ridge,
    shared: Ridge,
    penalties: np.ndarray,
    progress: np.ndarray,
    degrees: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    expected: Forecast,
) -> bool:
    """Return whether any run is due for a refit."""
    scratch = np.empty((4, features.shape[1]))
    whitened_x, whitened_u, u, gain = scratch[0], scratch[1], scratch[2], scratch[3]
    is_due = False
    for run in range(len(rewards)):
        x, arm, reward = features[run], blocks[run], rewards[run]
        root, theta = own.root[run, arm], own.theta[run, arm]
        shared_root, shared_theta = shared.root[run, 0], shared.theta[run, 0]
        variance = split(root, penalties[run], x, whitened_x, u)
        alone = dot(x, theta)
        expected[MEAN, run] = alone + dot(u, shared_theta)
        expected[WIDTH, run] = math.sqrt(variance + width(shared_root, u, whitened_u) ** 2)
        weight = weigh_error(progress, run, x, degrees, reward, expected)
        add_to_sums(sums, run, arm, x, reward, weight)
        correct(root, theta, whitened_x, reward - alone, 1.0 / weight, gain)
        correct(shared_root, shared_theta, whitened_u, reward - expected[MEAN, run], 1.0 / weight + variance, gain)
        is_due |= progress[WAIT, run] <= 0.0
    return is_due
