"""Columns as centred numbers, by a rule that is fitted once, applied to new rows and saved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_common.checks import brief, listing
from bandit_common.files import frozen, prefixed, under
from bandit_common.memory import check_room
from bandit_common.prompts import Legend
from bandit_tables import limits
from bandit_tables.columns import embeddings
from bandit_tables.columns.cells import distinct_words
from bandit_tables.columns.spellings import as_words
from bandit_tables.encoding.feature import Coded, Feature
from bandit_tables.encoding.tags import Tags
from bandit_tables.encoding.text import Text

CHUNK_CELLS = 1 << 17
WORDED: dict[str, Any] = {"Tags": Tags, "Text": Text}
Notice = Callable[[Feature, Sequence[Any]], None]  # Told of a feature, and of its cells that are unlike the sample's.


class Worded(NamedTuple):
    """A column of tags or of text. Its different cells are encoded once."""

    rule: Tags | Text
    encoded: np.ndarray  # With a row for each different cell.
    places: np.ndarray  # Each row's place among those.

    @classmethod
    def read(cls, rule: Tags | Text, cells: pd.Series) -> Self:
        different, places = distinct_words(cells)
        return cls(rule, rule.encode(different), places)

    def at(self, rows: np.ndarray) -> Self:
        return self._replace(places=self.places[rows])


@dataclass(frozen=True)
class Encoder:
    """A row is first read as codes: one for each feature, and then the encoding of its tags and its text."""

    features: tuple[Feature, ...]
    vectors: dict[str, int] = field(default_factory=dict)  # The length of each column that holds lists of numbers.
    worded: tuple[Tags | Text, ...] = ()
    constants: tuple[Feature, ...] = ()  # The sample's columns that did not vary. A row may lack them.

    @classmethod
    def fitted(
        cls,
        columns: Sequence[Coded | Worded],
        vectors: Mapping[str, int] | None = None,
        missing: tuple[str, ...] | None = None,
    ) -> Self:
        features = tuple(Feature.fitted(column, missing) for column in columns if isinstance(column, Coded))
        return cls(features, dict(vectors or {}), tuple(one.rule for one in columns if isinstance(one, Worded)))

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        features = (Feature(**frozen(one)) for one in header["encoder"])
        constants = (Feature(**frozen(one)) for one in header.get("constants", ()))
        worded = (
            WORDED[kind].restored(own, under(f"worded_{at}_", arrays))
            for at, (kind, own) in enumerate(header.get("worded", ()))
        )
        return cls(tuple(features), dict(header.get("vectors") or {}), tuple(worded), tuple(constants))

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        def as_dicts(features: tuple[Feature, ...]) -> list[dict[str, Any]]:
            return [{part.name: getattr(one, part.name) for part in fields(one)} for one in features]

        header: dict[str, Any] = {"encoder": as_dicts(self.features), "constants": as_dicts(self.constants)}
        header |= {"vectors": self.vectors, "worded": []}
        arrays: dict[str, np.ndarray] = {}
        for at, rule in enumerate(self.worded):
            own, own_arrays = rule.stored()
            header["worded"].append([type(rule).__name__, own])
            arrays |= prefixed(f"worded_{at}_", own_arrays)
        return header, arrays

    @cached_property
    def width(self) -> int:
        return len(self.labels)

    @cached_property
    def sources(self) -> dict[str, None]:
        """The columns that are encoded, in order."""
        return dict.fromkeys(self.source_of_code)

    @cached_property
    def watched(self) -> dict[str, None]:
        """Those, and the constant ones."""
        return self.sources | dict.fromkeys(one.name for one in self.constants)

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column of the encoding."""
        return [label for column in self._columns for label in column.labels]

    @cached_property
    def source_of_each(self) -> list[str]:
        """The column of the table behind each column of the encoding."""
        return [self._source(column.name) for column in self._columns for _ in column.labels]

    @cached_property
    def source_of_code(self) -> list[str]:
        """The column of the table behind each code."""
        of_features = [self._source(feature.name) for feature in self.features]
        return of_features + [rule.name for rule in self.worded for _ in rule.labels]

    @cached_property
    def with_levels(self) -> dict[str, Feature | Tags]:
        """The columns in which a level, a band or a tag may be new. The many parts of an embedding have none."""
        features = [one for one in (*self.features, *self.constants) if one.name in self.watched]
        columns: list[Feature | Tags] = [*features, *(rule for rule in self.worded if isinstance(rule, Tags))]
        return {column.name: column for column in columns}

    @cached_property
    def with_bands(self) -> set[str]:
        """Those of them that hold numbers."""
        return {one.name for one in (*self.features, *self.constants) if one.kind == "numbers"}

    @cached_property
    def flags(self) -> dict[str, None]:
        """The columns that were filled or not. A dict may leave them out."""
        return {feature.name: None for feature in self.features if feature.kind == "presence"}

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
                    notice(feature, columns[feature.name].array[is_odd])
                read[at] = replace(column, values=feature.settle(column.values))
        worded = [Worded.read(rule, columns[rule.name]) for rule in self.worded]
        return self.matrix([*read, *worded], len(frame), intercept)

    def codes_of_one(self, row: Mapping[Any, Any], notice: Notice | None = None) -> np.ndarray:
        """The codes of one row, in far less time than `transform` takes."""
        cells = self.cells_of(row)
        codes = np.array(list(map(Feature.code_of, self.features, cells)), float)
        low, high = self._usual
        for at in ((codes < low) | (codes > high)).nonzero()[0].tolist():
            if notice:
                notice(self.features[at], cells[at : at + 1])
            codes[at] = self.features[at].settle(codes[at])
        if not self.worded:
            return codes
        of_words = zip(self.worded, cells[len(codes) :], strict=True)
        return np.concatenate([codes, *(rule.encode([as_words(cell)])[0] for rule, cell in of_words)])

    def cells_of(self, row: Mapping[Any, Any]) -> list[Any]:
        """One for each feature, and then one for each column of tags or text."""
        if type(row) is dict and not self.vectors:  # Another mapping may make up a value for a key that it lacks.
            try:
                return [row[column.name] for column in self._columns]
            except KeyError:
                pass
        named = self.named(row)
        return [named[column.name] for column in self._columns]

    def named(self, row: Mapping[Any, Any]) -> dict[str, Any]:
        """The row as a dict that has every column, and every part of an embedding."""
        named = self.flags | {str(name): cell for name, cell in row.items()}
        if hasattr(row, "__missing__"):
            named |= {column.name: row[column.name] for column in self._columns if column.name not in named}
        for name in self.vectors.keys() & named.keys():
            named |= embeddings.spread_one(name, named[name], self.vectors[name])
        self._require(named)
        return named

    def codes(self, columns: Sequence[Coded | Worded], rows: np.ndarray | slice) -> np.ndarray:
        """The codes of these rows."""
        worded = [column.encoded[column.places[rows]] for column in columns if isinstance(column, Worded)]
        return np.column_stack([*(column.values[rows] for column in columns if isinstance(column, Coded)), *worded])

    def check_size(self, rows: int) -> None:
        """Refuse to encode more than the limits allow."""
        widest = max(self.features, key=lambda feature: feature.width, default=None)
        advice = ""
        if widest and widest.width > 1:
            advice = f" once encoded. Drop or group {brief(widest.name)}, with {widest.width:,} categories"
            advice += ". If it is free text, name it in text (--text)" if widest.width > limits.MAX_COLUMNS else ""
        limits.check_shape(rows, self.width, advice)
        check_room(rows * self.width, "its features", "Use a sample of the rows, or fewer columns")

    def matrix(self, columns: Sequence[Coded | Worded], rows: int, intercept: bool = False) -> np.ndarray:
        """The encoded rows. With `intercept`, they end in a 1."""
        self.check_size(rows)
        matrix = np.ones((rows, self.width + intercept))
        step = max(CHUNK_CELLS // (self.width + 1), 1)
        for start in range(0, rows if columns else 0, step):
            chunk = slice(start, start + step)
            matrix[chunk, : self.width] = self.encode(self.codes(columns, chunk))
        return matrix

    def encode(self, codes: np.ndarray) -> np.ndarray:
        """The encoding of the codes along the last axis."""
        sources, levels, is_itself, scales, centres, spreads = self._plan
        count = len(self.features)
        if len(sources) > count:
            values = codes.take(sources, axis=-1)
            unscaled = np.where(is_itself, values, values == levels)
        else:  # No feature has a flag for each level.
            values = unscaled = codes[..., :count] if self.worded else codes
        encoded = (unscaled / scales - centres) / spreads
        encoded[np.isnan(values)] = 0.0
        encoded += 0.0  # Never −0.0, which would change a dataset's digest.
        return np.concatenate([encoded, codes[..., count:]], axis=-1) if self.worded else encoded

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """Codes that have this one row's encoding. It may be followed by other entries."""
        sources, _, is_itself, scales, centres, spreads = self._plan
        own = encoded[: len(sources)]
        values = (own * np.where(np.isinf(spreads), 0.0, spreads) + centres) * scales
        codes = []
        for part in (sources == at for at in range(len(self.features))):
            is_missing = np.allclose(own[part], 0.0)
            codes.append(np.nan if is_missing else values[part][0] if is_itself[part][0] else values[part].argmax())
        return np.concatenate([codes, encoded[len(sources) : self.width]])

    def in_words(self) -> tuple[Legend, ...]:
        """How a prompt reads the encoding. Tags and text stay numbers."""

        def column(feature: Feature) -> Legend:
            categories = ("absent", "present") if feature.kind == "presence" else feature.levels
            offsets = tuple(centre * feature.scale for centre in feature.centres)
            return Legend(feature.name, categories, offsets, feature.spread * feature.scale)

        of_words = (Legend(label, (), (0.0,), 1.0) for rule in self.worded for label in rule.labels)
        return (*map(column, self.features), *of_words)

    def _require(self, columns: Mapping[str, Any]) -> None:
        if absent := [self._source(column.name) for column in self._columns if column.name not in columns]:
            raise ValueError(f"there is no column {listing(map(brief, dict.fromkeys(absent)))}")

    def _source(self, name: str) -> str:
        whole = name.rpartition("[")[0]
        return whole if whole in self.vectors else name

    @cached_property
    def _columns(self) -> list[Feature | Tags | Text]:
        return [*self.features, *self.worded]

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
