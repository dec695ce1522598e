"""The orders in which a table's rows may have happened: that of each column of dates, and that of the file."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.logs.read.columns import glance_at, group_codes
from bandit_tables.columns.cells import DAY, NAMED_DAY
from bandit_tables.columns.row_numbers import are_unix_times
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

DATE = re.compile(rf"(?i)({DAY}|{NAMED_DAY})([ ,t].*)?")
PERIOD_NAME = re.compile(
    r"(?i)((test|exp|experiment|event|visit).?)?(day|week|month|period|phase|wave|batch|cohort)"
    r"(.?(no|num|number|index|id))?|(.*[\W_])?(date|timestamp)"
)
# A date with such a name is an outcome. Comparing within its values would hide a real lift.
OUTCOME_NAME = re.compile(r"(?i)last|latest|churn|cancel|conver|purchas|bought|paid|updated|(^|[\W_])end")
MOST_MISSING = 0.05  # A date that more rows lack is an outcome's too.
LONG_RUN = 5  # If each arm usually comes this many times in a row, the rows were grouped by arm.


class Order(NamedTuple):
    column: str  # It is empty for the file's own order.
    times: np.ndarray  # Each row's rank in time, from 0. Rows of one date share theirs.


def date_orders(table: Table, positions: list[int], options: ReadingOptions) -> Iterator[Order]:
    """One for each of these columns that says when a row happened."""
    for at in positions:
        name = table.names[at]
        cells = table.frame.iloc[:, at]
        if OUTCOME_NAME.search(name) or not _holds_times(name, cells):
            continue
        codes = group_codes(cells, options)
        if np.mean(codes < 0) > MOST_MISSING:
            continue
        one_row = np.zeros(codes.max() + 2, np.int64)
        one_row[codes] = np.arange(len(codes))
        ranks = _ranks(cells.iloc[one_row[:-1]])
        yield Order(name, np.append(ranks, ranks.max() + 1)[codes])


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


def _holds_times(name: str, cells: pd.Series) -> bool:
    if cells.dtype.kind == "M" or PERIOD_NAME.fullmatch(name):
        return True
    glance = glance_at(cells)
    if np.mean([bool(DATE.fullmatch(text)) for text in glance]) > 0.5:
        return True
    numbers = pd.to_numeric(pd.Series(glance), errors="coerce").dropna().to_numpy(float)
    return len(numbers) > len(glance) / 2 and are_unix_times(name, numbers)


def _ranks(values: pd.Series) -> np.ndarray:
    """The rank of each different value as a number or a date. Failing both, they keep the order in which they came."""
    if values.dtype.kind not in "biufM":
        text = values.astype(str)
        values = pd.to_numeric(text, errors="coerce")
        if values.isna().any():
            values = _as_dates(text)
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
