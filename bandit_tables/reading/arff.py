"""ARFF as OpenML serves it.

SciPy's reader refuses string columns and sparse rows. liac-arff refuses dates and a space before a comma, and truncates
a fraction in an `integer` column. So the cells are split here, and interpreted by the code that serves every format.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.table import NumberedRow, Table, count_rows, numbered_lines, text_frame

QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
CELL = re.compile(rf"""\s*+({QUOTED}|(?!['"])[^,]*+)\s*+(,|\Z)""")
SPARSE_CELL = re.compile(rf"""\s*+(\d{{1,9}})\s++({QUOTED}|(?!['"])[^,]*+)\s*+(,|\Z)""")
BEFORE_COMMENT = re.compile(rf"(?:{QUOTED}|[^%]|(?<=\S)%)*+")
ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({QUOTED}|[^\s{{]+)\s*(\{{.*\}}|numeric|real|integer|string|date)(\s.*)?")
NUMBER = r"^(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan))$"
ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class Attribute(NamedTuple):
    name: str
    kind: str
    levels: list[str]


def read_arff(text: str) -> Table:
    content = _content(text)
    attributes = _header(content)
    limits.check_shape(count_rows(text) - len(attributes) - 2, len(attributes))  # Less @relation and @data.
    frame = text_frame([attribute.name for attribute in attributes], _rows(content, attributes), "line")
    typed = [_typed(cells, attribute) for (_, cells), attribute in zip(frame.items(), attributes, strict=True)]
    return Table(pd.DataFrame(dict(enumerate(typed)), frame.index, copy=False).set_axis(frame.columns, axis="columns"))


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(text):
        if "%" in line and (kept := BEFORE_COMMENT.match(line)):
            line = kept.group().strip()
        if line:
            yield number, line


def _header(content: Iterator[tuple[int, str]]) -> list[Attribute]:
    attributes: list[Attribute] = []
    for number, line in content:
        if line.lower() == "@data" and attributes:
            return attributes
        if declared := ATTRIBUTE.fullmatch(line):
            name = _unquoted(declared[1]) or "?"
            kind = declared[2]
            levels = [level for level in _cells(number, kind[1:-1]) if level] if kind.startswith("{") else []
            attributes.append(Attribute(name, "nominal" if kind.startswith("{") else kind.lower(), levels))
        elif not line.lower().startswith("@relation"):
            raise ValueError(
                f"line {number} is not the ARFF declaration of a numeric, nominal, string or date column: {brief(line)}"
            )
    raise ValueError("it is empty, cut short or not ARFF: there is no @data line")


def _rows(content: Iterator[tuple[int, str]], attributes: list[Attribute]) -> Iterator[NumberedRow]:
    # A sparse row leaves out zeros, and a nominal column's zero is its first level.
    zeros: list[str | None] = [next(iter(attribute.levels), "0") for attribute in attributes]
    for number, line in content:
        cells = _sparse_cells(number, line, zeros) if line.startswith("{") else _cells(number, line)
        if len(cells) != len(attributes):
            raise ValueError(f"line {number} has {len(cells)} values for {len(attributes)} columns. Is it cut short?")
        yield number, cells


def _cells(number: int, line: str) -> list[str | None]:
    if "'" not in line and '"' not in line:
        return [None if cell in ("?", "") else cell for cell in map(str.strip, line.split(","))]
    return [_unquoted(cell[1]) for cell in _scan(CELL, number, line)]


def _sparse_cells(number: int, line: str, zeros: list[str | None]) -> list[str | None]:
    if not line.endswith("}"):
        raise ValueError(f"line {number} starts a sparse row that it does not close. Is it cut short?")
    cells = list(zeros)
    for cell in _scan(SPARSE_CELL, number, line[1:-1]) if line[1:-1].strip() else ():
        if int(cell[1]) >= len(cells):
            raise ValueError(f"line {number} sets column {cell[1]}, but the last is {len(cells) - 1}")
        cells[int(cell[1])] = _unquoted(cell[2])
    return cells


def _scan(pattern: re.Pattern[str], number: int, line: str) -> Iterator[re.Match[str]]:
    position = 0
    while cell := pattern.match(line, position):
        yield cell
        if not cell.groups()[-1]:
            return
        position = cell.end()
    raise ValueError(f"line {number} has a stray quote or a malformed value at {brief(line[position:])}")


def _unquoted(cell: str) -> str | None:
    if cell[:1] in ("'", '"'):
        return re.sub(r"\\(.)", lambda escape: ESCAPES.get(escape[1], escape[1]), cell[1:-1]).strip() or None
    return None if cell.strip() in ("?", "") else cell.strip()


def _typed(cells: pd.Series, attribute: Attribute) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if attribute.kind == "string":
        return cells.array
    if attribute.kind == "date":  # Dates are never features, so only the column's type matters.
        return np.full(len(cells), "NaT", "datetime64[s]")
    text = pa.array(cells.array)
    if attribute.kind == "nominal":
        levels = list(dict.fromkeys(attribute.levels))
        codes = pc.index_in(text, pa.array(levels, pa.string()))
        if codes.null_count == text.null_count:
            return pd.Categorical.from_codes(np.asarray(codes.fill_null(-1)), levels)
        invalid = cells.notna() & ~cells.isin(levels)
        expected = "one of its declared values"
    else:
        with suppress(pa.ArrowInvalid):
            return np.asarray(text.cast(pa.float64()))
        invalid = ~cells.str.fullmatch(NUMBER).fillna(True)
        expected = "a number"
    line = invalid.idxmax()
    raise ValueError(f"line {line} has {brief(cells[line])} in column {brief(attribute.name)}, not {expected}")
