"""Compressed files. The size limit applies to what they unpack to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from bandit_common import checks
from bandit_tables import limits
from bandit_tables.table import parsing

COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
CHUNK = 1 << 22
# What comes in a zip beside a table: the traces of a Mac or of Windows, and the description of a dataset.
NOT_A_TABLE = re.compile(
    r"(?i)(^|/)(__MACOSX/.*|\.[^/]*|thumbs\.db|desktop\.ini|index|(readme|licen[cs]e)[^/]*)$|\.(names|info|md|pdf|docx?|html?)$"
)


def decompressed(content: bytes) -> bytes | None:
    """The bytes inside, or None if `content` is not compressed."""
    for kind, (magic, opener) in COMPRESSIONS.items():
        if re.match(magic, content):
            # These formats declare no size that can be trusted, so a first pass measures and keeps nothing.
            size = 0
            with parsing(kind), opener(io.BytesIO(content)) as stream:
                while size <= limits.MAX_BYTES and (chunk := stream.read(CHUNK)):
                    size += len(chunk)
            limits.check_bytes(size)
            with opener(io.BytesIO(content)) as stream:
                return stream.read(size)
    return None


def open_zip(content: bytes) -> zipfile.ZipFile:
    with parsing("xlsx or zip"):
        return zipfile.ZipFile(io.BytesIO(content))


def zip_member(content: bytes, wanted: str | int | None) -> tuple[str, bytes, bool]:
    """The name and the content of a zip's table, and whether `wanted` chose it."""
    with open_zip(content) as archive:
        files = [member.filename for member in archive.infolist() if not member.is_dir()]
        chosen = [name for name in files if wanted in (name, PurePosixPath(name).name)]
        tables = chosen or [name for name in files if not NOT_A_TABLE.search(name)]
        if len(tables) != 1:
            found = "several files" if tables else "no table"
            raise ValueError(
                f"it holds {found}. Name one as sheet (--sheet): {checks.listing(tables or files, most=20)}"
            )
        member = archive.getinfo(tables[0])
        if member.flag_bits & 1:
            raise ValueError("it is protected by a password. Unpack it first")
        limits.check_bytes(member.file_size)
        with parsing("zip"), archive.open(member) as stream:
            return member.filename, stream.read(member.file_size + 1), bool(chosen)
