"""A table as it was read, before any cell is interpreted."""

import re
import unicodedata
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
    rows = iter(rows)
    positions: list[np.ndarray] = []
    pieces: list[list[pa.Array]] = [[] for _ in names]
    count = 0
    while chunk := list(islice(rows, 1 + 100_000 // len(names))):
        count += len(chunk)
        limits.check_shape(count, len(names))
        numbers, records = zip(*chunk, strict=True)
        positions.append(np.array(numbers))
        for column, cells in zip(pieces, zip(*records, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    if not count:
        raise ValueError("it has no rows of data")
    columns = [pd.arrays.ArrowExtensionArray(pa.chunked_array(column)) for column in pieces]
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.Index(np.concatenate(positions), name=unit))
    return frame.set_axis(list(names), axis="columns")


def folded(name: object) -> str:
    """A column's name without the differences that a person would not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def lines(text: str) -> Iterator[str]:
    """Like `splitlines`, but lazy, and only at line feeds."""
    return (line.group() for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
