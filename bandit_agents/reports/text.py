"""Tables and numbers as people read them."""

import math
from typing import NamedTuple


class DisplayTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def figure(value: float, digits: int = 0) -> str:
    if math.isnan(value):
        return "–"
    return "∞" if math.isinf(value) else f"{value:,.{digits}f}"
