"""From a file's bytes to its text: compression, zip archives and character encodings."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

from charset_normalizer import from_bytes

from bandit_common import checks
from bandit_tables import limits
from bandit_tables.table import parsing

WIDE_UNICODE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# What Excel writes in the West, Russia, Japan, China and Korea. With more to choose from, short files are misread.
CODE_PAGES = ["cp1252", "cp1251", "cp932", "gb18030", "cp949"]
MOST_CHAOS = 0.1  # The library's measure of nonsense. At its usual 0.2, it takes Russian for Korean.
ADVICE = "name the right one as encoding (--encoding), or save the file as UTF-8"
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


def decode(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its code page was guessed."""
    used = encoding or _encoding_of(content)
    try:
        text = content.decode(used)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start:,} is not {used}. Unless the file is damaged, {ADVICE}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a NUL byte, so the file is damaged, or is no table that we can read")
    notes = [f"Read as {used}. If names look wrong, {ADVICE}."] if used in CODE_PAGES and not encoding else []
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), notes


def _encoding_of(content: bytes) -> str:
    """UTF-8 is never left to a guess, which takes short Greek and Russian names in it for Chinese or Japanese."""
    with suppress(UnicodeDecodeError):
        if "\0" not in content.decode()[:2]:
            return "utf-8"
    guesses = list(from_bytes(content, cp_isolation=WIDE_UNICODE + CODE_PAGES, threshold=MOST_CHAOS))
    merits = [(guess.chaos, guess.coherence) for guess in guesses]
    if not guesses or merits.count(merits[0]) > 1:
        raise ValueError(f"it is not UTF-8, and its encoding cannot be told. Unless it is damaged or no text, {ADVICE}")
    return guesses[0].encoding


def decompressed(content: bytes) -> bytes | None:
    """The bytes inside, or None if `content` is not compressed. The limit on size applies to what is inside."""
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
