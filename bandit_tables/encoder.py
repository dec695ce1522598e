"""Columns as centred numbers, by a rule that is fitted once, applied to new rows and saved."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bandit_common.checks import brief, listing
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.cells import MISSING, as_text, describe_cell, interpret
from bandit_tables.table import as_seen

CHUNK_CELLS = 1 << 17
NUMBERS: Any = (float, int, np.floating, np.integer, np.bool_)
LARGEST = sys.float_info.max
ONE_ROW = pd.RangeIndex(1, name="row")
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

    @property
    def labels(self) -> list[str]:
        """A name for each column of the encoding."""
        return [f"{self.name}={level}" for level in self.levels[-self.width :]] or [self.name]

    def code(self, cells: pd.Series) -> Coded:
        """New cells, read as this column was. A level that it never had counts as rare, or else as missing."""
        if self.kind == "numbers":
            return Coded(self.name, "numbers", _numbers(cells))
        codes, spellings = as_text(cells).factorize()
        found = np.array([*map(self.code_of, spellings.tolist()), self.code_of(None)])[codes]
        return Coded(self.name, "presence" if self.kind == "presence" else "categories", found, self.levels)

    def code_of(self, cell: Any) -> float:
        """What `code` makes of one cell, in far less time."""
        if self.kind == "numbers":
            if isinstance(cell, NUMBERS) and not abs(cell) > LARGEST:
                return float(cell)
            return np.nan if cell is None else _numbers(pd.Series([cell], ONE_ROW, object, self.name)).item()
        level = "" if cell is None else as_seen(str(cell).strip("\u200b\ufeff"))
        code = self._codes.get(level, self._codes.get(_plain(level)))
        if self.kind == "presence":
            return float(level.lower() not in MISSING)
        if code is None and level.lower() not in MISSING and self.levels[-1] == POOLED:
            return len(self.levels) - 1
        return np.nan if code is None else code

    @cached_property
    def _codes(self) -> dict[str, int]:
        exact = {level: code for code, level in enumerate(self.levels)}
        return {_plain(level): code for level, code in exact.items()} | exact


def _plain(level: str) -> str:
    """One spelling for 3 and 3.0, and for True and 1. Which one a cell has depends on the rest of its frame."""
    return {"true": "1", "false": "0"}.get(level.lower(), level.removesuffix(".0"))


def _numbers(cells: pd.Series) -> np.ndarray:
    if pd.api.types.infer_dtype(cells) == "boolean":
        cells = cells.astype("Float64")
    (column,) = interpret(cells.to_frame(), keeps_scale=True)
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

    @cached_property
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
        self._require(columns)
        return self.matrix([feature.code(columns[feature.name]) for feature in self.features], len(frame), intercept)

    def transform_one(self, row: Mapping[Any, Any]) -> np.ndarray:
        try:
            cells = [row[feature.name] for feature in self.features]
        except KeyError:
            self._require(row := {str(name): cell for name, cell in row.items()})
            return self.transform_one(row)
        return self.encode(np.array(list(map(Feature.code_of, self.features, cells)), float))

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

    def _require(self, columns: Mapping[str, Any]) -> None:
        if absent := [brief(feature.name) for feature in self.features if feature.name not in columns]:
            raise ValueError(f"there is no column {listing(absent)}")

    @cached_property
    def _plan(self) -> list[np.ndarray]:
        """For each column of the encoding: its feature, the level that it indicates or −1, and how it is scaled."""
        plan = [
            (at, code if feature.width > 1 else -1, feature.scale, centre, feature.spread or np.inf)
            for at, feature in enumerate(self.features)
            for code, centre in enumerate(feature.centres)
        ]
        return [np.array(part) for part in zip(*plan, strict=True)] or [np.empty(0, int)] * 5
