"""Columns as centred numbers, by a rule that is fitted once, applied to new rows and saved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bandit_common.checks import brief, listing
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.columns import embeddings
from bandit_tables.encoding.feature import Coded, Feature

CHUNK_CELLS = 1 << 17
# Told of a feature, the codes of its cells that are unlike the sample's, and the first such cell.
Notice = Callable[[Feature, np.ndarray, Any], None]


@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]
    vectors: dict[str, int] = field(default_factory=dict)  # The length of each column that holds lists of numbers.

    @classmethod
    def fitted(
        cls, columns: Sequence[Coded], vectors: Mapping[str, int] | None = None, missing: tuple[str, ...] | None = None
    ) -> Self:
        return cls(tuple(Feature.fitted(column, missing) for column in columns), dict(vectors or {}))

    @cached_property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    @cached_property
    def sources(self) -> dict[str, None]:
        """The columns that are read, in order."""
        return dict.fromkeys(self._source(feature.name) for feature in self.features)

    @property
    def labels(self) -> list[str]:
        """A name for each column of the encoding."""
        return [label for feature in self.features for label in feature.labels]

    @property
    def source_of_each(self) -> list[str]:
        """The column of the table behind each column of the encoding."""
        return [self._source(feature.name) for feature in self.features for _ in range(feature.width)]

    @cached_property
    def flags(self) -> dict[str, None]:
        """The columns that were filled or not. A dict may leave them out."""
        return {feature.name: None for feature in self.features if feature.kind == "presence"}

    @classmethod
    def from_json(cls, features: list[dict[str, Any]], vectors: Mapping[str, int] | None = None) -> Self:
        frozen: Any = (
            {key: tuple(part) if type(part) is list else part for key, part in one.items()} for one in features
        )
        return cls(tuple(Feature(**one) for one in frozen), dict(vectors or {}))

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(feature) for feature in self.features]

    def transform(self, frame: pd.DataFrame, intercept: bool = False, notice: Notice | None = None) -> np.ndarray:
        """Encode new rows, whose columns are matched by name."""
        columns = {str(name): cells for name, cells in frame.set_axis(pd.RangeIndex(len(frame), name="row")).items()}
        for name in self.vectors.keys() & columns.keys():
            columns |= dict(embeddings.spread(columns[name], self.vectors[name]).items())
        self._require(columns)
        read = [Coded(one.name, "numbers", one.code(columns[one.name])) for one in self.features]
        for at, (feature, column, low, high) in enumerate(zip(self.features, read, *self._usual, strict=True)):
            is_odd = (column.values < low) | (column.values > high)
            if is_odd.any():
                if notice:
                    notice(feature, column.values[is_odd], columns[feature.name].iloc[is_odd.argmax()])
                read[at] = replace(column, values=feature.settle(column.values))
        return self.matrix(read, len(frame), intercept)

    def transform_one(self, row: Mapping[Any, Any], notice: Notice | None = None) -> np.ndarray:
        """What `transform` makes of one row, in far less time."""
        cells = self.cells_of(row)
        codes = np.array(list(map(Feature.code_of, self.features, cells)), float)
        low, high = self._usual
        for at in ((codes < low) | (codes > high)).nonzero()[0].tolist():
            if notice:
                notice(self.features[at], codes[at : at + 1], cells[at])
            codes[at] = self.features[at].settle(codes[at])
        return self.encode(codes)

    def cells_of(self, row: Mapping[Any, Any]) -> list[Any]:
        """One for each feature."""
        if type(row) is dict and not self.vectors:  # Another mapping may make up a value for a key that it lacks.
            try:
                return [row[feature.name] for feature in self.features]
            except KeyError:
                pass
        named = self.flags | {str(name): cell for name, cell in row.items()}
        if hasattr(row, "__missing__"):
            named |= {feature.name: row[feature.name] for feature in self.features if feature.name not in named}
        for name in self.vectors.keys() & named.keys():
            named |= embeddings.spread_one(name, named[name], self.vectors[name])
        self._require(named)
        return [named[feature.name] for feature in self.features]

    def matrix(self, columns: Sequence[Coded], rows: int, intercept: bool = False) -> np.ndarray:
        """The encoded rows. With `intercept`, they end in a 1."""
        widest = max(self.features, key=lambda feature: feature.width, default=None)
        advice = (
            f" once encoded. Drop or group {brief(widest.name)}, with {widest.width:,} categories" if widest else ""
        )
        limits.check_shape(rows, self.width, advice if widest and widest.width > 1 else "")
        check_room(rows * self.width, "its features", "Use a sample of the rows, or fewer columns")
        matrix = np.ones((rows, self.width + intercept))
        step = max(CHUNK_CELLS // (self.width + 1), 1)
        for start in range(0, rows if columns else 0, step):
            coded = np.stack([column.values[start : start + step] for column in columns], axis=-1)
            matrix[start : start + step, : self.width] = self.encode(coded)
        return matrix

    def encode(self, coded: np.ndarray) -> np.ndarray:
        """`coded` has an entry for each feature along its last axis."""
        sources, codes, is_itself, scales, centres, spreads = self._plan
        has_levels = len(sources) > coded.shape[-1]
        values = coded.take(sources, axis=-1) if has_levels else coded
        encoded = (
            (np.where(is_itself, values, values == codes) if has_levels else values) / scales - centres
        ) / spreads
        encoded[np.isnan(values)] = 0.0
        return encoded + 0.0  # Never −0.0, which would change a dataset's digest.

    def _require(self, columns: Mapping[str, Any]) -> None:
        if absent := [self._source(feature.name) for feature in self.features if feature.name not in columns]:
            raise ValueError(f"there is no column {listing(map(brief, dict.fromkeys(absent)))}")

    def _source(self, name: str) -> str:
        whole = name.rpartition("[")[0]
        return whole if whole in self.vectors else name

    @cached_property
    def _usual(self) -> tuple[np.ndarray, ...]:
        return tuple(np.array([feature.usual for feature in self.features]).reshape(-1, 2).T.copy())

    @cached_property
    def _plan(self) -> list[np.ndarray]:
        """For each column of the encoding: its feature, its level, whether it has no levels, and its scaling."""
        plan = [
            (at, code, feature.width == 1, feature.scale, centre, feature.spread or np.inf)
            for at, feature in enumerate(self.features)
            for code, centre in enumerate(feature.centres)
        ]
        return [np.array(part) for part in zip(*plan, strict=True)] or [np.empty(0, int)] * 6
