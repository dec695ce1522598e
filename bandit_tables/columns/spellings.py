"""One value, however it is typed: 3, 3.0 and "003"; or True, 1 and "yes"."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

from bandit_tables.table import as_seen

TRUTHS = dict.fromkeys(("true", "yes", "t", "y"), "1") | dict.fromkeys(("false", "no", "f", "n"), "0")
DECIMAL = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?\d{1,2})?", re.ASCII)
TOTAL = re.compile(r"(?i)((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|average|mean|overall|合計|合计)( result)?:?")


def is_absent(cell: object) -> bool:
    """Whether this is None, NaN or one of pandas' own marks for a missing value."""
    return not isinstance(cell, str) and pd.isna(cell) is True


def spelt(cell: object) -> str:
    """A cell as it would show in a table."""
    return "" if is_absent(cell) else as_seen(str(cell).strip("\u200b\ufeff"))


def as_words(cell: object) -> str:
    """A cell that holds tags or text. A list becomes the text that a file would hold for it."""
    return "" if is_absent(cell) else str(cell).strip("\u200b\ufeff")


def whole_characters(text: str) -> str:
    """An escape in JSON may be half of a character, which no other text can hold."""
    return text.encode(errors="replace").decode()


def plain(text: str) -> str:
    """The spelling that all forms of a number or a flag share. Other text stays as it is."""
    lowered = text.lower()
    if DECIMAL.fullmatch(lowered):
        digits = f"{Decimal(lowered):f}"
        digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
        return "0" if digits == "-0" else digits
    return TRUTHS.get(lowered, text) if len(text) > 1 else text  # F alone is more often a category than a flag.


def is_padded(text: str) -> bool:
    """Whether this is a fraction with a spare 0, as no number is shown, but the version 1.10 is."""
    return text.endswith("0") and bool(DECIMAL.fullmatch(text)) and "." in plain(text)


def are_versions(names: Iterable[str]) -> bool:
    """Whether two of these different names, such as 1.1 and 1.10, would merge as numbers."""
    fractions = [number for name in names if "." in (number := plain(name))]
    return len(set(fractions)) < len(fractions)


def truth(cell: object) -> bool | None:
    """Whether a flag is set, or None if the cell is no flag."""
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    text = spelt(cell)
    return {"1": True, "0": False}.get(TRUTHS.get(text.lower()) or plain(text))
