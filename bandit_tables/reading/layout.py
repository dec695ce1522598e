"""Find the table in a grid of cells, which may have a title, empty rows, a footer or no header.

One decision settles where it starts and whether it has a header. Every way to split the top rows into a title, a header
and data gets the `header_points`, and the best wins.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from statistics import multimode
from typing import NamedTuple

from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.columns.row_numbers import could_name_rows
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.header import CERTAIN, SURPRISING, header_points, is_number
from bandit_tables.table import USUAL_TARGETS, Table, folded, text_frame

Row = tuple[int, list[str]]  # Its position in the file, and its cells.

SAMPLE_ROWS, SAMPLE_CELLS, MIN_SAMPLE_ROWS = 500, 50_000, 30
DOUBT = 1.5  # Closer to zero than this, the points decide nothing.
# What it costs to call a row a title. Only a header with the user's own names outbids a row that fills the table.
PARTIAL_TITLE, FULL_TITLE = 2.0, CERTAIN + 2


class Layout(NamedTuple):
    start: Row  # The header, or else the first row of data.
    names: list[str]
    body: list[Row]  # The sample's rows of data.
    has_header: bool
    has_title: bool
    is_doubtful: bool


class Split(NamedTuple):
    """One way to read the top of a grid. The rows before `start` are titles."""

    points: float
    start: int
    has_header: bool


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


def take_sample(rows: Iterator[Row], at_least_to: int = 0) -> list[Row]:
    """The first rows that hold anything. `rows` goes on after them."""
    sample = []
    cells_seen = 0
    for position, cells in rows:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            sample.append((position, cells))
            cells_seen += len(cells)
        is_enough = len(sample) >= SAMPLE_ROWS or (cells_seen >= SAMPLE_CELLS and len(sample) >= MIN_SAMPLE_ROWS)
        if is_enough and position > at_least_to + MIN_SAMPLE_ROWS:
            break
    return sample


def find_layout(sample: list[Row], options: ReadingOptions, unit: str) -> Layout:
    """`unit` is what the file calls a row. Only lines of text must be whole: a sheet omits trailing empty cells."""
    if not sample:
        raise ValueError("it is empty")
    grid = _Grid([cells for _, cells in sample], options, whole_rows=unit == "line")
    if type(options.header) is int:
        start = next((at for at, (position, _) in enumerate(sample) if position == options.header), None)
        if start is None:
            raise ValueError(f"{unit} {options.header} is empty, so it cannot be the header")
        has_header, is_doubtful = True, False
    else:
        allowed = [split for split in grid.splits() if options.header in (None, split.has_header)]
        at_the_top = Split(0.0, 0, has_header=options.header is not False)
        _, start, has_header = max(allowed, key=lambda split: split.points, default=at_the_top)
        is_doubtful = options.header is None and grid.can_be_header(start) and abs(grid.points(start)) < DOUBT
    first = grid.as_header(start) if has_header else sample[start][1]
    width = max(_extent(first), _usual_extent(grid.rows[start + 1 :]))
    if grid.whole_rows:
        width = min(width, len(first))  # Longer lines are then refused, rather than shifted under the wrong names.
    names = _padded(first, width) if has_header else [str(number + 1) for number in range(width)]
    body = sample[start + 1 :] if has_header else sample[start:]
    return Layout(sample[start], names, body, has_header, has_title=start > 0, is_doubtful=is_doubtful)


def _fitted(rows: Iterable[Row], width: int, unit: str, notes: list[str]) -> Iterator[Row]:
    """The rows that hold anything, each of this width. Lines of one cell are a footer, if no row follows them."""
    footer = None
    for position, cells in rows:
        if not any(map(str.strip, cells)):
            continue
        if len(cells) < width and unit == "line":
            if len(cells) > 1:
                raise _misfit(position, cells, width, unit)
            footer = footer or (position, cells)
            continue
        if footer:
            raise _misfit(*footer, width, unit)
        if len(cells) > width and _extent(cells) > width:
            raise _misfit(position, cells, width, unit)
        yield position, cells if len(cells) == width else _padded(cells, width)
    if footer:
        notes.append(f"Skipped the text from {unit} {footer[0]} on.")


def _misfit(position: int, cells: list[str], width: int, unit: str) -> ValueError:
    return ValueError(
        f"{unit} {position} has {len(cells)} cells where the header has {width}: {brief(cells)}. "
        "Is it cut short, or does a cell hold an unquoted separator?"
    )


class _Grid:
    """The rows of a sample."""

    def __init__(self, rows: list[list[str]], options: ReadingOptions, whole_rows: bool) -> None:
        self.rows = rows
        self.whole_rows = whole_rows
        self.wanted = {name for name in map(folded, options.names) if not is_number(name)}
        self.filled = sorted(map(_filled, rows))[len(rows) * 3 // 4]  # The cells of a full row: the upper quartile.
        if self.filled < 2:
            raise ValueError(
                "it has a single column. Separate columns with commas, semicolons, tabs, bars, :: or spaces"
            )
        self.width = _usual_extent(cells for cells in rows if _filled(cells) > self.filled / 2)  # Of a full row.
        self._points: dict[int, float] = {}

    def splits(self) -> Iterator[Split]:
        """Each way to read the top of the grid, until the titles that it would need are too unlikely."""
        titles = 0.0  # The points for calling all the rows so far titles.
        full_rows = 0
        for at, cells in enumerate(self.rows):
            is_whole = len(cells) >= self.width or not self.whole_rows
            if self.can_be_header(at):
                yield Split(titles + self.points(at), at, has_header=True)
            if is_whole:
                yield Split(titles, at, has_header=False)
            if self.can_be_header(at):
                is_full = self._breadth(cells) >= self.filled and is_whole and not self._overhangs(at)
                titles += self.points(at) - (FULL_TITLE if is_full or self._has_names(cells) else PARTIAL_TITLE)
                full_rows += is_full
            elif is_whole:  # A few cells in a row of blanks: a title, unless they fit their columns.
                titles += 0.5 if self.points(at) > 0 else -0.5
            if full_rows > 3 or titles < -2 * FULL_TITLE:
                return

    def points(self, at: int) -> float:
        """The evidence that this row is a header."""
        if at not in self._points:
            cells = self.as_header(at)
            body = [row for row in self.rows[at + 1 :] if len(row) > 1]
            self._points[at] = header_points(cells, body) + SURPRISING * self._has_names(cells)
        return self._points[at]

    def can_be_header(self, at: int) -> bool:
        cells = self.as_header(at)
        return self._breadth(cells) > self.filled / 2 and (len(cells) >= self.width or not self.whole_rows)

    def as_header(self, at: int) -> list[str]:
        """The row's cells, with any name that it lacks for a first column of row names, as in R, or of labels."""
        cells = self.rows[at]
        body = self.rows[at + 1 :]
        if not (self.whole_rows and len(cells) == self.width - 1 and len(cells) > 1):
            return cells
        if could_name_rows([row[0] for row in body]):
            return ["", *cells]
        are_names = not any(is_number(cell) or not cell or folded(cell) in USUAL_TARGETS for cell in cells)
        are_labelled = all(not is_number(row[0]) and all(map(is_number, row[1:])) for row in body)
        return ["label", *cells] if are_names and are_labelled and body else cells

    def _breadth(self, cells: list[str]) -> int:
        """How many cells are filled, counting the blank corner above an index."""
        corner = next(at for at, cell in enumerate(cells) if cell)
        if _extent(cells) < self.width or _filled(cells) < 2:
            return _filled(cells)
        return _filled(cells) + sum(all(row[at : at + 1] != [""] for row in self.rows[-3:]) for at in range(corner))

    def _overhangs(self, at: int) -> bool:
        """Whether this line reaches past every line below it."""
        return self.whole_rows and all(len(row) < _extent(self.rows[at]) for row in self.rows[at + 1 :])

    def _has_names(self, cells: list[str]) -> bool:
        """Whether a cell is a column that the user named, or failing those, a usual name for a target."""
        return not (self.wanted or set(USUAL_TARGETS)).isdisjoint(map(folded, cells))


def _extent(cells: list[str]) -> int:
    """The length of a row without its trailing blanks."""
    return next((len(cells) - at for at, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _usual_extent(rows: Iterable[list[str]]) -> int:
    """The most common, and the larger on a tie."""
    return max(multimode(map(_extent, rows)), default=0)
