"""Read any supported file, going by its content rather than its extension."""

import codecs
import re
from pathlib import Path

from bandit_envs.data import limits
from bandit_envs.data.arff import read_arff
from bandit_envs.data.delimited import read_delimited
from bandit_envs.data.table import Table
from bandit_envs.data.typed_files import read_parquet, read_xlsx

FORMATS = "CSV, TSV, xlsx, Parquet or ARFF"
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Keyed by the escapes of bytes that are not UTF-8. Latin-1 stands in for the five that Windows-1252 leaves undefined.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}


def read_file(path: Path, target: str | None) -> Table:
    """`target` helps to find the header, and the sheet."""
    limits.check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1" and not path.name.lower().endswith((".csv", ".tsv")):
        return read_parquet(path)
    if magic == b"PK\x03\x04":
        return read_xlsx(path, target)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError("it is an old or password-protected Excel file. Save it as plain xlsx or CSV")
    text, notes = decode(path.read_bytes())
    is_arff = path.suffix.lower() == ".arff" or re.search(r"(?im)^[ \t]*@attribute\s", text[:100_000])
    table = read_arff(text) if is_arff else read_delimited(text, target)
    table.notes[:0] = notes
    return table


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if the encoding had to be assumed."""
    notes = []
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise ValueError(f"it starts as {marked} text, but byte {error.start:,} is not. Is it damaged?") from None
        # Another code page would change how names look, but not which cells are equal, nor any number.
        text = content.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)
        notes.append("Read bytes that are not UTF-8 as Windows-1252; if names look wrong, save the file as UTF-8.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a NUL byte, so it is compressed, damaged or not a table. Use {FORMATS}")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), notes
