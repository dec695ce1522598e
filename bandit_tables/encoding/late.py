"""Levels and tags that first appear after the sample. Each gets a flag of its own.

Such a flag is not centred, so it is 0 in every earlier row. A model therefore keeps all that it has learnt.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_tables.columns.cells import distinct_words
from bandit_tables.encoding.encoder import Encoder

MOST_LATE = 100  # In each column.


class Level(NamedTuple):
    column: str
    name: str


@dataclass(frozen=True)
class Late:
    levels: tuple[Level, ...] = ()  # In the order in which they came.

    @cached_property
    def places(self) -> dict[Level, int]:
        return {level: place for place, level in enumerate(self.levels)}

    @cached_property
    def counts(self) -> Counter[str]:
        """How many each column has."""
        return Counter(level.column for level in self.levels)

    def flags_of_one(self, encoder: Encoder, row: Mapping[Any, Any]) -> np.ndarray:
        flags = np.zeros(len(self.levels))
        flags[[self.places[level] for level in unseen_in_one(encoder, row) if level in self.places]] = 1.0
        return flags

    def flags(self, encoder: Encoder, frame: pd.DataFrame) -> np.ndarray:
        flags = np.zeros((len(frame), len(self.levels)))
        for levels_by_cell, places in _read(encoder, frame):
            by_cell = np.zeros((len(levels_by_cell), len(self.levels)), bool)
            for cell, levels in enumerate(levels_by_cell):
                by_cell[cell, [self.places[level] for level in levels if level in self.places]] = True
            if by_cell.any():
                flags += by_cell[places]
        return flags

    def split(self, unseen: Iterable[Level], room: int) -> tuple[list[Level], list[Level]]:
        """Of these levels, which have no flags yet, those that may have one, and those that are past a limit."""
        taken: list[Level] = []
        refused: list[Level] = []
        counts = self.counts.copy()
        for level in unseen:
            fits = counts[level.column] < MOST_LATE and len(taken) < room
            (taken if fits else refused).append(level)
            counts[level.column] += 1
        return taken, refused


def unseen_in_one(encoder: Encoder, row: Mapping[Any, Any]) -> list[Level]:
    """The levels of one row that the sample never had."""
    if type(row) is not dict or not row.keys() >= encoder.with_levels.keys():
        row = encoder.named(row)
    return [Level(name, level) for name, rule in encoder.with_levels.items() for level in rule.unseen_in(row[name])]


def unseen_in(encoder: Encoder, frame: pd.DataFrame) -> list[Level]:
    """The same for many rows, in the order in which they would be met one by one."""
    sightings = []
    for levels_by_cell, places in _read(encoder, frame):
        if any(levels_by_cell):
            cells, first_rows = np.unique(places, return_index=True)
            sightings += [(row, levels_by_cell[cell]) for cell, row in zip(cells, first_rows.tolist(), strict=True)]
    sightings.sort(key=lambda sighting: sighting[0])
    return list(dict.fromkeys(level for _, levels in sightings for level in levels))


def _read(encoder: Encoder, frame: pd.DataFrame) -> Iterator[tuple[list[list[Level]], np.ndarray]]:
    """For each column: the unseen levels of each of its different cells, and each row's place among those cells."""
    for label, cells in frame.items():
        column = encoder.with_levels.get(str(label))
        if column:
            different, places = distinct_words(cells)
            yield [[Level(column.name, level) for level in column.unseen_in(cell)] for cell in different], places
