"""Tables and numbers as people read them."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.experiments.results.table import mean_and_se

MOST_DIGITS = 8


class DisplayTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def figure(value: float, digits: int = 0) -> str:
    if math.isnan(value):
        return "–"
    return "∞" if math.isinf(value) else f"{value:,.{digits}f}"


def digits_for(error: float, value: float) -> int:
    """The decimals that show two digits of an error, or four of a value that has none."""
    size = error if 0 < error < math.inf else abs(value) / 100
    return min(max(1 - math.floor(math.log10(size)), 0), MOST_DIGITS) if 0 < size < math.inf else 0


def measured(runs: np.ndarray) -> str:
    """The mean of some runs, with its standard error."""
    mean, error = mean_and_se(runs)
    digits = digits_for(error, mean)
    return _signed(mean, digits) + ("" if math.isnan(error) else f" ± {figure(error, digits)}")


def interval_of(value: float, lower: float, upper: float, digits: int | None = None) -> str:
    digits = digits_for((upper - lower) / 4, value) if digits is None else digits
    ends = "" if math.isnan(lower) else f" ({_signed(lower, digits)}, {_signed(upper, digits)})"
    return _signed(value, digits) + ends


def plain(value: object) -> str:
    """A setting's value."""
    return f"{value:,.10g}" if type(value) in (int, float) else str(value)


def _signed(value: float, digits: int) -> str:
    return figure(value, digits).replace("-", "−")
