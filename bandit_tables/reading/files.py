"""Read any supported file, going by its content rather than its extension."""

import re
from dataclasses import replace
from pathlib import Path

from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.options import ReadingOptions
from bandit_tables.reading import unpacking
from bandit_tables.reading.arff import read_arff
from bandit_tables.reading.decoding import decode
from bandit_tables.reading.delimited import read_delimited
from bandit_tables.reading.libsvm import is_libsvm, read_libsvm
from bandit_tables.reading.parquet import read_parquet
from bandit_tables.reading.records import is_json, read_json
from bandit_tables.reading.vowpal import is_vowpal_text, read_vowpal
from bandit_tables.reading.workbook import is_workbook, read_workbook
from bandit_tables.table import Table, within

FORMATS = "CSV, TSV, xlsx, Parquet, JSON, ARFF or LIBSVM"
MAX_NESTING = 2  # As in a zip that holds table.csv.gz.


def read_file(path: Path, options: ReadingOptions) -> Table:
    limits.check_bytes(path.stat().st_size)
    return read_bytes(path.name, path.read_bytes(), options)


def read_bytes(name: str, content: bytes, options: ReadingOptions, nesting: int = 0) -> Table:
    if nesting > MAX_NESTING:
        raise ValueError("it is an archive within archives. Unpack it first")
    unpacked = unpacking.decompressed(content)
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
        return read_parquet(content)
    text, notes = decode(content, options.encoding)
    table = _read_text(name, text, options)
    table.notes[:0] = notes
    return table


def _read_member(content: bytes, options: ReadingOptions, nesting: int) -> Table:
    name, member, is_chosen = unpacking.zip_member(content, options.sheet)
    with within(brief(name)):
        table = read_bytes(name, member, replace(options, sheet=None) if is_chosen else options, nesting + 1)
    table.notes.insert(0, f"Read {brief(name)} from the zip.")
    table.part = table.part or brief(name)
    return table


def _read_text(name: str, text: str, options: ReadingOptions) -> Table:
    if options.vowpal_format:
        options.refuse("a Vowpal Wabbit log", "header")
        return read_vowpal(text, options.vowpal_format)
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
