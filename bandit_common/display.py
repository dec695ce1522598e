"""Names and numbers for people to read. A name from the user's data must stay text wherever it is shown."""

import math


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_text(text: str) -> str:
    """Quote what a spreadsheet would run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def decimals_for(size: float, significant: int) -> int:
    """The decimal places that show a number of this size with so many significant digits."""
    return min(max(significant - 1 - math.floor(math.log10(abs(size))), 0), 15) if size else 0
