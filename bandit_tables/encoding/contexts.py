"""Contexts with named columns, as the vectors that an agent takes."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.columns import embeddings
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.feature_map import KernelMap, is_mapped
from bandit_tables.encoding.selection import select
from bandit_tables.encoding.surprises import Surprises
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import opened
from bandit_tables.table import Table

is_list_like = pd.api.types.is_list_like


class Encoded(NamedTuple):
    """Contexts that are vectors already, with a row each."""

    vectors: np.ndarray


@dataclass(frozen=True)
class Contexts:
    """Every vector ends in a 1, which gives each arm an intercept."""

    encoder: Encoder
    kernel: KernelMap | None
    summary: str
    columns: int = 0  # Of the sample, used or not.
    surprises: Surprises = field(default_factory=Surprises)

    @classmethod
    def fitted(cls, sample: Any, options: ReadingOptions, feature_map: Any) -> tuple[Self, Callable[[], np.ndarray]]:
        """The encoding for a sample of contexts, and a function that gives the sample's own vectors."""
        has_map = is_mapped(feature_map)
        if sample is None:
            if has_map:
                raise ValueError("a feature_map is fitted on a sample of rows, so pass contexts")
            return cls(Encoder(()), None, "No context."), partial(np.ones, (1, 1))
        sample = as_pandas(sample)
        if not isinstance(sample, str | os.PathLike):
            sample = sample.to_frame() if isinstance(sample, pd.Series) else _as_frame(sample)
        with opened(sample, options) as (_, table):
            return cls.of_table(table, options, has_map)

    @classmethod
    def of_table(
        cls, table: Table, options: ReadingOptions, has_map: bool = False, taken: Sequence[int] | None = None
    ) -> tuple[Self, Callable[[], np.ndarray]]:
        """`taken` is for a table of items or users, and has the column of their ids, if there is one."""
        _refuse_repeats(table.names)
        selection = select(table, taken or (), options, is_sample=True)
        columns = selection.columns
        if not columns:
            need = "contexts must be a sample in which some column varies" if taken is None else "no feature varies"
            raise ValueError(f"{need}. {' '.join(selection.notes)}")
        for caution in selection.cautions:
            warn_outside(caution, DataWarning)
        encoder = Encoder.fitted(columns, selection.vectors, options.missing)
        encoded = partial(encoder.matrix, columns, len(table.frame))
        kernel = KernelMap.fitted(encoded()) if has_map else None
        notes = [*table.notes, *selection.notes, *([kernel.summary] if kernel else [])]
        summary = " ".join([f"Features: {checks.listing(encoder.sources, 50)}.", *notes])
        fitted = cls(encoder, kernel, summary, len(table.names))
        return fitted, lambda: kernel.transform(encoded(), intercept=True) if kernel else encoded(intercept=True)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        encoder = Encoder.from_json(header["encoder"], header.get("vectors"))
        kernel = KernelMap.restored(arrays, encoder.width) if header["has_map"] else None
        return cls(encoder, kernel, header["summary"], header["columns"])

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {
            "encoder": self.encoder.to_json(),
            "vectors": self.encoder.vectors,
            "has_map": self.kernel is not None,
            "summary": self.summary,
            "columns": self.columns,
        }
        return header, self.kernel.arrays() if self.kernel else {}

    def summary_of(self, kind: str) -> str:
        """Where there are several tables, as in "Item features: …"."""
        return f"{kind} {self.summary[0].lower()}{self.summary[1:]}"

    @cached_property
    def labels(self) -> list[str]:
        return [*(self.kernel or self.encoder).labels, "(intercept)"]

    def one(self, context: Any) -> np.ndarray:
        """With the shape (1, size), which suits an agent with any number of blocks."""
        if type(context) is not dict:
            context = _as_row(context)
        if type(context) is not dict and not isinstance(context, Mapping):  # The first test is far quicker.
            vectors = self.many(context)[1]
            if len(vectors) != 1:
                raise ValueError(f"a context is one row, got {len(vectors):,}. For more, use choose_many or learn_many")
            return vectors
        self.surprises.count(1)
        row = self.encoder.transform_one(context, self.surprises.notice)
        vector = np.empty((1, len(self.labels)))
        vector[0, :-1] = self.kernel.apply(row[None])[0] if self.kernel else row
        vector[0, -1] = 1.0
        return vector

    def many(self, rows: Any) -> tuple[pd.Index, np.ndarray]:
        if isinstance(rows, Encoded):
            return pd.RangeIndex(len(rows.vectors)), self._checked(rows.vectors)
        frame = self._frame(rows)
        _refuse_repeats([str(name) for name in frame.columns])
        if (
            frame.size
            and frame.columns.equals(pd.RangeIndex(frame.shape[1]))
            and self.columns not in (0, frame.shape[1])
        ):
            raise ValueError(
                f"a context without names must have the sample's {self.columns} columns, got {frame.shape[1]}"
            )
        if not len(frame):
            return frame.index, np.empty((0, len(self.labels)))
        self.surprises.count(len(frame))
        vectors = self.encoder.transform(frame, not self.kernel, self.surprises.notice)
        return frame.index, self.kernel.transform(vectors, intercept=True) if self.kernel else vectors

    def _frame(self, rows: Any) -> pd.DataFrame:
        rows = _as_row(rows)
        if isinstance(rows, Mapping):
            if not self._holds_columns(rows):
                return self._frame([rows])
            used = {name: cells for name, cells in rows.items() if str(name) in self.encoder.sources}
            return _as_frame(used or rows)
        if isinstance(rows, list | tuple) and all(isinstance(_as_row(row), Mapping) for row in rows):
            rows = [self.encoder.flags | dict(_as_row(row)) for row in rows]
            frame = pd.DataFrame(rows)
            for at, row in enumerate(rows):
                if len(row) < frame.shape[1]:  # The frame would hide a key that it lacks.
                    with checks.in_row(at):
                        self.encoder.cells_of(row)
            return frame
        return _as_frame(rows)

    def _holds_columns(self, named: Mapping[Any, Any]) -> bool:
        """A dict is one context, unless it has a list for a feature that takes one cell."""
        if not self.encoder.features:
            return bool(named) and all(map(is_list_like, named.values()))
        for name, cells in named.items():
            if str(name) in self.encoder.vectors:
                if is_list_like(cells) and embeddings.vector_of(cells) is None:
                    return True
            elif is_list_like(cells) and str(name) in self.encoder.sources and str(name) not in self._lists:
                return True
        return False

    @cached_property
    def _lists(self) -> set[str]:
        """The features whose levels are whole lists, such as of tags."""
        return {one.name for one in self.encoder.features if any(level.startswith("['") for level in one.levels)}

    def _checked(self, vectors: np.ndarray) -> np.ndarray:
        if vectors.shape[1:] != (len(self.labels),) or (vectors[:, -1] != 1).any():
            raise ValueError("these contexts have no column names, and are not what the bandit's encode gives")
        return vectors


def _as_row(context: Any) -> Any:
    """A mapping, if this is one context with names."""
    if context is None:
        return {}
    if isinstance(context, pd.Series):
        _refuse_repeats(list(map(str, context.index)))
        return context.to_dict()
    if hasattr(type(context), "_asdict") and not isinstance(context, Encoded):
        return context._asdict()
    return vars(context) if dataclasses.is_dataclass(context) and hasattr(context, "__dict__") else context


def _as_frame(rows: Any) -> pd.DataFrame:
    """A DataFrame, from another frame, a list of dicts, a dict of columns or an array."""
    rows = as_pandas(rows)
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, Mapping):
        if not any(map(is_list_like, rows.values())):
            return pd.DataFrame([rows])
        is_matrix = {name: isinstance(cells, np.ndarray) and cells.ndim == 2 for name, cells in rows.items()}
        return pd.DataFrame({name: list(cells) if is_matrix[name] else cells for name, cells in rows.items()})
    if not isinstance(rows, list | tuple | np.ndarray):
        raise ValueError(f"a context must be a dict, a Series or a DataFrame, got {brief(rows)}")
    if not isinstance(rows, np.ndarray) and all(isinstance(_as_row(row), Mapping) for row in rows):
        return pd.DataFrame([dict(_as_row(row)) for row in rows])
    return pd.DataFrame(rows if np.ndim(rows) != 1 or getattr(getattr(rows, "dtype", None), "names", None) else [rows])


def _refuse_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"there are two columns {brief(next(name for name in names if names.count(name) > 1))}")
