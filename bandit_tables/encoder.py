"""Columns as centred numbers, by a rule that is fitted once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from bandit_common.checks import brief
from bandit_common.memory import check_room
from bandit_tables import limits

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

    def encode(self, values: np.ndarray) -> Iterator[np.ndarray]:
        missing = np.isnan(values)
        if self.width > 1:
            yield from (np.where(missing, 0.0, (values == code) - share) for code, share in enumerate(self.centres))
        elif self.spread:
            yield np.where(missing, 0.0, (values / self.scale - self.centres[0]) / self.spread)
        else:
            yield np.zeros(len(values))


@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]

    @classmethod
    def fitted(cls, columns: Sequence[Coded]) -> Self:
        return cls(tuple(map(Feature.fitted, columns)))

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    def matrix(self, columns: Sequence[Coded]) -> np.ndarray:
        rows, widest = len(columns[0].values), max(self.features, key=lambda feature: feature.width)
        advice = f" once encoded. Drop or group {brief(widest.name)}, with {widest.width:,} categories"
        limits.check_shape(rows, self.width, advice if widest.width > 1 else "")
        check_room(rows * self.width, "its features", "Use a sample of the rows, or fewer columns")
        matrix = np.empty((rows, self.width))
        pairs = zip(self.features, columns, strict=True)
        for at, encoded in enumerate(part for feature, column in pairs for part in feature.encode(column.values)):
            matrix[:, at] = encoded
        return matrix
