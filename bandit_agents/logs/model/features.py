"""Which of a log's features may be used, and for what. This is the one place where that is decided.

No test can show that a column came before the action. So only features that are known to have done so are behind
a figure. Any others may hint at who should get which arm, unless they look like outcomes.
"""

from functools import cached_property

import numpy as np

from bandit_agents.logs.model.assignment import Assignment, observed_shares
from bandit_agents.logs.model.sample import WeightedRows, group_means

FALSE_ALARM = 0.001  # Of the test that a column predicts the action, shared among the columns.
TESTED_ROWS = 200_000
BINS = 20
# Pearson's test takes bins that expect this many rows, and arms that have this many.
LEAST_EXPECTED = 5
LEAST_ROWS = 50
REVEALING_SHARE = 0.8  # A column that explains this much of the reward's variance all but determines it.
MAPPED = "the mapped features"


class Features:
    """Each of the masks here has an entry for each entry of a context.

    Attributes:
        are_known: whether the features are known to have come before the action.
        varies: which entries differ between rows.
    """

    def __init__(self, sample: WeightedRows, assignment: Assignment | None) -> None:
        self.sample = sample
        self.assignment = assignment
        self.contexts = sample.log.rounds.rows
        self.varies = self.contexts.min(axis=0) < self.contexts.max(axis=0)
        origin = sample.log.origin
        self.are_known = origin is None or origin.are_features_known

    @property
    def may_adjust(self) -> bool:
        """Whether they may adjust a value. Where one came after the action, others may have too."""
        return self.are_known and not self.late.any()

    @cached_property
    def late(self) -> np.ndarray:
        """Which entries predict the action in a fixed split. Nothing that was known beforehand could."""
        sample = self.sample
        log = sample.log
        is_late = np.zeros_like(self.varies)
        are_totals = sample.whole.design.size_kind == "trials"  # Their other columns are totals too, and all differ.
        if not (log.shares_contexts and self.assignment and self.assignment.is_fixed) or are_totals:
            return is_late
        if self.varies.any():
            rows = sample.order[:TESTED_ROWS]
            weights = sample.weights[rows]
            if sample.units is not None:  # One row stands for each unit.
                rows = rows[np.unique(sample.units[rows], return_index=True)[1]]
                weights = np.ones(len(rows))
            columns = self.contexts[rows][:, self.varies]
            is_late[self.varies] = predict_action(columns, log.actions[rows], sample.strata[rows], weights)
        return self._whole_columns(is_late)

    @cached_property
    def revealing(self) -> np.ndarray:
        """Which entries all but determine the reward, or whether there was one, as revenue does a purchase."""
        is_revealing = np.zeros_like(self.varies)
        if self.are_known:
            return is_revealing
        rows = self.sample.order[:TESTED_ROWS]
        rewards = self.sample.log.rewards[rows]
        weights = self.sample.weights[rows]
        for entry in np.flatnonzero(self.varies):
            is_revealing[entry] = reveals(quantile_bins(self.contexts[rows, entry], weights), rewards, weights)
        return self._whole_columns(is_revealing)

    @property
    def outcomes(self) -> np.ndarray:
        """Which entries look like outcomes, and so are in no learnt policy."""
        return self.late | self.revealing

    @property
    def unsafe(self) -> np.ndarray:
        """Which entries may have come after the action, and so are behind no figure."""
        return self.late if self.are_known else self.varies

    def names(self, entries: np.ndarray) -> list[str]:
        """The columns behind the entries that a mask marks."""
        return list(dict.fromkeys(self._sources[entries].tolist()))

    def _whole_columns(self, entries: np.ndarray) -> np.ndarray:
        """One category of a column takes its other categories with it."""
        return np.isin(self._sources, self._sources[entries]) & self.varies

    @cached_property
    def _sources(self) -> np.ndarray:
        origin = self.sample.log.origin
        size = len(self.varies)
        if origin is None:
            return np.array([f"feature {entry}" for entry in range(size)])
        return np.array(origin.sources if len(origin.sources) == size else [MAPPED] * size)


def predict_action(columns: np.ndarray, actions: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column, by Pearson's test of its bins against the arms that have enough rows."""
    from scipy.sparse import coo_array
    from scipy.special import chdtrc

    is_tested = np.bincount(actions, weights) >= LEAST_ROWS
    if is_tested.sum() < 2:
        return np.zeros(columns.shape[1], bool)
    kept = is_tested[actions]
    arms = (is_tested.cumsum() - 1)[actions[kept]]
    strata = strata[kept]
    weights = weights[kept]
    shares = np.zeros((strata.max() + 1, arms.max() + 1))
    shares[strata, arms] = observed_shares(arms, strata, weights)
    least = LEAST_EXPECTED * weights.sum() / np.bincount(arms, weights).min()

    p_values = np.ones(columns.shape[1])
    for at, column in enumerate(columns.T):
        bins = quantile_bins(column[kept], weights, least)
        if bins.any():
            found = coo_array((weights, (bins, arms))).toarray()
            expected = np.maximum(coo_array((weights, (bins, strata))) @ shares, 1e-9)
            p_values[at] = chdtrc(bins.max() * arms.max(), np.sum((found - expected) ** 2 / expected))
    return p_values * len(p_values) < FALSE_ALARM


def reveals(bins: np.ndarray, rewards: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a row's bin all but determines its reward, or whether it had one."""
    return max(_explained_share(target, bins, weights) for target in (rewards, rewards != 0)) > REVEALING_SHARE


def _explained_share(values: np.ndarray, bins: np.ndarray, weights: np.ndarray) -> float:
    """The adjusted R² of predicting each value by its bin's mean."""
    within = weights @ (values - group_means(values, bins, weights)) ** 2 / max(weights.sum() - (bins.max() + 1), 1)
    overall = weights @ (values - np.average(values, weights=weights)) ** 2 / max(weights.sum() - 1, 1)
    return float(1 - within / overall) if np.ptp(values.astype(float)) else 0.0


def quantile_bins(values: np.ndarray, weights: np.ndarray, least: float = LEAST_EXPECTED) -> np.ndarray:
    """Each value's bin, by quantiles. A common value, such as a spend of 0, gets a bin to itself.

    No bin has a weight under `least`.
    """
    edges = np.unique(np.quantile(values, np.arange(1, BINS) / BINS, method="lower"))
    codes = np.searchsorted(edges, values) + np.searchsorted(edges, values, side="right")
    bin_of_code = []
    current = 0
    filled = 0.0
    left = weights.sum()
    for weight in np.bincount(codes, weights).tolist():
        bin_of_code.append(current)
        filled += weight
        left -= weight
        if min(filled, left) >= least:
            current += 1
            filled = 0.0
    return np.array(bin_of_code)[codes]
