"""From `data` to its table: a frame, a bundled dataset, or a file in any format that we read."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bandit_common.arrays import as_pandas
from bandit_common.checks import blaming, brief
from bandit_common.redaction import redacted
from bandit_tables import limits
from bandit_tables.options import ReadingOptions, stem
from bandit_tables.reading.arff import read_arff
from bandit_tables.reading.decoding import decode, decompressed, zip_member
from bandit_tables.reading.delimited import read_delimited
from bandit_tables.reading.json_text import is_json, read_json
from bandit_tables.reading.libsvm import is_libsvm, read_libsvm
from bandit_tables.reading.vowpal.dsjson import read_dsjson
from bandit_tables.reading.vowpal.events import tabulate
from bandit_tables.reading.vowpal.text import is_vowpal_text, read_text
from bandit_tables.reading.workbook import is_workbook, read_workbook
from bandit_tables.table import Table, parsing, within

MAX_NESTING = 2  # As in a zip that holds table.csv.gz.
BUNDLED = ("digits", "wine")
KINDS = "a CSV, TSV, xlsx, Parquet, JSON, ARFF or LIBSVM file, a DataFrame, a pair (X, y), 'digits' or 'wine'"


@contextmanager
def opened(data: object, options: ReadingOptions) -> Iterator[tuple[str, Table]]:
    """The name and the table of `data`. A complaint about it, here or in the caller's block, says which file it is."""
    name = "table"
    if isinstance(data, str) and data.lower() in BUNDLED:
        import sklearn.datasets

        name = data.lower()
        data = getattr(sklearn.datasets, f"load_{name}")(as_frame=True).frame
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        with blaming("the data"):
            yield name, from_frame(data, options)
    elif isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        if not os.path.isfile(path):  # noqa: PTH113  Unlike `Path.is_file`, it has an answer for every string.
            raise FileNotFoundError(f"no such file: '{redacted(os.fspath(data))}'. data must be {KINDS}")
        with blaming(path.name):
            limits.check_bytes(path.stat().st_size)
            table = read_bytes(path.name, path.read_bytes(), options)
            with within(table.part):
                yield stem(path), table
    else:
        raise ValueError(f"data must be {KINDS}, got {brief(data)}")


def from_frame(frame: pd.DataFrame, options: ReadingOptions) -> Table:
    options.refuse("data in memory", "header", "sheet")
    limits.check_shape(*frame.shape)
    return Table(frame.set_axis(pd.RangeIndex(len(frame), name="row")), has_nulls=True)


def read_bytes(name: str, content: bytes, options: ReadingOptions, nesting: int = 0) -> Table:
    """A file's format is known by its content, and only in doubt by its `name`."""
    if nesting > MAX_NESTING:
        raise ValueError("it is an archive within archives. Unpack it first")
    unpacked = decompressed(content)
    if unpacked is not None:
        return read_bytes(Path(name).stem, unpacked, options, nesting + 1)
    if content.startswith(b"PK\x03\x04"):
        if is_workbook(content):
            return read_workbook(content, options)
        return _read_member(content, options, nesting)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or password-protected Excel file. Save it as plain xlsx or CSV")
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        raise ValueError("it is a tar archive. Unpack it first")
    options.refuse("a file with one table", "sheet")
    if content.startswith(b"PAR1") and not name.lower().endswith((".csv", ".tsv")):
        options.refuse("Parquet", "header")
        return _read_parquet(content)
    text, notes = decode(content, options.encoding)
    table = _read_any_text(name, text, options)
    table.notes[:0] = notes
    return table


def _read_member(content: bytes, options: ReadingOptions, nesting: int) -> Table:
    name, member, is_chosen = zip_member(content, options.sheet)
    with within(brief(name)):
        table = read_bytes(name, member, replace(options, sheet=None) if is_chosen else options, nesting + 1)
    table.notes.insert(0, f"Read {brief(name)} from the zip.")
    table.part = table.part or brief(name)
    return table


def _read_parquet(content: bytes) -> Table:
    import pyarrow.parquet

    with parsing("Parquet"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
    with file:
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        with parsing("Parquet"):
            columns = file.read()
            columns.validate(full=True)  # Or damaged text would surface later, and unexplained.
            frame = columns.to_pandas()
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))


def _read_any_text(name: str, text: str, options: ReadingOptions) -> Table:
    if options.vowpal_format:
        options.refuse("a Vowpal Wabbit log", "header")
        return tabulate(read_dsjson(text) if is_json(text) else read_text(text, options.vowpal_format))
    if is_vowpal_text(text):
        raise ValueError(
            "it is a Vowpal Wabbit log, and no table. Give it to read_log or audit, with no action or reward"
        )
    if is_json(text):
        return read_json(text, options)
    if name.lower().endswith(".arff") or re.search(r"(?im)^[ \t]*@attribute\s", text[:100_000]):
        options.refuse("ARFF", "header")
        return read_arff(text)
    if options.header is None and is_libsvm(text):
        return read_libsvm(text)
    return read_delimited(text, options)
