"""Find the table in a grid of cells that may have a title, empty rows, a footer or no header."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from bandit_common.checks import brief
from bandit_envs.data.table import Table, folded, text_frame

SAMPLE_ROWS = 100
Row = tuple[int, list[str]]  # Its position in the file, and its cells.


def table_from_grid(grid: Iterable[Row], target: str | None, unit: str) -> Table:
    """`unit` is what the file calls a row. Only lines of text must be whole: a sheet omits trailing empty cells."""
    rows = (row for row in grid if any(map(str.strip, row[1])))
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise ValueError("it is empty")
    start = _find_header([cells for _, cells in sample], target)
    notes = [f"Skipped the text above {unit} {sample[start][0]}."] if start else []
    header, body = sample[start][1], sample[start + 1 :]
    width = max(_extent(header), _usual_extent([cells for _, cells in body]))
    if width > len(header) and unit == "line":
        width = len(header)  # Longer lines are then refused, rather than shifted under the wrong names.
    if _is_data(header, [cells for _, cells in body]):
        notes.append("Found no header, so the columns are numbered from 1.")
        names, body = [str(number + 1) for number in range(width)], sample[start:]
    else:
        names = [cell.strip() for cell in _padded(header, width)]
    return Table(text_frame(names, _fitted(chain(body, rows), width, unit, notes), unit), notes)


def _extent(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _usual_extent(rows: list[list[str]]) -> int:
    return max(Counter(map(_extent, rows)).items(), key=lambda item: item[::-1], default=(0, 0))[0]


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell.strip()) is not None


def _find_header(rows: list[list[str]], target: str | None) -> int:
    usual = sorted(map(_filled, rows))[len(rows) * 3 // 4]
    if usual < 2:
        raise ValueError("it has a single column. Separate columns with commas, semicolons, tabs or bars")
    wide = [index for index, cells in enumerate(rows) if _filled(cells) > usual / 2]
    if target is not None:
        naming = [index for index in wide if folded(target) in map(folded, rows[index])]
        if naming and not _is_number(str(target)):
            return max(naming, key=lambda index: _filled(rows[index]))
    # A title of several cells is shorter than the table, or gives way to a fuller row of words below it.
    extent = _usual_extent(rows)
    for index in (index for index in wide if len(rows[index]) >= extent):
        below = rows[index + 1] if index + 1 < len(rows) else []
        is_title = _filled(below) > _filled(rows[index]) and not any(map(_is_number, below))
        if not (is_title and any(_is_number(cell) for cells in rows[index + 2 :] for cell in cells)):
            return index
    return wide[0]


def _is_data(first: list[str], body: list[list[str]]) -> bool:
    """Whether the would-be header looks like the rows below it: numbers above numbers, and words that come again."""
    counts_columns = any(first[:-1] == [str(number + base) for number in range(len(first) - 1)] for base in (0, 1))
    if (counts_columns and len(first) > 3) or not any(map(_is_number, first)):
        return False
    words = [
        (index, cell) for index, cell in enumerate(first) if cell.strip() not in ("", "?") and not _is_number(cell)
    ]
    return all(any(cells[index : index + 1] == [cell] for cells in body) for index, cell in words)


def _fitted(rows: Iterable[Row], width: int, unit: str, notes: list[str]) -> Iterator[Row]:
    footer = None
    for position, cells in rows:
        if len(cells) < width and unit == "line":
            if len(cells) == 1 and footer is None:
                footer = position, cells
            if len(cells) == 1:
                continue
            raise _misfit(position, cells, width, unit)
        if footer is not None:
            raise _misfit(*footer, width, unit)
        if len(cells) > width and _extent(cells) > width:
            raise _misfit(position, cells, width, unit)
        yield position, cells if len(cells) == width else _padded(cells, width)
    if footer is not None:
        notes.append(f"Skipped the text from {unit} {footer[0]} on.")


def _misfit(position: int, cells: list[str], width: int, unit: str) -> ValueError:
    return ValueError(
        f"{unit} {position} has {len(cells)} cells where the header has {width}: {brief(cells)}. "
        "Is it cut short, or does a cell hold an unquoted separator?"
    )
