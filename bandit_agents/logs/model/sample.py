"""A log's rows as every estimate takes them: with a weight, a unit, a stratum and a fold each."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bandit_agents.logs.design import Design, Grouping, Sizes
from bandit_agents.logs.log import Log

FOLDS = 5
FOLD_STREAM = 0xF01D5  # Or the folds could repeat the draws of a logger that had the seed 0.
FEW_TOTALS = 5  # An arm with fewer rows of totals cannot show how much they vary.
# An arm is a stray if it has fewer rows than this, and under this share of the average arm's.
STRAY_ROWS, STRAY_SHARE = 30, 0.1


class WeightedRows:
    """For most logs this is the log itself. It differs in three cases.

    - A stratum that lacks an arm is left out, since nothing can be compared in it.
    - A total of successes becomes two counted rows: the successes, and the failures.
    - A counted row is dealt out among the folds, as its copies would be.

    Attributes:
        whole: the log that was given.
        log: the log of the rows that remain, and `rounds` says which round of `whole` each came from.
        units: the code of what each row was randomised with, or None if each decision was randomised by itself.
        is_binomial: whether there are too few rows of totals to be the units, so that each trial is one.
    """

    def __init__(self, log: Log) -> None:
        self.whole = self.log = log
        self.rounds = np.arange(len(log))
        self.is_binomial = False
        self._dealt_folds: np.ndarray | None = None
        if strata := log.design.strata:
            self._keep_complete_strata(strata)
        self.left_out = len(log) - len(self.log)

        kind = log.design.size_kind
        self.has_amounts = kind == "trials" and not _has_successes(self.log)
        if kind == "trials" and not self.has_amounts:
            self._count_successes()
        elif kind == "count" and not log.design.units:
            self._deal_counts()

        design = self.log.design
        self.weights = self.log.sizes
        self.total = float(self.weights.sum())
        self.is_sampled = kind == "sampled"
        self.strata = design.stratum_codes(len(self.log))
        self.units = design.units.codes if design.units else None
        if self.units is None and (self.has_amounts or self.is_sampled):
            self.units = np.arange(len(self.log))

    @cached_property
    def order(self) -> np.ndarray:
        """The rows in a random order, so that no pattern in the log's own order falls in with the folds."""
        return np.random.default_rng(FOLD_STREAM).permutation(len(self.log))

    @cached_property
    def folds(self) -> np.ndarray:
        """Each row's fold. A unit's rows stay together, or a model could learn the unit that it is tested on."""
        if self._dealt_folds is not None:
            return self._dealt_folds
        count = len(self.log) if self.units is None else self.units.max() + 1
        folds = np.empty(count, np.int8)
        folds[np.random.default_rng(FOLD_STREAM).permutation(count)] = np.arange(count) % FOLDS
        return folds if self.units is None else folds[self.units]

    @cached_property
    def units_by_arm(self) -> np.ndarray:
        """How many independent units played each arm."""
        return self.count_units(self.log.actions, len(self.log.arms))

    def count_units(self, groups: np.ndarray, size: int) -> np.ndarray:
        """How many independent units each of `size` groups of rows has."""
        if self.units is None:
            return np.bincount(groups, self.weights, size)
        return count_distinct(self.units, groups, size)

    def mean(self, values: np.ndarray) -> float:
        """The mean of a value for each row, over all the decisions that the rows stand for."""
        return float(self.weights @ values / self.total)

    def standard_error(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
        """Of the mean of a value for each of `rows`, by the delta method (Deng, Knoblich and Lu, 2018)."""
        weights = self.weights[rows]
        deviations = values - np.average(values, weights=weights)
        if self.units is None:
            return float(np.sqrt(weights @ deviations**2) / weights.sum())
        return float(np.linalg.norm(np.bincount(self.units[rows], weights * deviations)) / weights.sum())

    def effective_rows(self, weights: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
        """Kish's effective sample size, for an importance weight on each of `rows`."""
        sizes = self.weights[rows]
        squares = (sizes**2 if self.is_sampled else sizes) @ weights**2
        return float((sizes @ weights) ** 2 / squares) if squares else 0.0

    def _keep_complete_strata(self, strata: Grouping) -> None:
        log = self.log
        is_main = are_main_arms(log.actions, log.sizes)[log.actions]
        arms_in_stratum = count_distinct(log.actions[is_main], strata.codes[is_main], strata.groups)
        is_complete = arms_in_stratum == len(np.unique(log.actions[is_main]))
        if not is_complete.any():
            where = f"in any one value of {strata.column!r}" if strata.column else "in any one stretch of the file"
            raise ValueError(
                f"the arms never all ran {where}, so a gap between them may be one between periods. If whole periods "
                "were randomised, name their column as unit (--unit). If the order means nothing, pass strata=False "
                "(--strata none). To compare fewer arms, pass arms (--arms)"
            )
        if not is_complete.all():
            rows = np.flatnonzero(is_complete[strata.codes])
            self._select(rows, log.rewards[rows], log.design.at(rows))

    def _count_successes(self) -> None:
        log = self.log
        design = log.design
        successes = np.rint(log.rewards * log.sizes)
        if not design.units:
            self.is_binomial = fewest_rows(log.actions, log.sizes) < FEW_TOTALS and not _vary_beyond_chance(log)
        if not (design.units or self.is_binomial):
            design = replace(design, units=Grouping(np.arange(len(log)), "", is_found=True))
        counts = np.column_stack([log.sizes - successes, successes])
        rows, rewards = np.nonzero(counts)
        sizes = Sizes(counts[rows, rewards], "", "count")
        self._select(rows, rewards.astype(float), replace(design.at(rows), sizes=sizes))
        if self.is_binomial:
            self._deal_counts()

    def _deal_counts(self) -> None:
        log = self.log
        generator = np.random.default_rng(FOLD_STREAM)
        counts = generator.multinomial(log.sizes.astype(np.int64), np.full(FOLDS, 1 / FOLDS))
        rows, self._dealt_folds = np.nonzero(counts)
        sizes = Sizes(counts[counts > 0].astype(float), "", "count")
        self._select(rows, log.rewards[rows], replace(log.design.at(rows), sizes=sizes))

    def _select(self, rows: np.ndarray, rewards: np.ndarray, design: Design) -> None:
        self.log = self.log.select(rows, rewards, design)
        self.rounds = self.rounds[rows]


def are_main_arms(actions: np.ndarray, weights: np.ndarray, arms: int = 0) -> np.ndarray:
    """Which arms are no strays. A stray has so few rows that the others' comparison should not depend on it."""
    counts = np.bincount(actions, weights, arms)
    return counts >= min(STRAY_ROWS, STRAY_SHARE * counts[counts > 0].mean())


def fewest_rows(actions: np.ndarray, weights: np.ndarray) -> int:
    """That any main arm has."""
    return np.bincount(actions)[are_main_arms(actions, weights)].min()


def group_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the weighted mean of the values in its group."""
    return np.bincount(groups, weights * values)[groups] / np.bincount(groups, weights)[groups]


def t_quantile(tail: float, freedom: float) -> float:
    """How many standard errors leave this probability beyond them, under Student's t."""
    from scipy.special import stdtrit

    return float(-stdtrit(freedom, tail))


def are_successes(means: np.ndarray, trials: np.ndarray) -> bool:
    """Whether each total is a whole number from 0 to its trials, as a count of clicks is."""
    totals = means * trials
    return bool(means.min() >= 0 and means.max() <= 1 and np.allclose(totals, np.rint(totals), rtol=1e-12, atol=0))


def count_distinct(values: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    """How many different codes among `values` each of `size` groups has."""
    return np.bincount(tally(values * size + groups)[0] % size, minlength=size)


def tally(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different codes, and how often each comes. Small ones are counted without the cost of sorting them."""
    if codes.max() > 4 * len(codes):
        return np.unique(codes, return_counts=True)
    counts = np.bincount(codes)
    return np.flatnonzero(counts), counts[counts > 0]


def _has_successes(log: Log) -> bool:
    return log.reward_range == (0, 1) and are_successes(log.rewards, log.sizes)


def _vary_beyond_chance(log: Log) -> bool:
    """Whether the rates of one arm's rows, in one stratum, differ by more than a binomial's would (Pearson's test)."""
    from scipy.special import chdtrc

    pairs = log.actions + len(log.arms) * log.design.stratum_codes(len(log))
    cells = np.unique(pairs, return_inverse=True)[1]
    rates = group_means(log.rewards, cells, log.sizes)
    variances = np.maximum(rates * (1 - rates), 1e-300) / log.sizes
    freedom = len(log) - (cells.max() + 1)
    return bool(freedom and chdtrc(freedom, np.sum((log.rewards - rates) ** 2 / variances)) < 0.05)
