"""CSV and TSV."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from bandit_envs.data.grid import SAMPLE_ROWS, Row, table_from_grid
from bandit_envs.data.table import Table, lines

# On a tie the comma loses: it also turns up as a decimal mark.
DELIMITERS = "\t;|,"


def read_delimited(text: str, target: str | None) -> Table:
    declared = re.match(r'(?i)"?sep=([^"\n])"?\n', text)  # Excel's way to name the delimiter.
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda mark: _regular_rows(text, mark))
    # A strict reader catches unclosed quotes, but also refuses a harmless space after a closing one.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|\Z)', '"', text)
    table = table_from_grid(_rows(text, delimiter), target, unit="line")
    table.maybe_decimal_comma = delimiter == ";"
    return table


def _regular_rows(text: str, delimiter: str) -> int:
    """How many of the first rows `delimiter` splits into one and the same number of cells, above one."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):
        rows = csv.reader((line for line in lines(text) if line.strip()), delimiter=delimiter, skipinitialspace=True)
        widths.update(len(row) for row in islice(rows, SAMPLE_ROWS) if len(row) > 1)
    return max(widths.values(), default=0)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a stray or unclosed quote, or a huge cell ({error})") from None
