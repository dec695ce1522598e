"""Contexts with named columns, as the vectors that an agent takes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.checks import brief
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.choices import Choices
from bandit_tables.encoder import Encoder
from bandit_tables.feature_map import KernelMap, is_mapped
from bandit_tables.selection import select
from bandit_tables.sources import opened


@dataclass(frozen=True)
class Contexts:
    """Every vector ends in a 1, which gives each arm an intercept."""

    encoder: Encoder
    kernel: KernelMap | None
    summary: str
    columns: int = 0  # Of the sample, used or not.

    @classmethod
    def fitted(cls, sample: Any, features: Any, feature_map: Any) -> Self:
        has_map = is_mapped(feature_map)
        if sample is None:
            if has_map:
                raise ValueError("a feature_map is fitted on a sample of rows, so pass contexts")
            return cls(Encoder(()), None, "No context.")
        if not isinstance(sample, str | os.PathLike):
            sample = sample.to_frame() if isinstance(sample, pd.Series) else as_frame(sample)
        with opened(sample, choices := Choices.checked(features=features)) as (_, table):
            _refuse_repeats(table.names)
            selection = select(table, (), choices, is_sample=True)
            if not (columns := selection.columns):
                raise ValueError(f"contexts must be a sample in which some column varies. {' '.join(selection.notes)}")
        for caution in selection.cautions:
            warn_outside(caution, DataWarning)
        encoder = Encoder.fitted(columns)
        kernel = KernelMap.fitted(encoder.matrix(columns, len(table.frame))) if has_map else None
        notes = [*table.notes, *selection.notes, *([kernel.summary] if kernel else [])]
        return cls(
            encoder,
            kernel,
            " ".join([f"Features: {checks.listing((one.name for one in columns), 50)}.", *notes]),
            len(table.names),
        )

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        encoder = Encoder.from_json(header["encoder"])
        return cls(
            encoder,
            KernelMap.restored(arrays, encoder.width) if header["has_map"] else None,
            header["summary"],
            header["columns"],
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {
            "encoder": self.encoder.to_json(),
            "has_map": self.kernel is not None,
            "summary": self.summary,
            "columns": self.columns,
        }
        return header, self.kernel.arrays() if self.kernel else {}

    @cached_property
    def labels(self) -> list[str]:
        own = (label for feature in self.encoder.features for label in feature.labels)
        return [*(self.kernel.labels if self.kernel else own), "(intercept)"]

    def one(self, context: Any) -> np.ndarray:
        """With the shape (1, size), which suits an agent with any number of blocks."""
        if isinstance(context, pd.Series):
            context = context.to_dict()
        if context is not None and not isinstance(context, Mapping):
            if len(vectors := self.many(context)[1]) != 1:
                raise ValueError(f"a context is one row, got {len(vectors):,}. For more, use choose_many or learn_many")
            return vectors
        row, vector = self.encoder.transform_one(context or {})[None], np.empty((1, len(self.labels)))
        vector[:, :-1], vector[0, -1] = self.kernel.apply(row) if self.kernel else row, 1.0
        return self._in_range(vector)

    def many(self, rows: Any) -> tuple[pd.Index, np.ndarray]:
        frame = as_frame(rows)
        _refuse_repeats([str(name) for name in frame.columns])
        for at, row in enumerate(rows if isinstance(rows, list | tuple) else ()):
            if isinstance(row, Mapping) and len(row) < frame.shape[1]:  # The frame would hide a key that it lacks.
                with checks.in_row(at):
                    self.encoder.transform_one(row)
        if frame.size and isinstance(frame.columns, pd.RangeIndex) and self.columns not in (0, frame.shape[1]):
            raise ValueError(
                f"a context without names must have the sample's {self.columns} columns, got {frame.shape[1]}"
            )
        if not len(frame):
            return frame.index, np.empty((0, len(self.labels)))
        vectors = self.encoder.transform(frame, intercept=not self.kernel)
        return frame.index, self.kernel.transform(vectors, intercept=True) if self.kernel else self._in_range(vectors)

    def _in_range(self, vectors: np.ndarray) -> np.ndarray:
        if np.abs(vectors).max() > checks.MAX_MAGNITUDE:
            row, column = np.argwhere(np.abs(vectors) > checks.MAX_MAGNITUDE)[0]
            raise ValueError(f"in row {row}, {brief(self.labels[column])} is far outside the range of the sample")
        return vectors


def as_frame(rows: Any) -> pd.DataFrame:
    """From a frame, a list of dicts, a dict of columns or an array. A single context, or None, is one row."""
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, pd.Series):
        rows = rows.to_dict()
    if rows is None or (isinstance(rows, Mapping) and not any(map(pd.api.types.is_list_like, rows.values()))):
        return as_frame([rows])
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping | None) for row in rows):
        return pd.DataFrame([row or {} for row in rows])
    if not isinstance(rows, Mapping | list | tuple | np.ndarray):
        raise ValueError(f"a context must be a dict, a Series or a DataFrame, got {brief(rows)}")
    return pd.DataFrame(rows if isinstance(rows, Mapping) or np.ndim(rows) != 1 else [rows])


def _refuse_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"there are two columns {brief(next(name for name in names if names.count(name) > 1))}")
