"""One column of a sample, and the one rule by which its later cells are read."""

import math
import re
import sys
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bandit_tables.columns.cells import as_text, describe_cell, missing_numbers, missing_words, read_numbers
from bandit_tables.columns.spellings import is_absent, is_padded, plain, spelt, truth

NUMBERS = (float, int, np.floating, np.integer, np.bool_)
DURATIONS = (timedelta, np.timedelta64)
LARGEST = sys.float_info.max
ONE_ROW = pd.RangeIndex(1, name="row")
SIMPLE_NUMBER = re.compile(r"-?\d{1,15}(\.\d{1,20})?", re.ASCII)
# In a column with more levels than this, those that have under this share of the rows, or this count, are rare.
MANY_LEVELS, RARE_SHARE, RARE_COUNT = 100, 0.002, 5
POOLED = "(rare)"  # The level that stands for all the rare ones.
UNSEEN = -1.0  # The code of a level that the sample never had.
# A number may pass the sample's range by the width of that range, or by more if the sample has fewer rows than this.
ROWS_FOR_A_RANGE = 20
# Beyond that, numbers fall into bands, each of which is a level. There are so many to a doubling of the distance.
BANDS, BAND_NAME = 2, "about "
NEAREST, FARTHEST = 1e-300, 1e300


def level_name(spelling: str) -> str:
    """3, 3.0 and "003" are one level. The version 1.10 is not 1.1."""
    return spelling if is_padded(spelling) else plain(spelling)


def are_common(counts: np.ndarray, rows: int) -> np.ndarray:
    """For each level, whether it has rows enough to be a feature by itself."""
    return counts >= max(RARE_SHARE * rows, RARE_COUNT)


def fingerprint(level: str) -> int:
    """Rare levels are remembered by this, so that they are never taken for new ones. They may be people's names."""
    return zlib.crc32(level.encode(errors="replace"))


@dataclass(frozen=True)
class Coded:
    """A column as one number a row: itself, an index into `levels`, or whether it is filled. NaN is missing."""

    name: str
    kind: Literal["numbers", "categories", "presence"]
    values: np.ndarray
    levels: tuple[str, ...] = ()
    mark: str = ""  # The decimal mark of numbers that were text.
    filling: str = ""  # What the filled cells hold, for "presence".
    rare: tuple[int, ...] = ()  # The fingerprints of the levels that were pooled.

    @property
    def known(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    def at(self, rows: np.ndarray) -> Self:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Feature:
    """How one column is encoded. A missing value becomes 0, which is the mean."""

    name: str
    kind: str
    levels: tuple[str, ...]
    centres: tuple[float, ...]  # One for each column of the encoding.
    scale: float = 1.0  # Applied first, so that squares neither overflow nor vanish.
    spread: float = 1.0
    # The first saved encoders lack the rest.
    reach: tuple[float, float] = (-3.0, 3.0)  # Between which a number is held, in units of `scale`.
    mark: str = ""
    filling: str = ""
    missing: tuple[str, ...] | None = None  # The user's spellings of a missing value.
    rare: tuple[int, ...] = ()  # The fingerprints of the sample's levels that were pooled.

    @classmethod
    def fitted(cls, column: Coded, missing: tuple[str, ...] | None = None) -> Self:
        known = column.known
        bare = cls(column.name, column.kind, column.levels, (0.0,), mark=column.mark, filling=column.filling)
        bare = replace(bare, missing=missing, rare=column.rare)
        if len(column.levels) > 2:
            # Indicators keep their scale. Standardised, a rare level would be a huge value that agents chase.
            shares = np.bincount(known.astype(int), minlength=len(column.levels)) / len(known)
            return replace(bare, centres=tuple(shares.tolist()))
        if not len(known) or known.min() == known.max():
            return replace(bare, spread=0.0)
        scaled = known / (scale := float(np.abs(known).max()))
        low, high = float(scaled.min()), float(scaled.max())
        margin = (high - low) * max(ROWS_FOR_A_RANGE / len(known), 1)
        reach = low - margin, high + margin
        return replace(bare, centres=(float(scaled.mean()),), scale=scale, spread=float(scaled.std()), reach=reach)

    @classmethod
    def constant(cls, column: Coded, missing: tuple[str, ...] | None) -> Self:
        """It has no encoding. Any other value is a new level, or falls into a band."""
        if column.kind == "numbers" and len(column.known):
            value = float(column.known[0])
            return cls(column.name, "numbers", (), (), reach=(value, value), mark=column.mark, missing=missing)
        return cls(column.name, "categories", column.levels, (), missing=missing)

    @property
    def width(self) -> int:
        return len(self.centres)

    @property
    def labels(self) -> list[str]:
        """A name for each column of the encoding."""
        return [f"{self.name}={level}" for level in self.levels[-self.width :]] or [self.name]

    @cached_property
    def usual(self) -> tuple[float, float]:
        """The least and the greatest code that needs no `settle`."""
        return (self.scale * self.reach[0], self.scale * self.reach[1]) if self.kind == "numbers" else (0.0, np.inf)

    @property
    def rare_share(self) -> float:
        return self.centres[-1] if self.levels[-1:] == (POOLED,) else 0.0

    def settle(self, codes: np.ndarray) -> np.ndarray:
        """A far number is held near the sample's range. An unseen level counts as rare, filled or else missing."""
        if self.kind == "numbers":
            return codes.clip(*self.usual)
        rare_or_missing = len(self.levels) - 1 if self.rare_share else np.nan
        stand_in = 1.0 if self.kind == "presence" else rare_or_missing
        return np.where(codes == UNSEEN, stand_in, codes)

    def code(self, cells: pd.Series) -> np.ndarray:
        """What `code_of` makes of each cell."""
        if self.kind != "numbers":
            codes, spellings = as_text(cells).factorize()
            return np.array([*map(self.code_of, spellings.tolist()), self.code_of(None)], float)[codes]
        if cells.dtype.kind in "biufm":
            typed = cells.dt.total_seconds() if cells.dtype.kind == "m" else cells
            numbers = typed.to_numpy(float, na_value=np.nan)
        else:
            found = [self._typed(cell) for cell in cells.to_numpy(object)]
            numbers = np.array(found, float)
            is_text = np.array([number is None for number in found], bool)
            if is_text.any():
                numbers[is_text] = read_numbers(cells[is_text], self.mark, self.missing)
        wrong = np.isinf(numbers)
        if wrong.any():
            raise ValueError(f"{describe_cell(cells, wrong)} is not a finite number, as that column's values were")
        return np.where(np.isin(numbers, missing_numbers(self.missing)), np.nan, numbers) if self.missing else numbers

    def code_of(self, cell: object) -> float:
        """A number itself, a level's index, or whether the cell is filled. NaN is missing."""
        if self.kind == "numbers":
            if type(cell) is float and -LARGEST <= cell <= LARGEST and not self.missing:
                return cell
            number = self._typed(cell)
            if number is None or abs(number) > LARGEST:
                return self.code(pd.Series([cell], ONE_ROW, object, self.name)).item()
            return np.nan if self.missing and number in missing_numbers(self.missing) else number
        if type(cell) is str and cell in self._codes:
            return self._codes[cell]
        level = spelt(cell)
        if level in self._codes:
            return self._codes[level]
        is_missing = not missing_words(self.missing).isdisjoint((level.lower(), plain(level)))
        if self.kind == "presence":
            return 0.0 if is_missing else self._presence(level)
        if is_missing:
            return np.nan
        return UNSEEN if is_padded(level) else self._plain_codes.get(plain(level), UNSEEN)

    def cell_of(self, code: float) -> float | str | None:
        """A cell that has this code."""
        if math.isnan(code) or self.kind == "numbers":
            return None if math.isnan(code) else code
        if self.kind == "presence":
            return (self.filling or "true") if round(code) else None
        return self.levels[min(max(round(code), 0), len(self.levels) - 1)]

    def unseen_in(self, cell: object) -> list[str]:
        """The cell's level or band, if the sample never had it."""
        if self.kind == "numbers":
            number = self.code_of(cell)
            low, high = self.usual
            return [self._band_of(number)] if number < low or number > high else []
        if self.code_of(cell) != UNSEEN:
            return []
        level = level_name(spelt(cell))
        return [] if fingerprint(level) in self._rare else [level]

    def cell_in(self, level: str) -> float | str:
        """A cell that has this level or band."""
        return float(level.removeprefix(BAND_NAME)) if self.kind == "numbers" else level

    def _band_of(self, number: float) -> str:
        """It is named after a round number near its middle."""
        low, high = self.usual
        centre = low / 2 + high / 2
        band = math.floor(BANDS * math.log2(min(max(abs(number - centre), NEAREST), FARTHEST)))
        distance = 2 ** ((band + 0.5) / BANDS)
        middle = centre + math.copysign(distance, number - centre)
        return f"{BAND_NAME}{round(middle, 1 - math.floor(math.log10(distance))):.15g}"

    def _typed(self, cell: Any) -> float | None:
        """The number in a cell, unless that takes the slow reading of text."""
        if isinstance(cell, DURATIONS):  # First, since NumPy counts its own among the integers.
            return np.nan if is_absent(cell) else pd.Timedelta(cell).total_seconds()
        if isinstance(cell, NUMBERS):
            return np.inf if isinstance(cell, int) and abs(cell) > LARGEST else float(cell)
        if isinstance(cell, str):
            found = SIMPLE_NUMBER.fullmatch(cell)
            return float(cell) if found and (self.mark == "." or len(found[1] or "") != len(".000")) else None
        if is_absent(cell):
            return np.nan
        return float(cell) if hasattr(cell, "as_integer_ratio") else None  # Decimals and fractions.

    def _presence(self, level: str) -> float:
        flag = truth(level)
        own = truth(self.filling) if self.filling else True
        if flag is not None and own is not None:
            return float(flag == own)
        if plain(level) == "0":
            return 0.0
        return 1.0 if plain(self.filling) in ("", plain(level)) else UNSEEN

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def _rare(self) -> frozenset[int]:
        return frozenset(self.rare)

    @cached_property
    def _plain_codes(self) -> dict[str, int]:
        """3 is the level "003", unless there is an "03" too."""
        counts = Counter(map(plain, self.levels))
        return {plain(level): code for level, code in self._codes.items() if counts[plain(level)] == 1}
