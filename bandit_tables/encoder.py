"""Columns as centred numbers, by a rule that is fitted once, applied to new rows and saved."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bandit_common.checks import brief, listing
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.cells import MISSING, describe_cell, interpret, sorted_levels

CHUNK_CELLS = 1 << 17
POOLED = "(rare)"  # The level that stands for all the rare ones.


@dataclass(frozen=True)
class Coded:
    """A column as one number a row: itself, an index into `levels`, or whether it is filled. NaN is missing."""

    name: str
    kind: Literal["numbers", "categories", "presence"]
    values: np.ndarray
    levels: tuple[str, ...] = ()

    @property
    def known(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]


@dataclass(frozen=True)
class Feature:
    """How one column is encoded. A missing value becomes 0, which is the mean."""

    name: str
    kind: str
    levels: tuple[str, ...]
    centres: tuple[float, ...]  # One for each column of the encoding.
    scale: float = 1.0  # Applied first, so that squares neither overflow nor vanish.
    spread: float = 1.0

    @classmethod
    def fitted(cls, column: Coded) -> Self:
        known, description = column.known, (column.name, column.kind, column.levels)
        if len(column.levels) > 2:
            # Indicators keep their scale. Standardised, a rare level would be a huge value that agents chase.
            shares = np.bincount(known.astype(int), minlength=len(column.levels)) / len(known)
            return cls(*description, tuple(shares.tolist()))
        if not len(known) or known.min() == known.max():
            return cls(*description, (0.0,), spread=0.0)
        scale = float(np.abs(known).max())
        return cls(*description, (float((known / scale).mean()),), scale, float((known / scale).std()))

    @property
    def width(self) -> int:
        return len(self.centres)

    def code(self, cells: pd.Series) -> Coded:
        """New cells, read as this column was. A level that it never had counts as rare, or else as missing."""
        if self.kind == "numbers":
            return Coded(self.name, "numbers", _numbers(cells))
        codes, levels = sorted_levels(cells.astype(float) if cells.dtype.kind in "iuf" else cells)
        found = np.array([*map(self.code_of, levels), np.nan])[codes]
        if self.kind == "presence":
            return Coded(self.name, "presence", 1.0 - np.isnan(found))
        return Coded(self.name, "categories", found, self.levels)

    def code_of(self, level: str) -> float:
        if level in self.levels:
            return self.levels.index(level)
        if level.lower() in MISSING:
            return np.nan
        return 0 if self.kind == "presence" else len(self.levels) - 1 if self.levels[-1] == POOLED else np.nan


def _numbers(cells: pd.Series) -> np.ndarray:
    (column,) = interpret(cells.to_frame())
    numbers = (
        pd.to_numeric(column.values.astype(object), errors="coerce") if column.kind == "categories" else column.values
    )
    values = numbers.to_numpy(float, na_value=np.nan) if column.kind != "dates" else np.full(len(cells), np.nan)
    if (wrong := column.values.notna().to_numpy(bool) & ~np.isfinite(values)).any():
        raise ValueError(f"{describe_cell(cells, wrong)} is not a finite number, as that column's values were")
    return values


@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]

    @classmethod
    def fitted(cls, columns: Sequence[Coded]) -> Self:
        return cls(tuple(map(Feature.fitted, columns)))

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    @classmethod
    def from_json(cls, features: list[dict[str, Any]]) -> Self:
        stored = [Feature(**feature) for feature in features]
        return cls(tuple(replace(one, levels=tuple(one.levels), centres=tuple(one.centres)) for one in stored))

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(feature) for feature in self.features]

    def transform(self, frame: pd.DataFrame, intercept: bool = False) -> np.ndarray:
        """Encode new rows, whose columns are matched by name."""
        columns = {str(name): cells for name, cells in frame.set_axis(pd.RangeIndex(len(frame), name="row")).items()}
        if absent := [brief(feature.name) for feature in self.features if feature.name not in columns]:
            raise ValueError(f"there is no column {listing(absent)}")
        return self.matrix([feature.code(columns[feature.name]) for feature in self.features], len(frame), intercept)

    def matrix(self, columns: Sequence[Coded], rows: int, intercept: bool = False) -> np.ndarray:
        """With `intercept`, a last column of ones."""
        widest = max(self.features, key=lambda feature: feature.width, default=None)
        advice = (
            f" once encoded. Drop or group {brief(widest.name)}, with {widest.width:,} categories" if widest else ""
        )
        limits.check_shape(rows, self.width, advice if widest and widest.width > 1 else "")
        check_room(rows * self.width, "its features", "Use a sample of the rows, or fewer columns")
        matrix, step = np.ones((rows, self.width + intercept)), max(CHUNK_CELLS // (self.width + 1), 1)
        for start in range(0, rows if columns else 0, step):
            coded = np.stack([column.values[start : start + step] for column in columns], axis=-1)
            matrix[start : start + step, : self.width] = self.encode(coded)
        return matrix

    def encode(self, coded: np.ndarray) -> np.ndarray:
        """`coded` has an entry for each feature along its last axis."""
        sources, codes, scales, centres, spreads = self._plan
        values = coded[..., sources]
        encoded = (np.where(codes < 0, values, values == codes) / scales - centres) / spreads
        return np.where(np.isnan(values), 0.0, encoded) + 0.0  # Never −0.0, which would change a dataset's digest.

    @cached_property
    def _plan(self) -> list[np.ndarray]:
        """For each column of the encoding: its feature, the level that it indicates or −1, and how it is scaled."""
        plan = [
            (at, code if feature.width > 1 else -1, feature.scale, centre, feature.spread or np.inf)
            for at, feature in enumerate(self.features)
            for code, centre in enumerate(feature.centres)
        ]
        return [np.array(part) for part in zip(*plan, strict=True)]
