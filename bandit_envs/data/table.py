"""A table as it was read, before any cell is interpreted."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from bandit_envs.data import limits

TEXT = pd.ArrowDtype(pa.string())
NumberedRow = tuple[int, Sequence[str | None]]


@dataclass
class Table:
    """`frame` is indexed by the line or row that an error message should name."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    maybe_decimal_comma: bool = False  # Whether 1.234 could be a thousand and more, as in a file with semicolons.
    may_have_identifiers: bool = True


def text_frame(names: Sequence[str], rows: Iterable[NumberedRow], unit: str) -> pd.DataFrame:
    """Gather rows into compact columns, a slice at a time so that few Python strings are alive at once."""
    limits.check_shape(0, len(names))
    rows, positions = iter(rows), array("q")
    pieces: list[list[pa.Array]] = [[] for _ in names]
    while True:
        cells: list[str | None] = []  # Flat, since many live lists would keep the garbage collector busy.
        for position, record in islice(rows, 200_000 // len(names)):
            positions.append(position)
            cells += record
        if not cells:
            break
        limits.check_shape(len(positions), len(names))
        for index, column in enumerate(pieces):
            column.append(pa.array(cells[index :: len(names)], pa.string()))
    if not positions:
        raise ValueError("it has no rows of data")
    columns = [pd.arrays.ArrowExtensionArray(pa.chunked_array(column)) for column in pieces]
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.Index(np.array(positions), name=unit))
    return frame.set_axis(list(names), axis="columns")


def as_seen(text: str) -> str:
    """Text without the differences that nobody sees: kinds of space, and ways to compose a letter."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def folded(name: object) -> str:
    return as_seen(str(name)).casefold()


def lines(text: str) -> Iterator[str]:
    """Like `splitlines`, but lazy, and only at line feeds."""
    return (line.group() for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
