"""Excel workbooks, and the choice among their sheets."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import zip_longest
from typing import Any

from bandit_common import checks
from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.decoding import open_zip
from bandit_tables.reading.layout import Layout, Row, find_layout, table_from_grid, take_sample
from bandit_tables.table import Table, folded, parsing, within

DWARFED = 10  # A sheet with this many times fewer rows than another is a summary or a legend.


def is_workbook(content: bytes) -> bool:
    with open_zip(content) as archive:
        names = archive.namelist()
    if "mimetype" in names:
        raise ValueError("it is an OpenDocument file. Save it as xlsx or CSV")
    return "[Content_Types].xml" in names or any(name.startswith("xl/") for name in names)


def read_workbook(content: bytes, options: ReadingOptions) -> Table:
    import openpyxl

    with open_zip(content) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # It remarks on styles and features that it skips.
        with parsing("xlsx"):
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(workbook):
            sheets = {sheet.title: sheet for sheet in workbook.worksheets}
            visible = [title for title in sheets if sheets[title].sheet_state == "visible"]
            if options.sheet is not None:
                title = _named(options.sheet, visible, list(sheets))
            elif not visible:
                raise ValueError("it has no visible sheet")
            else:
                title = visible[0] if len(visible) == 1 else _likeliest({t: sheets[t] for t in visible}, options)
            part = f"sheet {brief(title)}"
            with within(part):
                table = table_from_grid(_rows(sheets[title]), options, unit="row")
    table.part = part
    if len(visible) > 1:
        table.notes.insert(0, f"Read {part} of {len(visible)} ({checks.listing(visible)}).")
    return table


def _named(sheet: str | int, visible: list[str], titles: list[str]) -> str:
    if isinstance(sheet, str) and sheet in titles:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(visible):
        return visible[int(sheet) - 1]
    return checks.one_of("sheet", str(sheet), titles)


def _likeliest(sheets: dict[str, Any], options: ReadingOptions) -> str:
    """The first sheet that has the columns asked for, does not describe another, and is not dwarfed by another."""
    layouts: dict[str, Layout] = {}
    for title, sheet in sheets.items():
        sample = take_sample(_rows(sheet))
        with suppress(ValueError):  # It holds no table.
            layouts[title] = find_layout(sample, options, unit="row")
    wanted = set(map(folded, options.names))
    longest = max((len(layout.body) for layout in layouts.values()), default=0)

    def promise(title: str) -> tuple[int, bool, bool, bool]:
        layout = layouts[title]
        describes = any(_describes(layout, other) for other in layouts.values() if other is not layout)
        rows = len(layout.body)
        return len(wanted & set(map(folded, layout.names))), not describes, rows > 1, rows * DWARFED > longest

    return max(layouts, key=promise, default=next(iter(sheets)))


def _describes(layout: Layout, other: Layout) -> bool:
    """Whether this is a data dictionary: one of its columns lists the other sheet's names."""
    names = {folded(name) for name in other.names if name and not name.isdecimal()}
    for column in zip_longest(*(cells[:8] for _, cells in layout.body), fillvalue=""):
        cells = {folded(cell) for cell in column if cell}
        shared = len(names & cells)
        if shared > 1 and shared >= min(len(names), len(cells)) / 2 and len(cells) > len(column) / 10:
            return True
    return False


def _rows(sheet: Any) -> Iterator[Row]:
    with parsing("xlsx"):
        sheet.reset_dimensions()  # Some writers declare a wrong range, which would silently cut the table.
        for position, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield position, ["" if cell is None else str(cell) for cell in cells]
