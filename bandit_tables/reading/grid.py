"""From a grid of cells, which may have a title, empty rows, a footer or no header, to a table."""

from collections.abc import Iterable, Iterator
from itertools import chain

from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.layout import Row, extent, find_layout, padded, take_sample
from bandit_tables.table import Table, text_frame


def table_from_grid(rows: Iterator[Row], options: ReadingOptions, unit: str, expected_rows: int = 0) -> Table:
    layout = find_layout(take_sample(rows, at_least_to=options.header or 0), options, unit)
    position, cells = layout.start
    lines_above = position - 1 + layout.has_header
    limits.check_shape(expected_rows - lines_above, len(layout.names))  # Before the rows are parsed, which is slow.
    if layout.is_doubtful and len(layout.body) > 1 - layout.has_header:
        raise ValueError(
            f"{unit} {position} could be the header or a row of data: {brief(cells)}. "
            "Pass header=True or header=False (--header yes, --header no)"
        )
    notes = [f"Skipped the text above {unit} {position}."] if layout.has_title else []
    if layout.has_header:
        notes.append(f"Took {unit} {position} as the header.")
    else:
        notes.append("Found no header, so the columns are numbered from 1.")
    frame = text_frame(layout.names, _fitted(chain(layout.body, rows), len(layout.names), unit, notes), unit)
    return Table(frame, notes, numbered=not layout.has_header)


def _fitted(rows: Iterable[Row], width: int, unit: str, notes: list[str]) -> Iterator[Row]:
    footer = None
    for position, cells in rows:
        if not any(map(str.strip, cells)):
            continue
        if len(cells) < width and unit == "line":
            if len(cells) == 1 and footer is None:
                footer = position, cells
            if len(cells) == 1:
                continue
            raise _misfit(position, cells, width, unit)
        if footer is not None:
            raise _misfit(*footer, width, unit)
        if len(cells) > width and extent(cells) > width:
            raise _misfit(position, cells, width, unit)
        yield position, cells if len(cells) == width else padded(cells, width)
    if footer is not None:
        notes.append(f"Skipped the text from {unit} {footer[0]} on.")


def _misfit(position: int, cells: list[str], width: int, unit: str) -> ValueError:
    return ValueError(
        f"{unit} {position} has {len(cells)} cells where the header has {width}: {brief(cells)}. "
        "Is it cut short, or does a cell hold an unquoted separator?"
    )
