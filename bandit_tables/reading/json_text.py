"""JSON Lines, and the tables that JSON holds: an array of objects or of rows, or an object of columns."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import pandas as pd

from bandit_common.checks import brief, listing
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.columns.spellings import whole_characters
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.layout import table_from_grid
from bandit_tables.table import Table, count_rows

START = re.compile(r'\s*(\{\s*("[^"\n]*"\s*:|\})|\[\s*(\{\s*["}]|\[|\]\s*$|"[^"\n]*"\s*,.*\]\s*\n\s*\[))')
# No JSON value starts like a comment or a Markdown fence, so passing over those between values loses nothing.
BETWEEN = re.compile(r"(?:[\s,]+|(?:#|//|```)[^\n]*)*+")
BYTES_A_CHARACTER = 8  # About what parsed JSON takes.
Pairs = list[tuple[str, Any]]  # An object's keys and values, in order.


def is_json(text: str) -> bool:
    return bool(START.match(text, BETWEEN.match(text).end()))  # type: ignore[union-attr]


def read_json(text: str, options: ReadingOptions) -> Table:
    found = values(text)
    first = next(found)
    second = next(found, None)
    if second is not None:
        limits.check_shape(count_rows(text) if second[0] == first[0] + 1 else 0, 1)
        return _table(chain([first, second], found), first[1], "line", options)
    rows, notes = _rows_in(first[1], options)
    if not rows:
        raise ValueError("it has no rows of data")
    table = _table(enumerate(rows, start=1), rows[0], "record", options)
    table.notes[:0] = notes
    return table


def values(text: str, make_object: Callable[[Pairs], Any] | None = None) -> Iterator[tuple[int, Any]]:
    """Each JSON value, with the line on which it starts. By default an object is a dict, and may repeat no key."""
    check_room(len(text) * BYTES_A_CHARACTER / 8, "its JSON", "Use a sample of the rows, or save it as CSV or Parquet")
    decoder = json.JSONDecoder(object_pairs_hook=make_object or _object, strict=False)
    line = 1
    start = 0
    end = 0
    while (end := BETWEEN.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", start, end)
        start = end
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"line {error.lineno} is not valid JSON, or is cut short ({error.msg})") from None
        except RecursionError:
            raise ValueError(f"the JSON from line {line} on is nested too deeply") from None
        except ValueError as error:
            raise ValueError(f"in the JSON from line {line} on, {error}") from None
        yield line, value


def _object(pairs: Pairs) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"an object has the key {brief(next(key for key in keys if keys.count(key) > 1))} twice")
    return found


def _rows_in(document: list[Any] | dict[str, Any], options: ReadingOptions) -> tuple[list[Any], list[str]]:
    if isinstance(document, list):
        return document, []
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):  # pandas' "split".
        return [document["columns"], *document["data"]], []
    lists = [key for key, part in document.items() if isinstance(part, list) and part and isinstance(part[0], dict)]
    if len(lists) > 1:
        raise ValueError(f"it holds several lists of records: {listing(lists)}. Save the one that you want by itself")
    if lists:
        return document[lists[0]], [f"Read the records under {brief(lists[0])}."]
    parts = list(document.values())
    if parts and all(isinstance(part, list) for part in parts):
        if len(set(map(len, parts))) > 1:
            raise ValueError("its columns have different lengths")
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)], []
    if not parts or not all(isinstance(part, dict) for part in parts):
        return [document], []
    # Either columns by name and then by row, which pandas writes, or rows by their id.
    inner = dict.fromkeys(key for part in parts for key in part)
    is_by_row = any(name in inner for name in options.names) or not all(map(str.isdecimal, inner))
    if is_by_row and not any(name in document for name in options.names):
        return parts, []
    limits.check_shape(len(inner), len(parts))
    return [{name: column.get(row) for name, column in document.items()} for row in inner], []


def _table(rows: Iterable[tuple[int, Any]], first: object, unit: str, options: ReadingOptions) -> Table:
    if isinstance(first, list):
        return table_from_grid(((at, _texts(at, row, unit)) for at, row in rows), options, unit)
    options.refuse("JSON objects", "header")
    positions: list[int] = []
    columns: dict[str, list[Any]] = {}
    for position, record in rows:
        if not isinstance(record, dict):
            raise ValueError(f"{unit} {position} is no JSON object, as the first is: {brief(record)}")
        for name, cell in _flat(record):
            column = columns.setdefault(name, [])
            if len(column) > len(positions):
                raise ValueError(f"{unit} {position} has two values for {brief(name)}")
            column += [None] * (len(positions) - len(column))
            column.append(cell)
        if any(cell not in (None, "") for cell in record.values()):
            positions.append(position)
        else:
            columns = {name: column[: len(positions)] for name, column in columns.items()}
        limits.check_shape(len(positions), len(columns))
    if not positions:
        raise ValueError("it has no rows of data")
    typed = {name: _typed(column + [None] * (len(positions) - len(column))) for name, column in columns.items()}
    return Table(pd.DataFrame(typed).set_axis(pd.Index(positions, name=unit)), ["Read as JSON."])


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, cell in record.items():
        if isinstance(cell, dict):
            yield from _flat(cell, f"{prefix}{key.strip()}.")
        else:
            yield prefix + key.strip(), cell


def _typed(cells: list[Any]) -> pd.Series:
    kinds = set(map(type, cells)) - {type(None)}
    is_numbers = float in kinds and kinds <= {int, float}
    if (kinds == {int} or is_numbers) and all(abs(cell) < 2**53 for cell in cells if type(cell) is int):
        return pd.Series(cells, dtype=float if is_numbers else "Int64")
    if str in kinds:
        cells = [whole_characters(cell) if type(cell) is str else cell for cell in cells]
    return pd.Series(cells, dtype=object)


def _texts(position: int, row: object, unit: str) -> list[str]:
    if not isinstance(row, list):
        raise ValueError(f"{unit} {position} is no JSON array, as the first is: {brief(row)}")
    return ["" if cell is None else whole_characters(str(cell)) for cell in row]
