"""Text with a row a line, and cells apart by a mark or by white space."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile, islice
from statistics import multimode
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bandit_tables.limits import MAX_BYTES
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.header import is_number
from bandit_tables.reading.layout import SAMPLE_ROWS, Row, table_from_grid
from bandit_tables.table import Table, count_rows, lines

# On a tie the comma loses: it also turns up as a decimal mark.
MARKS = "\t;|,"
# Runs of spaces and tabs align columns. But where pandas writes single spaces, two in a row enclose an empty cell.
RUNS, SPACE = "runs", " "
UNIT_SEPARATOR = "\x1f"  # It stands in for MovieLens's two colons, since a delimiter is one character.
SAMPLE_LINES = 200
HEAD_LINES = 2000
QUOTED_CELL = re.compile(rf'(?<![^{MARKS}\n])"(?:[^"]++|"")*+"(?![^{MARKS}\n])')


def read_delimited(text: str, options: ReadingOptions) -> Table:
    # A cell may be as long as a file. The csv module's limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES))
    declared = re.match(r'(?i)"?sep=([^"\n])"?\n', text)  # Excel's way to name the delimiter.
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _find_delimiter(text)
    if delimiter == UNIT_SEPARATOR:
        text = text.replace("::", UNIT_SEPARATOR)
    if delimiter in ("\t", UNIT_SEPARATOR):
        text = _with_stray_quotes_escaped(text, delimiter)
    if delimiter not in (RUNS, SPACE):
        # A strict reader catches unclosed quotes, but also refuses a harmless space after a closing one.
        ends = re.escape(delimiter) + "\n"
        if re.search(rf'" +(?=[{ends}]|\Z)', text):  # The same may stand inside a cell, so whole cells are matched.
            text = re.sub(rf'(?<![^{ends}])( *+"(?:[^"]++|"")*+")(?: +(?=[{ends}]|\Z))?', r"\1", text)
    rows = count_rows(text)
    table = _read_quickly(text, delimiter, options, rows) if rows > 2 * HEAD_LINES and delimiter in MARKS else None
    table = table or table_from_grid(_rows(text, delimiter), options, unit="line", expected_rows=rows)
    table.maybe_decimal_comma = delimiter == ";"
    return table


def _with_stray_quotes_escaped(text: str, delimiter: str) -> str:
    """Many such files quote nothing, so a name may start with a quote. It is text if every line is a whole row."""
    stray = re.compile(
        rf'(?<![^{delimiter}\n])(?!"(?:[^"{delimiter}\n]|"")*+" *(?![^{delimiter}\n]))"[^{delimiter}\n]*'
    )
    if '"' not in text or not stray.search(text):
        return text
    counts = [line.count(delimiter) for line in lines(text) if line.strip()]
    escaped, cells = stray.subn(lambda cell: '"' + cell[0].replace('"', '""') + '"', text)
    return escaped if len(set(counts)) == 1 and cells < len(counts) / 2 else text


def _read_quickly(text: str, delimiter: str, options: ReadingOptions, rows: int) -> Table | None:
    """The same table, if all is plain after the first lines. Those are read as usual, since they show the layout."""
    head = "".join(islice(lines(text), HEAD_LINES))
    try:
        table = table_from_grid(_rows(head, delimiter), options, unit="line", expected_rows=rows)
    except ValueError:
        return None
    if table.frame.index[-1] != HEAD_LINES or len(table.frame) < 2 * SAMPLE_ROWS:
        return None
    body = read_plain_lines(text[len(head) :], delimiter, table.names, HEAD_LINES + 1)
    return None if body is None else replace(table, frame=pd.concat([table.frame, body]))


def read_plain_lines(text: str, delimiter: str, names: list[str], first_line: int) -> pd.DataFrame | None:
    """A row for each line, by Arrow's parser, which is quick but lenient.

    None if any line is blank or ragged, or has a stray quote or a cell that starts with a space.
    """
    from pyarrow import csv as arrow

    mark = re.escape(delimiter) if delimiter != "\t" else r"\t"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n {mark}][^\n{mark}]*|)'
    whole = pa.array([text.rstrip("\n")], pa.large_string())
    is_plain = pc.match_substring_regex(whole, rf"\A{cell}(?:[\n{mark}]{cell})*\z")[0].as_py()
    if not is_plain or pc.match_substring_regex(whole, rf'(?m)^[\pZ\pC"{mark}]*$')[0].as_py():
        return None
    places = list(map(str, range(len(names))))
    try:
        table = arrow.read_csv(
            pa.BufferReader(b"\n" + text.encode()),  # After a blank line, Arrow takes no first cell for a BOM.
            arrow.ReadOptions(column_names=places, use_threads=False),
            arrow.ParseOptions(delimiter=delimiter),
            arrow.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(names, axis="columns")
    return frame.set_axis(pd.RangeIndex(first_line, first_line + len(frame), name="line"))


def _find_delimiter(text: str) -> str:
    head = "".join(islice((line for line in lines(text) if line.strip()), SAMPLE_LINES))
    # A spreadsheet's cell may have several lines, which say nothing of the delimiter.
    sample = list(lines(QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), head)))
    mark = max(MARKS, key=lambda mark: len(_regular_rows(sample, mark)))
    marked = _regular_rows(sample, mark)
    by_colons = _regular_rows([line.replace("::", UNIT_SEPARATOR) for line in sample], UNIT_SEPARATOR)
    is_wider = len(by_colons) == len(marked) > 0 and len(by_colons[0]) > len(marked[0])
    if len(by_colons) == len(sample) and (len(by_colons) > len(marked) or is_wider):
        return UNIT_SEPARATOR
    if len(marked) > len(sample) / 2:  # Then a title must not speak for white space.
        sample = list(dropwhile(lambda line: mark not in line, sample))
    blank = max((SPACE, RUNS), key=lambda blank: (len(_regular_rows(sample, blank)), blank == RUNS))
    spaced = _regular_rows(sample, blank)
    if len(spaced) <= len(sample) / 2 or len(spaced) < len(marked):
        return mark
    if len(marked) <= len(sample) / 2 and not _leaves_marks(spaced[len(spaced) // 2 :], mark, quoted=sample):
        return blank
    # Both split most lines evenly: in "1,5 2,5 a" the space is right, and in "New York,5" the comma.
    cells_as_words = (cell.split() for row in marked for cell in row)
    glued = any(len(words) > 1 and all(map(is_number, words)) for words in cells_as_words)
    if mark == "\t":
        return blank if len(spaced) > len(marked) or (glued and len(spaced[0]) > len(marked[0]) + 1) else mark
    return mark if _leaves_marks(spaced, mark, quoted=sample) else blank


def _leaves_marks(rows: list[list[str]], mark: str, quoted: list[str]) -> bool:
    """Whether `mark` is left in cells, other than in a number or between the quotes of the lines `quoted`."""
    protected = {cell for line in quoted for cell in re.findall(r'(?<!\S)"([^"]*)"(?!\S)', line)}
    number = r"[-+]?\d*,\d+([eE][-+]?\d+)?"
    return any(
        mark in cell and cell not in protected and not re.fullmatch(number, cell) for row in rows for cell in row
    )


def _regular_rows(sample: list[str], delimiter: str) -> list[list[str]]:
    """The rows that `delimiter` splits into one and the same number of cells, above one."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(row for row in _reader(sample, delimiter, strict=False) if len(row) > 1)
    usual = max(multimode(map(len, rows)), default=0)
    return [row for row in rows if len(row) == usual]


def _reader(source: Iterable[str], delimiter: str, strict: bool) -> Any:
    if delimiter in (RUNS, SPACE):
        source = (line.removeprefix("# ") for line in source)  # NumPy's `savetxt` puts this before the header.
    if delimiter == RUNS:
        source = (line.replace("\t", " ").strip(" \n") + "\n" for line in source)
    mark = SPACE if delimiter == RUNS else delimiter
    return csv.reader(source, delimiter=mark, skipinitialspace=delimiter != SPACE, strict=strict)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = _reader(lines(text), delimiter, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a stray or unclosed quote ({error})") from None
