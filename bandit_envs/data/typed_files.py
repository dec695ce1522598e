"""Excel workbooks and Parquet files."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from bandit_common.checks import brief
from bandit_envs.data import limits
from bandit_envs.data.grid import SAMPLE_ROWS, Row, table_from_grid
from bandit_envs.data.table import Table, folded


def read_parquet(path: Path) -> Table:
    import pyarrow.parquet

    with _parsing("Parquet"):
        file = pyarrow.parquet.ParquetFile(path)
    with file:
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        with _parsing("Parquet"):
            frame = file.read().to_pandas()
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))


def read_xlsx(path: Path, target: str | None) -> Table:
    import openpyxl

    with _parsing("xlsx"), zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(unpacked)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # It remarks on styles and features that it skips.
        with _parsing("xlsx"):
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(workbook):
            sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            if not sheets:
                raise ValueError("it has no visible sheet")
            sheet = max(sheets, key=lambda sheet: _promise(sheet, target))
            table = table_from_grid(_rows(sheet), target, unit="row")
    if len(sheets) > 1:
        table.notes.insert(0, f"Read sheet {brief(sheet.title)} of {len(sheets)}.")
    return table


def _promise(sheet: Any, target: str | None) -> tuple[bool, bool]:
    """Rank a sheet: first those that hold a table, and among them those that name the target."""
    rows = [cells for _, cells in islice(_rows(sheet), SAMPLE_ROWS) if sum(map(bool, cells)) > 1]
    return len(rows) > 2, target is not None and any(folded(target) in map(folded, cells) for cells in rows)


def _rows(sheet: Any) -> Iterator[Row]:
    with _parsing("xlsx"):
        sheet.reset_dimensions()  # Some writers declare a wrong range, which would silently cut the table.
        for position, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield position, ["" if cell is None else str(cell) for cell in cells]


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Damaged bytes surface as many unrelated types.
        raise ValueError(f"it is damaged, or not {kind} ({error})") from error
