"""What a table says against a winner. Each test reads the table the other way too, to see who would then win."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from bandit_agents.logs.design import NO_ARM, Design, Doubt, Grouping
from bandit_agents.logs.model.features import TESTED_ROWS, predict_action, quantile_bins, reveals
from bandit_agents.logs.model.sample import are_main_arms, t_quantile
from bandit_agents.logs.read.time_order import Order, settled_share
from bandit_common.checks import brief

FALSE_ALARM = 0.004  # Of each test. A false alarm costs a winner only if the other reading lacks it too.
WITH_A_WINNER = 0.015  # The tests of periods are weak, so they get more room where there is a winner to stop.
MOST_PERIODS, UNITS_A_CELL = 30, 4  # Dates are joined into periods, so that an arm has a few units in each.
MOST_LEVELS = 150  # Of a column that the split is tested against. Numbers with more values are cut into bands.


@dataclass(frozen=True)
class TableReading:
    """One way to read a table: each row's arm, reward, weight, unit and stratum."""

    arms: np.ndarray
    rewards: np.ndarray
    weights: np.ndarray
    units: np.ndarray | None  # None if each decision is one.
    strata: np.ndarray
    sign: int = 1
    are_units: bool = False  # Whether an arm was drawn once for each unit.

    @classmethod
    def of(cls, arms: np.ndarray, rewards: np.ndarray, design: Design) -> Self:
        rows = len(arms)
        are_totals = design.size_kind in ("trials", "sampled")
        units = design.units.codes if design.units else np.arange(rows) if are_totals else None
        return cls(
            arms, rewards, design.weights(rows), units, design.stratum_codes(rows), design.sign, design.draws(arms)[1]
        )

    @cached_property
    def main_arms(self) -> np.ndarray:
        return np.flatnonzero(are_main_arms(self.arms, self.weights))

    @cached_property
    def is_whole(self) -> np.ndarray:
        """Which strata have every main arm."""
        has_arm = np.zeros((self.strata.max() + 1, self.arms.max() + 1), bool)
        has_arm[self.strata, self.arms] = True
        return np.asarray(has_arm[:, self.main_arms].all(axis=1))

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """With a row for each whole stratum: means, their variances and weights. Then the freedom."""
        shape = self.strata.max() + 1, self.arms.max() + 1
        cells, size = self.strata * shape[1] + self.arms, shape[0] * shape[1]
        weights = np.bincount(cells, self.weights, size)
        means = np.bincount(cells, self.weights * self.rewards, size) / np.maximum(weights, 1e-300)
        errors = sums = self.rewards - means[cells]
        counts = weights
        if self.units is not None:  # Each row's error is multiplied by the sum of those of its unit in its cell.
            parts, first = unit_parts(self.units, cells)
            counts = np.bincount(cells[first], minlength=size)
            sums = np.bincount(parts, self.weights * errors)[parts]
        weights, means, counts = np.reshape([weights, means, counts], (3, *shape))[:, :, self.main_arms]
        spare = np.maximum(counts.sum(axis=0) - (counts > 0).sum(axis=0), 1e-9)
        squares = np.bincount(self.arms, self.weights * errors * sums)[self.main_arms] * counts.sum(axis=0) / spare
        is_whole = self.is_whole
        variances = squares / weights.sum(axis=0) / weights[is_whole]
        return means[is_whole], variances, weights[is_whole], float(max(spare.min(), 1))

    @cached_property
    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """Each main arm's mean reward, and its variance."""
        means, variances, weights, _ = self.cells
        shares = weights.sum(axis=1) / weights.sum()
        return shares @ means, shares**2 @ variances

    @property
    def winner(self) -> int:
        values, variances = self.values
        best = np.argmax(self.sign * values)
        margins = t_quantile(0.05 / len(values), self.cells[-1]) * np.sqrt(variances + variances[best])
        beaten = np.count_nonzero(self.sign * (values[best] - values) > margins)
        return int(self.main_arms[best]) if beaten == len(values) - 1 else NO_ARM

    def agrees_with(self, other: Self) -> bool:
        """Whether that reading has the same winner, or none, and each of its lifts is inside this one's interval."""
        if self.winner != other.winner or not np.array_equal(self.main_arms, other.main_arms):
            return False
        values, variances = self.values
        shifts = other.values[0] - values
        margins = t_quantile(0.025, self.cells[-1]) * np.sqrt(variances + variances[0])
        return bool((np.abs(shifts - shifts[0]) <= margins).all())

    def shown(self, names: list) -> str:
        first_few = zip(self.main_arms[:4], self.values[0], strict=False)
        return ", ".join(f"{value:.4g} for {brief(names[arm])}" for arm, value in first_few)

    def differs(self, level: float = FALSE_ALARM) -> bool:
        """Whether the arms' means differ by more than chance, by Cochran's Q."""
        return _are_unequal(*self.values, self.cells[-1], level)

    @cached_property
    def draws(self) -> np.ndarray:
        """The rows on which the split is tested: one for each draw of an arm, or a sample of those."""
        rows = np.arange(len(self.arms))
        if self.are_units and self.units is not None:
            rows = unit_parts(self.units, 0 * rows)[1]
        return rows[:: len(rows) // TESTED_ROWS + 1]

    def is_split_by(self, columns: list[np.ndarray]) -> np.ndarray:
        """Whether the arms' shares vary with each of these columns, which have a value for each of the `draws`."""
        rows = self.draws
        weights = np.ones(len(rows)) if self.are_units else self.weights[rows]
        return predict_action(np.reshape(columns, (-1, len(rows))).T, self.arms[rows], self.strata[rows], weights)

    def at(self, rows: np.ndarray) -> Self:
        units = None if self.units is None else self.units[rows]
        return type(self)(self.arms[rows], self.rewards[rows], self.weights[rows], units, self.strata[rows], self.sign)

    def within(self, codes: np.ndarray) -> Self:
        return replace(self, strata=np.unique(self.strata * (codes.max() + 1) + codes, return_inverse=True)[1])


def of_split(reading: TableReading, columns: dict[str, pd.Series]) -> Iterator[Doubt]:
    """Each column has the codes of a few levels, or else numbers, which may be written as text."""
    tested = [_numbers(cells.iloc[reading.draws]) for cells in columns.values()]
    for name in compress(columns, reading.is_split_by(tested) if tested else ()):
        values = _numbers(columns[name])
        levels, codes = np.unique(values, return_inverse=True)
        if has_bands := len(levels) > MOST_LEVELS:
            codes = quantile_bins(values, reading.weights)
        other = reading.within(codes)
        if settled_share(codes, reading.rewards) or (has_bands and reveals(codes, reading.rewards, reading.weights)):
            continue  # It is an outcome.
        # Where few levels have every arm, the column only describes the arms, or numbers their rows.
        if other.is_whole.mean() > (0.5 if has_bands else 0):
            strata = "bands of it as strata" if has_bands else f"strata={brief(name)}"
            text = (
                f"the arms' shares vary with {brief(name)}. If that was known beforehand, the split depended on it: "
                f"pass {strata} (--strata). If it came after the action, name it in ignore (--ignore)"
            )
            yield Doubt("split", text, other.winner, reading.agrees_with(other))


def of_rows_per_unit(reading: TableReading, units: Grouping, names: list) -> Iterator[Doubt]:
    parts, first = unit_parts(units.codes, reading.arms)
    by_unit = replace(reading.at(first), weights=np.ones(len(first)), units=None)
    if replace(by_unit, rewards=np.bincount(parts, reading.weights)).differs():
        sums = replace(by_unit, rewards=np.bincount(parts, reading.weights * reading.rewards))
        text = (
            f"each {brief(units.column)} has more rows in some arms, so a mean by row and a sum by unit can disagree. "
            f"By unit, it is {sums.shown(names)}. Choose with per='unit' or per='row' (--per)"
        )
        yield Doubt("rows_per_unit", text, sums.winner)


def of_missing(filled: TableReading, is_missing: np.ndarray, way: str, names: list) -> Iterator[Doubt]:
    """`filled` has a 0 for each empty reward. Where no reward is written as 0, that is plainly what they mean."""
    dropped = filled.at(np.flatnonzero(~is_missing))
    shares = replace(filled, rewards=is_missing.astype(float))
    if (way == "drop" or not dropped.rewards.all()) and shares.differs():
        text = (
            f"the share of empty rewards differs by arm: {shares.shown(names)}. With missing_reward='zero' the means "
            f"are {filled.shown(names)}, and with 'drop' {dropped.shown(names)}. Find out why they are empty, "
            "and fill them in or take out their rows"
        )
        own, other = (dropped, filled) if way == "drop" else (filled, dropped)
        yield Doubt("missing", text, other.winner, own.agrees_with(other))


def of_periods(reading: TableReading, order: Order) -> Iterator[Doubt]:
    """Whether the lift of the best arm over the next takes a step, or else is noisy from period to period."""
    units = reading.weights.sum() if reading.units is None else reading.units.max() + 1
    count = min(order.times.max() + 1, MOST_PERIODS, int(units / (UNITS_A_CELL * len(reading.main_arms))))
    periods = order.stretches(count)
    by_period = replace(reading, strata=periods)
    means, variances, _, freedom = by_period.cells
    if len(means) < 2 or len(reading.main_arms) < 2:
        return
    second, best = np.argsort(reading.sign * reading.values[0])[-2:]
    lifts, variances = means[:, best] - means[:, second], variances[:, [best, second]].sum(axis=1) + 1e-300
    cut = max(range(1, len(lifts)), key=lambda cut: _cochran(*_pooled(lifts, variances, cut)))
    (before, after), errors = _pooled(lifts, variances, cut)
    name = brief(order.column)
    level = FALSE_ALARM if reading.winner == NO_ARM else WITH_A_WINNER
    rest = _cochran(lifts, variances) - _cochran(np.array([before, after]), errors)
    noise = max(rest / (len(lifts) - 2), 1.0) if len(lifts) > 2 else 1.0  # A step must stand out from that.
    if abs(after - before) > t_quantile(level / 2 / (len(lifts) - 1) ** 0.75, freedom) * np.sqrt(noise * errors.sum()):
        step = np.flatnonzero(by_period.is_whole)[cut]
        winners = {reading.at(np.flatnonzero(rows)).winner for rows in (periods < step, periods >= step)}
        text = (
            f"the lift is not steady along {name}: it is {before:.3g} before {brief(order.label(periods >= step))}, "
            f"and {after:.3g} from then on. To keep only the test's own rows, pass where (--where). "
            f"To count them all, name {name} in ignore (--ignore)"
        )
        yield Doubt("steady", text, winners.pop() if len(winners) == 1 else NO_ARM)
    elif _are_unequal(lifts, variances, freedom, level):
        margin = t_quantile(0.025, len(lifts) - 1) * lifts.std(ddof=1) / len(lifts) ** 0.5
        is_clear = reading.sign * lifts.mean() > margin
        are_instants = order.times.max() > len(periods) / UNITS_A_CELL  # As units, they would only be the rows again.
        unit = "a column of its days as the unit" if are_instants else f"unit={name}"
        text = f"the lift varies along {name} by more than the interval allows. Pass {unit} (--unit)"
        yield Doubt("unit", text, reading.winner if is_clear else NO_ARM)


def unit_parts(units: np.ndarray, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A code for each unit's rows in one arm, and the first row of each."""
    parts = pd.factorize(units * (arms.max() + 1) + arms)[0]
    return parts, np.flatnonzero(np.diff(np.maximum.accumulate(parts), prepend=-1))


def _numbers(cells: pd.Series) -> np.ndarray:
    """A cell that is no number is taken to be below all the others, or 0."""
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_number = np.isfinite(values)
    return np.where(is_number, values, values[is_number].min(initial=0.0))


def _pooled(lifts: np.ndarray, variances: np.ndarray, cut: int) -> tuple[np.ndarray, np.ndarray]:
    """The lifts before a cut and from it on, and their variances."""
    precisions = np.add.reduceat(1 / variances, [0, cut])
    return np.add.reduceat(lifts / variances, [0, cut]) / precisions, 1 / precisions


def _cochran(values: np.ndarray, variances: np.ndarray) -> float:
    variances = variances + 1e-20 * np.abs(values).max() ** 2 + 1e-200  # Rounding is no difference.
    return float(np.sum((values - np.average(values, weights=1 / variances)) ** 2 / variances))


def _are_unequal(values: np.ndarray, variances: np.ndarray, freedom: float, level: float) -> bool:
    from scipy.special import fdtrc

    gaps = len(values) - 1
    return bool(gaps and fdtrc(gaps, freedom, _cochran(values, variances) / gaps) < level)
