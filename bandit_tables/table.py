"""A table as it was read, before any cell is interpreted."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from bandit_common import checks
from bandit_tables import limits
from bandit_tables.options import ReadingOptions

TEXT = pd.ArrowDtype(pa.string())
USUAL_TARGETS = ("class", "target", "label")
NumberedRow = tuple[int, Sequence[str | None]]


@dataclass
class Decisions:
    """What was done in each row of a table of contexts, and what came of it."""

    actions: np.ndarray
    rewards: np.ndarray
    probabilities: np.ndarray | None
    names: list[Any] | None = None  # Of the arms.
    masks: np.ndarray | None = None
    # If each row lists its own actions: their features, the row there of each action in turn, and how many a row has.
    items: "Table | None" = None
    slots: np.ndarray | None = None
    counts: np.ndarray | None = None
    weights: np.ndarray | None = None  # If the rows are an uneven sample: how many decisions each stands for.
    proposals: np.ndarray | None = None  # The action that another policy would have played.


@dataclass
class Table:
    """`frame` is indexed by the line or row that an error message should name."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    maybe_decimal_comma: bool = False  # Whether 1.234 could be a thousand and more, as in a file with semicolons.
    may_have_identifiers: bool = True
    numbered: bool = False  # Whether the names are ours, for want of a header.
    part: str = ""  # The sheet, or the file in an archive, that it came from.
    decisions: Decisions | None = None  # If its format says what they are.
    has_nulls: bool = False  # Whether it marks missing values itself, so that text such as NA is what it says.

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def for_cells(self, options: ReadingOptions) -> ReadingOptions:
        return replace(options, missing=()) if self.has_nulls and options.missing is None else options

    def with_column(self, position: int, cells: pd.Series | np.ndarray, note: str) -> Self:
        frame = self.frame.copy(deep=False)
        frame.isetitem(position, cells)
        return replace(self, frame=frame, notes=[*self.notes, note])

    def has(self, name: str) -> bool:
        return folded(name) in map(folded, self.names)

    def find(self, role: str, wanted: Iterable[object]) -> list[int]:
        """The positions of the `wanted` columns. An exact name wins over one in another letter case."""
        exact, alike = defaultdict(list), defaultdict(list)
        for position, name in enumerate(self.names):
            exact[name].append(position)
            alike[folded(name)].append(position)
        positions = []
        for name in map(str, wanted):
            found = exact.get(name) or alike.get(folded(name))
            if not found:
                hint = ". They are numbered since no header was found. If there is one, pass header (--header)"
                raise ValueError(f"{checks.unknown(f'{role} column', name, self.names)}{hint if self.numbered else ''}")
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are named {checks.brief(name)}. Rename all but one")
            positions += found
        return positions


def within(part: str) -> AbstractContextManager[None]:
    return checks.blaming(part, "in {}, ")


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For other libraries' parsers, in which damaged bytes surface as many unrelated types."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is damaged, or not {kind} ({error})") from error


def text_frame(names: Sequence[str], rows: Iterable[NumberedRow], unit: str) -> pd.DataFrame:
    """Gather rows into compact columns, a slice at a time so that few Python strings are alive at once."""
    limits.check_shape(0, len(names))
    rows = iter(rows)
    positions = array("q")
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


def count_rows(text: str) -> int:
    """About how many lines hold anything, in far less time than it takes to split them."""
    count = text.count("\n") + (not text.endswith("\n"))
    return count - sum(1 for _ in re.finditer(r"\n(?=[\n%#])", text))


def as_seen(text: str) -> str:
    """Text without the differences that nobody sees: kinds of space, and ways to compose a letter."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def folded(name: object) -> str:
    return as_seen(str(name)).casefold()


def lines(text: str) -> Iterator[str]:
    """Like `splitlines`, but lazy, and only at line feeds."""
    return (line.group() for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line without the space around it, counted from 1."""
    return enumerate(map(str.strip, lines(text)), start=1)
