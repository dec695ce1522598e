"""A table with a row for each item or user, which is found by its id."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief, listing
from bandit_tables.arms import Arms
from bandit_tables.choices import Choices
from bandit_tables.contexts import Contexts
from bandit_tables.selection import IDENTIFIER_NAME, THINGS
from bandit_tables.sources import opened
from bandit_tables.spellings import spelt
from bandit_tables.table import Table, blaming, folded

MAX_ITEMS = 1_000_000


class Keyed(NamedTuple):
    ids: Arms
    encoding: Contexts
    rows: np.ndarray  # Encoded, with a 1 at the end.
    source: str  # The argument that it came from.

    def places(self, names: Sequence[Any], kind: str) -> np.ndarray:
        found = list(map(self.ids.find, names))
        if unknown := [brief(name) for name, place in zip(names, found, strict=True) if place is None]:
            known = listing(map(brief, self.ids.names), 4)
            raise ValueError(f"{self.source} has no row for the {kind} {listing(unknown, 4)}. Its ids are {known}")
        return np.array(found, np.int64)


def read_keyed(
    data: Any, source: str, wanted: Sequence[Any], key: object = None, missing: Any = None, keeps_all: bool = False
) -> Keyed:
    """From a frame, by its index; from a file, by its column `key` or else its first; or from a dict by id.

    A frame's index may only count its rows. Then a column is taken if it is `key`, or plainly holds the `wanted` ids.
    """
    is_file, data = isinstance(data, str | os.PathLike), _as_frame(data, source)
    index = None if is_file else data.index
    with blaming(source, "in {}, "), opened(data, Choices(missing=missing)) as (_, table):
        if not 0 < len(table.frame) <= MAX_ITEMS:
            raise ValueError(f"it must have from 1 to {MAX_ITEMS:,} rows, and has {len(table.frame):,}")
        column = _id_column(table, index, wanted, key)
        ids = _ids(index if column is None else table.frame.iloc[:, column], table)
        choices = Choices(missing=missing, features=tuple(table.names) if keeps_all else None)
        encoding, rows = Contexts.of_table(table, choices, taken=[] if column is None else [column])
        return Keyed(ids, replace(encoding, columns=encoding.columns - (column is not None)), rows(), source)


def _as_frame(data: Any, source: str) -> Any:
    data = as_pandas(data)
    if isinstance(data, Mapping) and data and all(isinstance(row, Mapping) for row in data.values()):
        return pd.DataFrame(list(data.values()), pd.Index(list(data), object))
    if not isinstance(data, pd.DataFrame | pd.Series | str | os.PathLike):
        raise ValueError(f"{source} must be a frame or a file with a row for each id, got {checks.brief(data)}")
    return data.to_frame() if isinstance(data, pd.Series) else data


def _id_column(table: Table, index: pd.Index | None, wanted: Sequence[Any], key: object) -> int | None:
    keys = [key] if index is None or index.name is None else [index.name, key]
    named = [
        at for name in keys for at, own in enumerate(table.names) if name is not None and folded(own) == folded(name)
    ]
    if index is None:
        return named[0] if named else 0
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        copies = [at for at in range(table.frame.shape[1]) if table.frame.iloc[:, at].tolist() == index.tolist()]
        return copies[0] if copies else named[0] if named and index.name is None else None
    for at, (name, cells) in enumerate(zip(table.names, (cells for _, cells in table.frame.items()), strict=True)):
        is_id_name = IDENTIFIER_NAME.search(name) or folded(name) in {*THINGS.split("|"), "arm"}
        may_be_ids = is_id_name or cells.dtype.kind in "OU" or cells.tolist() == list(wanted)
        if not named and may_be_ids and set(map(spelt, wanted)) <= set(map(spelt, cells)):
            return at
    return named[0] if named else None


def _ids(cells: Any, table: Table) -> Arms:
    names = [spelt(cell) if isinstance(cell, str) and isinstance(cells, pd.Series) else cell for cell in cells.tolist()]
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
