"""The orders in which a table's rows may have happened: that of each column of dates, and that of the file."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.logs.read.columns import glance_at, group_codes, is_named
from bandit_tables.columns.cells import DAY, NAMED_DAY
from bandit_tables.columns.row_numbers import are_unix_times
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

DATE = re.compile(rf"(?i)({DAY}|{NAMED_DAY})([ ,t].*)?")
PERIOD_NAME = re.compile(
    r"(?i)((test|exp|experiment|event|visit).?)?(day|week|month|period|phase|wave|batch|cohort)"
    r"(.?(no|num|number|index|id))?|(.*[\W_])?(date|timestamp)"
)
# Where its values leave it open whether a date came after the action, such a word in its name is a sign of that.
OUTCOME_NAME = re.compile(
    r"\b(last (seen|active|login|visit|order)|churn(ed)?|cancell?ed|converted|purchased?|paid|updated)\b"
)
MOST_MISSING = 0.05  # A date that more rows lack is an outcome's too.
LONG_RUN = 5  # If each arm usually comes this many times in a row, the rows were grouped by arm.


class Order(NamedTuple):
    column: str  # It is empty for the file's own order.
    times: np.ndarray  # Each row's rank in time, from 0. Rows of one date share theirs.
    cells: pd.Series | None = None

    def stretches(self, count: int) -> np.ndarray:
        """Each row's place among so many equal stretches of time."""
        return self.times * count // (self.times.max() + 1)

    def label(self, is_late: np.ndarray) -> str:
        """The first date of these rows."""
        assert self.cells is not None
        return str(self.cells.iloc[np.where(is_late, self.times, self.times.max() + 1).argmin()])


def date_orders(table: Table, positions: list[int], options: ReadingOptions) -> Iterator[Order]:
    """One for each of these columns that says when a row happened."""
    for at in positions:
        cells = table.frame.iloc[:, at]
        codes = group_codes(cells, options) if holds_times(table.names[at], cells) else None
        if codes is None or np.mean(codes < 0) > MOST_MISSING:
            continue
        one_row = np.zeros(codes.max() + 2, np.int64)
        one_row[codes] = np.arange(len(codes))
        ranks = ranks_of(cells.iloc[one_row[:-1]])
        yield Order(table.names[at], np.append(ranks, ranks.max() + 1)[codes], cells)


def may_be_late(column: str) -> bool:
    return is_named(column, OUTCOME_NAME)


def settled_share(levels: np.ndarray, rewards: np.ndarray) -> float:
    """The share of rows whose level settles whether they were rewarded, as an outcome's does: no visit, no purchase."""
    rows, hits = np.bincount(levels), np.bincount(levels, rewards != 0)
    rate = hits.sum() / rows.sum()
    by_chance = np.where(hits == 0, (1 - rate) ** rows, np.where(hits == rows, rate**rows, 1.0))
    return float(rows[by_chance < 0.001 / len(rows)].sum() / rows.sum())


def file_order(actions: np.ndarray, rewards: np.ndarray, telling: np.ndarray, are_totals: bool) -> Order | None:
    """None if the file is sorted by arm or by reward. `telling` has the rows that were each drawn by themselves."""
    arms = actions[telling]
    starts = np.flatnonzero(np.diff(arms, prepend=-1))
    run_arms = arms[starts]
    lengths = np.diff(starts, append=len(arms))
    count = len(np.unique(run_arms))
    if len(starts) == count:
        return None
    if are_totals:  # A row of totals has one arm, so only a regular cycle of the arms shows a period.
        is_in_cycles = np.array_equal(run_arms, np.resize(run_arms[:count], len(starts)))
        if not is_in_cycles:
            return None
    elif _is_sorted(rewards[telling]):
        return None
    else:
        is_in_cycles = pd.Series(lengths).groupby(run_arms).median().min() >= LONG_RUN
    if not is_in_cycles:
        return Order("", np.arange(len(actions)))
    # As when each day lists one arm's rows and then the other's. A day starts where the first arm comes again.
    cycle_starts = telling[starts[run_arms == run_arms[0]]]
    return Order("", np.searchsorted(cycle_starts[1:], np.arange(len(actions)), side="right"))


def _is_sorted(rewards: np.ndarray) -> bool:
    """Whether they ascend or descend, or clicks come in runs that chance would never give."""
    steps = np.diff(rewards)
    if not steps.any():
        return False
    clicks = np.mean(rewards != 0)
    changes = np.mean(np.diff(rewards != 0))
    return bool((steps >= 0).all() or (steps <= 0).all() or changes < 0.2 * clicks * (1 - clicks))


def holds_times(name: str, cells: pd.Series) -> bool:
    if cells.dtype.kind == "M" or PERIOD_NAME.fullmatch(name):
        return True
    glance = glance_at(cells)
    if np.mean([bool(DATE.fullmatch(text)) for text in glance]) > 0.5:
        return True
    numbers = pd.to_numeric(pd.Series(glance), errors="coerce").dropna().to_numpy(float)
    return len(numbers) > len(glance) / 2 and are_unix_times(name, numbers)


def ranks_of(values: pd.Series, is_strict: bool = False) -> np.ndarray:
    """The rank of each different value as a number or a date. Failing both, they keep the order in which they came."""
    if values.dtype.kind not in "biufM":
        text = values.astype(str)
        values = pd.to_numeric(text, errors="coerce")
        if values.isna().any():
            values = _as_dates(text)
            if is_strict and values.dtype.kind != "M":
                raise ValueError("a range in where needs numbers or dates, written as its column writes them")
    return values.rank(method="dense").to_numpy(np.int64) - 1


def _as_dates(text: pd.Series) -> pd.Series:
    """01/02/2024 could be either of two days. A test's dates lie close together, so the shorter span is right."""
    readings = []
    with warnings.catch_warnings(action="ignore"):  # pandas warns of each guess at a format.
        for guess in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}):
            dates = pd.to_datetime(text, errors="coerce", utc=True, **guess)
            if dates.notna().all():
                readings.append(dates)
            if readings and "format" in guess:
                break
    return min(readings, key=lambda dates: dates.max() - dates.min(), default=pd.Series(range(len(text))))
