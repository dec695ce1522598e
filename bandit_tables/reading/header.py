"""How much a row looks like names rather than data, judged against the rows below it.

Each clue is worth points, which stand for log-odds: above zero for names, below zero for data.
"""

import math
import re
from collections import Counter
from itertools import pairwise

NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
ABSENT = ("?", "na", "n/a", "nan", "null")
MAX_COLUMNS = 64  # More would add time, and no doubt would be left.

CERTAIN = 8.0
SURPRISING = 4.0  # The most that one unusual value can be worth.
# However many numbers fit their columns, a word that fits nowhere keeps the matter open: names can be numbers.
NUMBERS_FIT = -5.0


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def _value(cell: str) -> float:
    """Good enough to compare sizes. The real reading of a number comes later."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


class Below:
    """The cells under one cell of the row in question."""

    def __init__(self, cells: list[str]) -> None:
        self.has_blanks = "" in cells
        self.counts = Counter(cell for cell in cells if cell and cell.lower() not in ABSENT)
        self.total = self.counts.total()
        self.is_numeric = self._mostly(NUMBER)
        self.has_digits = self._mostly(re.compile(r".*\d.*"))
        values = [_value(cell) for cell in self.counts if is_number(cell)]
        self.numbers = [value for value in values if math.isfinite(value)]
        self.has_fractions = sum(not cell.lstrip("+-").isdecimal() for cell in self.counts) > len(self.counts) / 2

    def _mostly(self, pattern: re.Pattern[str]) -> bool:
        return sum(count for cell, count in self.counts.items() if pattern.fullmatch(cell)) > 0.7 * self.total

    def word_points(self, word: str) -> float:
        """The evidence that a word above these cells is their name."""
        if word.lower() in ABSENT:
            return -2.0
        if self.is_numeric:
            return 0.0 if self.counts[word] > 1 else CERTAIN  # "-" may stand for a missing number, and so come again.
        if word in self.counts:
            return -3.0
        if self.has_digits and not any(map(str.isdigit, word)):  # Above dates, prices or codes.
            return SURPRISING
        # Good and Turing: a new value is as likely as the share of values seen only once.
        once = sum(count == 1 for count in self.counts.values())
        return min(math.log((self.total + 1) / (once + 0.5)), SURPRISING) if self.total else 0.0

    def number_points(self, cell: str) -> float:
        """The evidence that a number above these cells is their name."""
        if cell in self.counts:
            return -2.5
        if not self.is_numeric or not self.numbers:
            return 0.0 if self.has_digits else self.word_points(cell) / 2
        low, high = min(self.numbers), max(self.numbers)
        is_near = 2 * low - high <= _value(cell) <= 2 * high - low  # Within one range of the range.
        is_far = len(self.numbers) > 4 and not is_near
        if not cell.isdecimal():
            return 0.0 if is_far else -SURPRISING
        return 1.0 if is_far or self.has_fractions else -1.5

    def surprise(self, cell: str) -> float:
        """How unlikely it is that data would show just this number here."""
        if self.is_numeric and not self.has_fractions and self.numbers:
            if len(self.numbers) > self.total / 2 and self.numbers == sorted(self.numbers):
                # An index starts with 0 or 1 as a matter of course. One that counts on from here speaks for data.
                return -2.0 if self.numbers[0] == _value(cell) + 1 else 0.0
            if cell not in self.counts:
                return min(math.log(len(self.numbers) + self.total), SURPRISING)
        return min(math.log((self.total + 1) / (self.counts[cell] + 0.5)), SURPRISING)


def header_points(row: list[str], body: list[list[str]]) -> float:
    """The evidence that a row is a header, from −CERTAIN to CERTAIN. The cells must have been stripped."""
    every = range(len(row))
    half = MAX_COLUMNS // 2
    positions = sorted({*every[:half], *every[-half:]})
    below = {at: Below(_column(body, at)) for at in positions}
    series, series_points = _series(row, body)
    words = numbers = 0.0
    looks_written = False
    for at, column in below.items():
        cell = row[at]
        if at in series:
            series_points += column.surprise(cell)
        elif is_number(cell):
            numbers += column.number_points(cell)
        elif cell:
            words += column.word_points(cell)
            looks_written |= cell not in column.counts and cell.lower() not in ABSENT
        elif column.total and not column.has_blanks and not any(row[:at]) and sum(map(bool, row)) > 1:
            words += 3.0  # The corner above an index.
            looks_written = True
    prior = 1.0 if looks_written else -3.0
    if series:
        prior = series_points
    points = prior + words + max(numbers, NUMBERS_FIT)
    return max(-CERTAIN, min(points, CERTAIN))


def _column(rows: list[list[str]], at: int) -> list[str]:
    return [cells[at] if at < len(cells) else "" for cells in rows]


def _series(row: list[str], body: list[list[str]]) -> tuple[set[int], float]:
    """The positions of numbers that could be names, and the log-odds that a header has such names.

    They count, as pandas' default names do, or they ascend, as wavelengths do.
    """
    positions = [at for at, cell in enumerate(row) if is_number(cell)]
    if any(cell and not is_number(cell) and cell in _column(body, at) for at, cell in enumerate(row[:MAX_COLUMNS])):
        positions = []  # Beside a word that comes again, small numbers count by chance.
    cells = [row[at] for at in positions]
    from_zero = [str(number) for number in range(len(cells))]
    from_one = [str(number + 1) for number in range(len(cells))]
    if len(cells) < 2:
        return set(), 0.0
    # Features and labels that were joined side by side each count from 0.
    if cells == from_zero or (len(cells) > 2 and cells == [*from_zero[:-1], "0"]):
        return set(positions), -1.5
    # The label may have been moved to the front.
    if cells == from_one or (len(cells) > 2 and cells[1:] == [cell for cell in from_zero if cell != cells[0]]):
        return set(positions), -4.0

    def ascends(cells: list[str]) -> bool:
        return len(cells) > positions[-1] and all(_value(cells[a]) < _value(cells[b]) for a, b in pairwise(positions))

    is_series = len(cells) > 6 and ascends(row) and not any(map(ascends, body[:20]))
    return (set(positions) if is_series else set()), -4.0
