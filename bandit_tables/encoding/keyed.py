"""A table with a row for each item or user, which is found by its id."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arm, Arms
from bandit_tables.columns import row_numbers
from bandit_tables.columns.cells import as_text, look_alikes
from bandit_tables.columns.spellings import DECIMAL, TOTAL, plain, spelt
from bandit_tables.encoding.contexts import Contexts, Sample
from bandit_tables.encoding.selection import IDENTIFIER_NAME, THINGS
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import opened
from bandit_tables.table import TEXT, Table, folded, within

MAX_ITEMS = 1_000_000
GLANCE = 100  # Rows.
AMOUNT_NAME = re.compile(
    r"(?i)(?<![a-z])(price|cost|fee|amount|discount|bid|dose|size|rate|percent|quantity)s?(?![a-z])"
)
WHOLE = re.compile(r"-?(0|[1-9][0-9]*)(\.0*)?|[0-9]\.[0-9]+E\+[0-9]{2}")  # The last is a spreadsheet's.


class Keyed(NamedTuple):
    ids: Arms
    rows: Sample
    source: str  # The argument that it came from.
    names: list[str]  # Of all its columns.

    @property
    def encoding(self) -> Contexts:
        return self.rows.encoding

    def places(self, names: Sequence[Any], kind: str) -> np.ndarray:
        if self.ids.names == names:
            return np.arange(len(names))
        found = list(map(self.ids.find, names))
        if unknown := [brief(name) for name, place in zip(names, found, strict=True) if place is None]:
            known = listing(map(brief, self.ids.names), 4)
            raise ValueError(f"{self.source} has no row for the {kind} {listing(unknown, 4)}. Its ids are {known}")
        return np.array(found, np.int64)


def read_keyed(data: object, source: str, wanted: Sequence[Arm], key: object, options: ReadingOptions) -> Keyed:
    """The encoded rows of a table of items or users, each with its id, which is a frame's index or a dict's key.

    A file has no index, and a frame's may only count its rows. Then the ids are in the column `key`, or in one that
    plainly holds those `wanted`, or else in a file's first. Of the `options`, those columns in `text` that the table
    lacks are left to the caller.
    """
    data = data if isinstance(data, str | os.PathLike) else _as_frame(data, source)
    index = data.index if isinstance(data, pd.DataFrame) else None
    of_file = ReadingOptions(encoding=options.encoding, missing=options.missing)
    with within(source), opened(data, of_file) as (_, table):
        if not 0 < len(table.frame) <= MAX_ITEMS:
            raise ValueError(f"it must have from 1 to {MAX_ITEMS:,} rows, and has {len(table.frame):,}")
        options = options.for_table(table.has)
        column = _id_column(table, index, wanted, key)
        names = index.tolist() if index is not None and column is None else _ids_in(table.frame.iloc[:, column])
        if TOTAL.fullmatch(str(names[-1])) and names[-1] not in wanted:
            table = replace(table, frame=table.frame[:-1], notes=[*table.notes, "Skipped the totals."])
            names = names[:-1] if column is None else typed_ids(names[:-1])
        ids = _distinct(names, table)
        is_title = column in table.find("text", options.text)  # A title may be its item's name.
        is_amount = column is not None and _is_amount(table, column, index, key)
        is_feature = is_title or is_amount
        if column is not None and not is_feature and _may_be_amount(table, column, key):
            table.notes.append(f"Took {brief(table.names[column])} for the ids, and so for no feature.")
        rows = Contexts.of_table(table, options, taken=[] if column is None or is_feature else [column])
    encoding = rows.encoding
    for name, rule in encoding.encoder.with_levels.items():
        if alike := look_alikes(rule.levels):
            where = f"in column {brief(name)} of {source}"
            warn_outside(f"{listing(map(brief, alike))} {where} look alike but are kept apart", DataWarning)
    encoding = replace(encoding, columns=encoding.columns - (column is not None and not is_amount))
    return Keyed(ids, replace(rows, encoding=encoding), source, table.names)


def read_items(
    data: object, arms: Sequence[Arm], options: ReadingOptions, read: Iterable[str], key: object = None
) -> Keyed:
    """The table of `arm_features`. Each column in `text` must be in it, or among those that the contexts `read`."""
    shared = ReadingOptions(encoding=options.encoding, missing=options.missing, text=options.text)
    items = read_keyed(data, "arm_features", arms, key, shared)
    check_text(options, [*read, *items.names])
    return items


def check_text(options: ReadingOptions, names: list[str]) -> None:
    """Refuse a column in `text` that no table had."""
    if absent := [name for name in options.text if folded(name) not in map(folded, names)]:
        raise ValueError(checks.unknown("text column", absent[0], names))


def typed_ids(cells: list[Any]) -> list[Any]:
    """Whole numbers as such, however a file spells them. "007" stays text, since 7 may be another."""
    names = [spelt(cell) if isinstance(cell, str) else cell for cell in cells]
    if all(WHOLE.fullmatch(str(name)) and "." not in plain(str(name)) for name in names):
        return [int(plain(str(name))) for name in names]
    return names


def _ids_in(cells: pd.Series) -> list[Any]:
    """`typed_ids` of a column. Most large tables have plain whole numbers, which are far quicker to read at once."""
    if cells.dtype == TEXT and cells.str.fullmatch("0|-?[1-9][0-9]{0,17}").fillna(False).all():
        return pa.array(cells.array).cast(pa.int64()).to_numpy().tolist()
    return cells.tolist() if cells.dtype.kind in "iu" and not cells.hasnans else typed_ids(cells.tolist())


def _holds(cells: pd.Series, wanted: Sequence[Any]) -> bool:
    """Whether a column has each of these names, however it spells them."""
    spellings = pa.array(list(map(str, wanted)), pa.string())
    absent = spellings.filter(pc.invert(pc.is_in(spellings, pa.array(as_text(cells))))).to_pylist()
    return not absent or {plain(spelt(name)) for name in absent} <= {plain(spelt(cell)) for cell in cells.tolist()}


def _as_frame(data: object, source: str) -> pd.DataFrame:
    data = as_pandas(data)
    if isinstance(data, Mapping) and data and all(isinstance(row, Mapping) for row in data.values()):
        return pd.DataFrame(list(data.values()), pd.Index(list(data), object))
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise ValueError(f"{source} must be a frame or a file with a row for each id, got {checks.brief(data)}")
    return data.to_frame() if isinstance(data, pd.Series) else data


def _id_column(table: Table, index: pd.Index | None, wanted: Sequence[Any], key: object) -> int | None:
    """Beside a real index, that is a column which only repeats it."""
    named = table.find("id", [key]) if key is not None and table.has(str(key)) else []
    columns = {at: cells for at, (_, cells) in enumerate(table.frame.items()) if np.isscalar(cells.iloc[0])}
    if index is not None and (index.name is not None or not index.equals(pd.RangeIndex(len(index)))):
        copies = [at for at, cells in columns.items() if _is_same(cells, index)]
        return next(iter(copies + named * (index.name is None)), None)
    if named:
        return named[0]
    are_words = not all(type(name) is int or DECIMAL.fullmatch(plain(spelt(name))) for name in wanted)
    for at, cells in columns.items():
        is_text = cells.dtype.kind in "OU" and are_words
        may_be_ids = _is_id_name(cells.name) or is_text or (at == 0 if index is None else _is_same(cells, wanted))
        if may_be_ids and _holds(cells, wanted):
            return at
    return 0 if index is None else None


def _is_id_name(name: object) -> bool:
    return bool(IDENTIFIER_NAME.search(str(name))) or folded(name) in {*THINGS.split("|"), "arm"}


def _may_be_amount(table: Table, column: int, key: object) -> bool:
    """Whether the column that has the ids holds numbers, under a name that does not call them ids."""
    name = table.names[column]
    is_named = _is_id_name(name) or name == key or row_numbers.is_index_name(name)
    return not is_named and all(DECIMAL.fullmatch(spelt(cell)) for cell in table.frame.iloc[:GLANCE, column].tolist())


def _is_amount(table: Table, column: int, index: pd.Index | None, key: object) -> bool:
    """Whether the column that has the ids is a feature too, as where the arms are prices."""
    name = table.names[column]
    is_beside_ids = index is not None and index.name != name and not index.equals(pd.RangeIndex(len(index)))
    has_no_other = len(table.names) == 1
    return _may_be_amount(table, column, key) and bool(is_beside_ids or has_no_other or AMOUNT_NAME.search(name))


def _is_same(cells: pd.Series, ids: Sequence[object] | pd.Index) -> bool:
    return len(cells) == len(ids) and all(spelt(cell) == spelt(one) for cell, one in zip(cells, ids, strict=True))


def _distinct(names: list[Any], table: Table) -> Arms:
    if set(map(type, names)) <= {str, int} and len(set(names) - {""}) == len(names):  # Far quicker than the loop.
        return Arms(names)
    seen: dict[Any, int] = {}
    for at, name in enumerate(names):
        if not isinstance(name, str | int | float) or name != name or name == "":
            fault = f"is {brief(name)}, and must be text or a number"
        elif seen.setdefault(name, at) != at:
            fault = f"repeats {brief(name)}"
        else:
            continue
        raise ValueError(f"the id at {table.frame.index.name} {table.frame.index[at]} {fault}")
    return Arms(names)
