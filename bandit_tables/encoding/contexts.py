"""Contexts with named columns, as the vectors that an agent takes, with a warning if they are unlike the sample."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.columns.cells import look_alikes
from bandit_tables.columns.spellings import spelt
from bandit_tables.encoding import late
from bandit_tables.encoding.encoder import Encoder, Worded
from bandit_tables.encoding.feature import Coded, Feature
from bandit_tables.encoding.feature_map import KernelMap, is_mapped
from bandit_tables.encoding.forms import Encoded, as_frame, as_row, frame_of, refuse_repeats
from bandit_tables.encoding.late import LONGEST_LEVEL, MOST_LATE, RECURRING, Late, Level
from bandit_tables.encoding.selection import select
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import opened
from bandit_tables.table import Table

WINDOW = 1000  # Rows. The count then starts again, or a long good past would hide a column that has just broken.
WILD_PART = 3.0  # Times its limit. Among an embedding's hundreds of parts, some pass theirs by chance.
LUCK = 1.5  # By how many times the root of their number rows must pass one half. Ten in a row just do.


class Surprises:
    """Threads may lose a count here, which only delays a warning."""

    def __init__(self) -> None:
        self.rows = 0
        self.unseen = Counter[str]()
        self.warned: set[str] = set()

    def count(self, rows: int) -> None:
        if self.rows >= WINDOW:
            self.rows = 0
            self.unseen = Counter()
        self.rows += rows

    def notice(self, feature: Feature, cells: Sequence[Any]) -> None:
        name = brief(feature.name)
        shown = brief(spelt(cells[0]))
        if feature.kind == "numbers":
            low, high = feature.usual
            is_part = feature.name.endswith("]")
            if is_part and max(abs(feature.code_of(cell)) for cell in cells) < WILD_PART * max(-low, high):
                return
            fate = "are held there" if is_part else "are learnt in bands, if they recur"
            self.warn(
                feature.name.partition("[")[0],  # An embedding is one column.
                f"{shown} in column {name} is far outside the sample's range, so numbers that are not between "
                f"{low:.6g} and {high:.6g} {fate}. If it marks a missing value, name it in missing",
            )
            return
        self.unseen[feature.name] += len(cells)
        if self.unseen[feature.name] > self.rows * (1 + feature.rare_share) / 2 + LUCK * math.sqrt(self.rows):
            known = listing(map(brief, feature.levels or [feature.filling]))
            self.warn(feature.name, f"most values of column {name}, such as {shown}, are not the sample's: {known}")

    def warn(self, topic: str, message: str) -> None:
        """Only the first warning on each topic is given."""
        if topic not in self.warned:
            self.warned.add(topic)
            warn_outside(message, DataWarning)


@dataclass(frozen=True)
class Sample:
    """The rows that an encoding was fitted on. They are encoded when they are asked for, since that takes memory."""

    encoding: "Contexts"
    columns: Sequence[Coded | Worded]
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, places: np.ndarray | slice) -> np.ndarray:
        """The vectors of these rows."""
        encoder, kernel = self.encoding.encoder, self.encoding.kernel
        places = np.arange(self.rows)[places]
        encoded = encoder.matrix([column.at(places) for column in self.columns], len(places), not kernel)
        return kernel.transform(encoded, intercept=True) if kernel else encoded


@dataclass(frozen=True)
class Contexts:
    """A vector has the encoded columns, then the flags of the late levels, and last a 1 for the intercept."""

    encoder: Encoder
    kernel: KernelMap | None
    summary: str
    columns: int = 0  # Of the sample, used or not.
    late: Late = field(default_factory=Late)
    takes_new_levels: bool = True  # Unless its model cannot gain a feature.
    surprises: Surprises = field(default_factory=Surprises)

    @classmethod
    def fitted(cls, sample: object, options: ReadingOptions, feature_map: object, shares_text: bool = False) -> Sample:
        """The encoding for a sample of contexts. With `shares_text`, a column in `text` may be another table's."""
        has_map = is_mapped(feature_map)
        if sample is None:
            if has_map:
                raise ValueError("a feature_map is fitted on a sample of rows, so pass contexts")
            if options.text and not shares_text:
                raise ValueError("text names columns of contexts or of arm_features, so pass one of those")
            return Sample(cls(Encoder(()), None, "No context."), (), 1)
        sample = as_pandas(sample)
        if not isinstance(sample, str | os.PathLike):
            sample = sample.to_frame() if isinstance(sample, pd.Series) else as_frame(sample)
        with opened(sample, options) as (_, table):
            return cls.of_table(table, options.for_table(table.has) if shares_text else options, has_map)

    @classmethod
    def of_table(
        cls, table: Table, options: ReadingOptions, has_map: bool = False, taken: Sequence[int] | None = None
    ) -> Sample:
        """`taken` is for a table of items or users, and has the column of their ids, if there is one."""
        refuse_repeats(table.names)
        selection = select(table, taken or (), options, is_sample=True)
        columns = selection.columns
        if not columns:
            need = "contexts must be a sample in which some column varies" if taken is None else "no feature varies"
            raise ValueError(f"{need}. {' '.join(selection.notes)}")
        for caution in selection.cautions:
            warn_outside(caution, DataWarning)
        missing = table.for_cells(options).missing
        constants = tuple(Feature.constant(column, missing) for column in selection.constants)
        encoder = replace(Encoder.fitted(columns, selection.vectors, missing), constants=constants)
        encoder.check_size(len(table.frame))
        kernel = KernelMap.fitted(encoder.matrix(columns, len(table.frame))) if has_map else None
        notes = [*table.notes, *selection.notes, *([kernel.summary] if kernel else [])]
        summary = " ".join([f"Features: {listing(encoder.sources, 50)}.", *notes])
        return Sample(cls(encoder, kernel, summary, len(table.names)), columns, len(table.frame))

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        encoder = Encoder.restored(header, arrays)
        kernel = KernelMap.restored(arrays, encoder.width) if header["has_map"] else None
        takes_new_levels = bool(header.get("takes_new_levels", True))
        return cls(encoder, kernel, header["summary"], header["columns"], Late.restored(header), takes_new_levels)

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header, arrays = self.encoder.stored()
        header |= {
            "has_map": self.kernel is not None,
            "summary": self.summary,
            "columns": self.columns,
            **self.late.stored(),
            "takes_new_levels": self.takes_new_levels,
        }
        return header, arrays | (self.kernel.arrays() if self.kernel else {})

    @property
    def whole_summary(self) -> str:
        """With the levels that have come since the sample."""
        late_labels = self.labels[-1 - len(self.late.levels) : -1]
        return f"{self.summary} Added later: {listing(late_labels)}." if late_labels else self.summary

    def summary_of(self, kind: str) -> str:
        """Where there are several tables, as in "Item features: …"."""
        return f"{kind} {self.summary[0].lower()}{self.whole_summary[1:]}"

    @property
    def used(self) -> list[str]:
        """The columns behind the entries of a vector."""
        return list(self.encoder.sources | dict.fromkeys(level.column for level in self.late.levels))

    @cached_property
    def labels(self) -> list[str]:
        late_labels = [f"{level.column}={level.name}" for level in self.late.levels]
        return [*(self.kernel or self.encoder).labels, *late_labels, "(intercept)"]

    @property
    def source_of_each(self) -> list[str]:
        """The column behind each entry of a vector but its last. It is empty if a kernel mixes them."""
        return [] if self.kernel else [*self.encoder.source_of_each, *(level.column for level in self.late.levels)]

    @checks.refusing_unreadable
    def one(self, context: object, is_watched: bool = True) -> np.ndarray:
        """With the shape (1, size), which suits an agent with any number of blocks. A watched context may warn."""
        if type(context) is not dict:
            context = as_row(context)
        if type(context) is not dict and not isinstance(context, Mapping):  # The first test is far quicker.
            vectors = self.many(context)[1]
            _check_is_one(len(vectors))
            return vectors
        if not self.encoder.sources:
            _refuse_cells([name for name, cell in context.items() if cell is not None])
        self.surprises.count(1 if is_watched else 0)
        row = self.encoder.encode(self.encoder.codes_of_one(context, self._notice if is_watched else None))
        if self.kernel:
            row = self.kernel.apply(row[None])[0]
        vector = np.empty((1, len(self.labels)))
        vector[0, -1] = 1.0
        vector[0, : len(row)] = row
        if self.late.levels:
            vector[0, len(row) : -1] = self.late.flags_of_one(self.encoder, context)
        return vector

    @checks.refusing_unreadable
    def many(self, rows: object, is_watched: bool = True) -> tuple[pd.Index, np.ndarray]:
        if isinstance(rows, Encoded):
            return pd.RangeIndex(len(rows.vectors)), self._checked(rows.vectors)
        frame = self.frame(rows)
        if not self.encoder.sources:
            _refuse_cells(frame.columns[frame.notna().any()].tolist())
        if not len(frame):
            return frame.index, np.empty((0, len(self.labels)))
        self.surprises.count(len(frame) if is_watched else 0)
        vectors = self.encoder.transform(frame, not self.kernel, self._notice if is_watched else None)
        if self.kernel:
            vectors = self.kernel.transform(vectors, intercept=True)
        if self.late.levels:
            vectors = np.hstack([vectors[:, :-1], self.late.flags(self.encoder, frame), vectors[:, -1:]])
        return frame.index, vectors

    def row(self, context: object) -> Mapping[Any, Any]:
        """One context by name, in whichever form it came."""
        if type(context) is dict:  # The usual case, and far quicker to tell.
            return context
        context = as_row(context)
        if isinstance(context, Mapping):
            return context
        frame = self.frame(context)
        _check_is_one(len(frame))
        return {name: cells.iloc[0] for name, cells in frame.items()}

    def readable(self, context: Mapping[str, Any]) -> dict[str, Any]:
        """A context that was meant for another encoding. A column that it lacks, or has in another kind, is missing."""
        blank: dict[str, Any] = dict.fromkeys(self.encoder.watched)
        cells = {name: cell for name, cell in context.items() if name in blank}
        if self._can_read(blank | cells):
            return blank | cells
        for name, cell in cells.items():
            if self._can_read(blank | {name: cell}):
                blank[name] = cell
            else:
                message = f"column {brief(name)} had values of another kind for an earlier model. They count as missing"
                self.surprises.warn(f"the kind of {name}", message)
        return blank

    @checks.refusing_unreadable
    def unseen_in(self, contexts: object, is_one: bool) -> dict[Level, int]:
        """The levels of one context, or of many, that have no feature for good, and how many rows have each."""
        if not (self.takes_new_levels and self.encoder.with_levels) or isinstance(contexts, Encoded):
            return {}
        if is_one:
            unseen = dict.fromkeys(late.unseen_in_one(self.encoder, self.row(contexts)), 1)
        else:
            unseen = late.unseen_in(self.encoder, self.frame(contexts))
        return {level: rows for level, rows in unseen.items() if not self.late.is_settled(level)}

    def with_levels(self, unseen: Mapping[Level, int], room: int) -> Self:
        """The encoding that has met these levels so often. `room` is how many more flags the model can take."""
        for column, name in unseen:
            if len(name) > LONGEST_LEVEL:
                self.surprises.warn(
                    f"the length of {column}",
                    f"{brief(name)} in column {brief(column)} is new, and is not learnt, since it has over "
                    f"{LONGEST_LEVEL:,} characters. If the column is free text, name it in text",
                )
        unseen = {level: rows for level, rows in unseen.items() if len(level.name) <= LONGEST_LEVEL}
        of_numbers = self.encoder.with_bands
        levels = self.late.after(unseen, room, of_numbers)
        left_out = [level for level in unseen if level not in levels.places]
        for column, name in (level for level in left_out if level.column not in of_numbers or not room):
            self.surprises.warn(
                f"the limit of {column}",
                f"{brief(name)} in column {brief(column)} is new, and is not learnt for want of room. A column may "
                f"gain {MOST_LATE} categories, or fewer in a large bandit. One with {RECURRING} rewards takes the "
                "place of one with fewer. For more, make a new Bandit from a fuller sample",
            )
        taken = [level for level in unseen if level in levels.places and level not in self.late.places]
        for column, name in taken:
            alike = look_alikes((*self.encoder.with_levels[column].levels, name))
            if name in alike:
                names = listing(map(brief, alike))
                self.surprises.warn(column, f"{names} in column {brief(column)} look alike but are kept apart")
        return self if levels == self.late else replace(self, late=levels)

    def closed(self, level: Level, reason: Exception) -> Self:
        """The encoding that takes no new levels, since its model could not take this one."""
        warn_outside(
            f"{brief(level.name)} in column {brief(level.column)} is new, and is not learnt: {reason}", DataWarning
        )
        return replace(self, takes_new_levels=False)

    @checks.refusing_unreadable
    def frame(self, rows: object) -> pd.DataFrame:
        """Many contexts by name, in whichever form they came."""
        frame = frame_of(rows, self.encoder)
        refuse_repeats([str(name) for name in frame.columns])
        is_nameless = frame.size and frame.columns.equals(pd.RangeIndex(frame.shape[1]))
        if is_nameless and self.columns not in (0, frame.shape[1]):
            raise ValueError(
                f"a context without names must have the sample's {self.columns} columns, got {frame.shape[1]}"
            )
        return frame

    def _can_read(self, context: dict[str, Any]) -> bool:
        try:
            self.encoder.codes_of_one(context)
            late.unseen_in_one(self.encoder, context)
        except ValueError:
            return False
        return True

    def _notice(self, feature: Feature, cells: Sequence[Any]) -> None:
        """A level that has been added is no surprise."""
        if self.late.counts[feature.name]:
            added = {level.name for level in self.late.levels if level.column == feature.name}
            cells = [cell for cell in cells if added.isdisjoint(feature.unseen_in(cell))]
        if len(cells):
            self.surprises.notice(feature, cells)

    def _checked(self, vectors: np.ndarray) -> np.ndarray:
        """Vectors from before a level was added get a 0 for it."""
        absent = len(self.labels) - vectors.shape[-1]
        if vectors.ndim != 2 or not 0 <= absent <= len(self.late.levels) or (vectors[:, -1] != 1).any():
            raise ValueError("these contexts have no column names, and are not what the bandit's encode gives")
        return np.insert(vectors, [-1] * absent, 0.0, axis=1) if absent else vectors


def _refuse_cells(columns: list[Any]) -> None:
    """For a bandit that was made with no sample."""
    if columns:
        raise ValueError(
            f"this bandit has no contexts, so it could learn nothing from {listing(map(brief, columns))}. "
            "Make it with a sample of rows, as in Bandit(arms, contexts=rows), or pass no context"
        )


def _check_is_one(rows: int) -> None:
    if rows != 1:
        raise ValueError(f"a context is one row, got {rows:,}. For more, use choose_many or learn_many")
