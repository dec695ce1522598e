"""What a user may decide about a table, rather than leave to the evidence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from bandit_common import checks


@dataclass(frozen=True)
class ReadingOptions:
    header: bool | int | None = None  # Whether there is one, or its line.
    sheet: str | int | None = None  # Of a workbook, or a file in a zip.
    encoding: str | None = None  # Of every text file.
    features: tuple[str, ...] | None = None
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] | None = None
    text: tuple[str, ...] = ()  # The columns to read as words.
    roles: tuple[str, ...] = ()  # The other columns that the user names, such as the target.
    # If the file must be one of Vowpal Wabbit's, which say themselves what their decisions are: its format, or "any".
    vowpal_format: str | None = None

    @classmethod
    def checked(
        cls,
        *roles: object,
        header: object = None,
        sheet: object = None,
        encoding: str | None = None,
        features: object = None,
        ignore: object = None,
        missing: object = None,
        text: object = None,
    ) -> Self:
        if isinstance(header, bool | np.bool_):
            header = bool(header)
        elif header is not None:
            header = checks.integer("header (if not True or False) is a line number, and", header)
        if not isinstance(sheet, str | None):
            sheet = checks.integer("sheet (if not a name)", sheet)
        try:
            "".encode("utf-8" if encoding is None else encoding)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"encoding must be a name such as 'cp1251', got {checks.brief(encoding)}") from None
        named = tuple(str(role) for role in roles if role is not None)
        columns = _texts(features), _texts(ignore) or (), _texts(missing), _texts(text) or ()
        return cls(header, sheet, encoding, *columns, named)

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that the user expects, which helps to find the header and the sheet."""
        return *self.roles, *(self.features or ()), *self.ignore, *self.text

    def for_table(self, has: Callable[[str], bool]) -> Self:
        """Where `text` is for two tables, the options for the one that `has` these columns."""
        return replace(self, text=tuple(filter(has, self.text)))

    def refuse(self, kind: str, *options: str) -> None:
        for option in options:
            if getattr(self, option) is not None:
                raise ValueError(f"{option} does not apply to {kind}. Leave it out")


def stem(path: Path) -> str:
    """What a file's table is called."""
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else path.stem


def _texts(value: object) -> tuple[str, ...] | None:
    if value is None:
        return None
    return tuple(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else (str(value),)
