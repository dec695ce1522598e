"""Which rows of a table count: not its grand total, and only those of the wanted arms and values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.read.time_order import ranks_of
from bandit_common.checks import brief, listing
from bandit_tables.arms import Arms
from bandit_tables.columns.cells import as_text, sorted_levels
from bandit_tables.columns.spellings import TOTAL, plain, spelt
from bandit_tables.table import Table

MOST_FOOTER_ROWS = 3


def with_rows(table: Table, is_kept: np.ndarray, note: str) -> Table:
    """The table with only some of its rows, and a note that says why."""
    return replace(table, frame=table.frame[is_kept], notes=[*table.notes, note])


def without_footer(table: Table, action: int, reward: int) -> Table:
    """A last row is a grand total if it says so in place of an arm, or has no arm and the sum of the rewards."""
    frame = table.frame
    for _ in range(min(MOST_FOOTER_ROWS, len(frame) - 2)):
        cells = [spelt(cell) for cell in frame.iloc[-1]]
        if label := cells[action]:
            is_total = TOTAL.fullmatch(label) and as_text(frame.iloc[:, action]).isin([label]).sum() == 1
        else:
            is_total = any(map(TOTAL.fullmatch, cells)) or _ends_in_sum(frame.iloc[:, reward])
        if not is_total:
            break
        frame = frame.iloc[:-1]
    if frame is table.frame:
        return table
    note = f"Skipped the totals from {frame.index.name} {table.frame.index[len(frame)]} on."
    return replace(table, frame=frame, notes=[*table.notes, note])


def _ends_in_sum(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(np.count_nonzero(np.nan_to_num(numbers[:-1])) > 1 and np.isclose(np.nansum(numbers[:-1]), numbers[-1]))


def with_arms(table: Table, action: int, wanted: Arms) -> tuple[Table, list[str]]:
    """The table with only the rows of the wanted arms, and the names of the others."""
    codes, names = sorted_levels(table.frame.iloc[:, action])
    places = [wanted.find(name) for name in names]
    if unknown := [brief(name) for place, name in enumerate(wanted.names) if place not in places]:
        raise ValueError(
            f"arms has {listing(unknown)}, which no row has. The arms are: {listing(map(brief, names), 20)}"
        )
    is_kept = np.array([place is not None for place in places] + [False])[codes]  # A missing action has the code −1.
    others = [name for name, place in zip(names, places, strict=True) if place is None]
    if is_kept.all():
        return table, others
    shown = listing([*map(brief, others), *(["no arm"] if (codes < 0).any() else [])])
    return with_rows(table, is_kept, f"Left out {np.count_nonzero(~is_kept):,} rows of other arms: {shown}."), others


def with_values(table: Table, where: Mapping[Any, object]) -> tuple[Table, np.ndarray]:
    """The rows that have these values, and which those were. "FIRST..LAST" is a range, and either end may be open."""
    is_kept = np.ones(len(table.frame), bool)
    for name, wanted in where.items():
        cells = table.frame.iloc[:, table.find("where", [name])[0]]
        if not (isinstance(wanted, str) and wanted.count("..") == 1):
            is_kept &= are_among(cells, wanted, "where")
            continue
        first, last = ends = [end.strip() for end in wanted.split("..")]
        codes, levels = pd.factorize(cells.astype(str).mask(cells.isna() | (cells.astype(str) == "")))
        ranks = ranks_of(pd.Series([*levels, *(end or levels[0] for end in ends)]), is_strict=True)
        lowest, highest = ranks[-2] if first else 0, ranks[-1] if last else np.inf
        is_kept &= (codes >= 0) & (lowest <= ranks[codes]) & (ranks[codes] <= highest)
    if not is_kept.any():
        raise ValueError(f"no row has all of where={brief(where)}")
    note = f"Left out {np.count_nonzero(~is_kept):,} rows that do not have {brief(where)}."
    return (with_rows(table, is_kept, note) if where else table), is_kept


def are_among(cells: pd.Series, wanted: object, option: str) -> np.ndarray:
    """Which cells hold this value, or one of these, however it is spelt. Each must be in some cell."""
    codes, levels = sorted_levels(cells)
    keys = [plain(level).casefold() for level in levels]
    values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
    sought = [plain(spelt(value)).casefold() for value in values]
    if absent := [brief(value) for value, key in zip(values, sought, strict=True) if key not in keys]:
        has = listing(map(brief, levels), 12)
        raise ValueError(
            f"{option} has {listing(absent)}, which no row has. Column {brief(str(cells.name))} has: {has}"
        )
    return np.append(np.isin(keys, sought), False)[codes]
