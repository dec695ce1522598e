"""Levels, tags and bands of far numbers that first appear after the sample. Each gets a flag of its own.

Such a flag is not centred, so it is 0 in every earlier row. A model therefore keeps all that it has learnt.

When there is no room, a level that recurs takes over the flag of one that has not. It inherits that one's few rewards,
which its own soon outweigh. So junk cannot use up the room, and no model has to lose a feature.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_tables.columns.cells import distinct_words
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.feature import RARE_COUNT, Feature, fingerprint

MOST_LATE = 100  # In each column.
LONGEST_LEVEL = 1000  # In characters. A model keeps the name of each.
RECURRING = RARE_COUNT  # With this many rewards, a level keeps its flag for good, or may take over another's.
BAND_REWARDS = 100  # Before a band gets a flag. A long tail has many rare ones, which would only be noise.
MOST_WAITING = 2000  # Levels with no flag whose rewards are counted. The one that was met longest ago is forgotten.


class Level(NamedTuple):
    column: str
    name: str

    @property
    def mark(self) -> int:
        return fingerprint(f"{self.column}={self.name}")


@dataclass(frozen=True)
class Late:
    levels: tuple[Level, ...] = ()  # In the order in which they came.
    rewards: tuple[int, ...] = ()  # How many each has had, up to RECURRING.
    waiting: dict[int, int] = field(default_factory=dict)  # The same for levels with no flag, by their fingerprints.

    @classmethod
    def restored(cls, header: Mapping[str, Any]) -> Self:
        """An earlier release did not count the rewards, so its levels keep their flags."""
        levels = tuple(Level(*level) for level in header.get("late", ()))
        rewards = tuple(map(int, header.get("late_rewards", [RECURRING] * len(levels))))
        if len(rewards) != len(levels):
            raise ValueError("its late levels do not fit their counts")
        return cls(levels, rewards, {int(mark): int(count) for mark, count in header.get("late_waiting", ())})

    def stored(self) -> dict[str, Any]:
        return {"late": self.levels, "late_rewards": self.rewards, "late_waiting": list(self.waiting.items())}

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
        for level, rows in _sightings(encoder, frame):
            if level in self.places:
                flags[rows, self.places[level]] = 1.0
        return flags

    def is_settled(self, level: Level) -> bool:
        return level in self.places and self.rewards[self.places[level]] >= RECURRING

    def without(self, erased: Set[Level]) -> "Late":
        """Their flags stay, with no name, and are the first to be taken over."""
        levels, rewards = list(self.levels), list(self.rewards)
        for place in (self.places[level] for level in erased if level in self.places):
            levels[place], rewards[place] = levels[place]._replace(name=f"(erased {place})"), 0
        marks = {level.mark for level in erased}
        return Late(tuple(levels), tuple(rewards), {mark: n for mark, n in self.waiting.items() if mark not in marks})

    def after(self, met: Mapping[Level, int], room: int, of_numbers: Set[str]) -> "Late":
        """The levels after each of these has had so many more rewards. There is `room` for so many more flags.

        The levels of the columns `of_numbers` are bands.
        """
        levels, rewards, waiting = list(self.levels), list(self.rewards), dict(self.waiting)
        counts = self.counts.copy()
        for level, count in met.items():
            if level in self.places:
                rewards[self.places[level]] = min(rewards[self.places[level]] + count, RECURRING)

        for level, count in met.items():
            if level in self.places:
                continue
            mark = level.mark
            count += waiting.pop(mark, 0)
            if level.column in of_numbers and count < BAND_REWARDS:
                waiting[mark] = count
                continue
            count = min(count, RECURRING)
            is_column_full = counts[level.column] >= MOST_LATE
            if not is_column_full and len(levels) < len(self.levels) + room:
                levels.append(level)
                rewards.append(count)
                counts[level.column] += 1
            elif count < RECURRING:
                waiting[mark] = count
            elif (place := _rarest(levels, rewards, level.column if is_column_full else None)) is not None:
                counts[levels[place].column] -= 1
                counts[level.column] += 1
                levels[place], rewards[place] = level, count
        if len(waiting) > MOST_WAITING:
            waiting = dict(list(waiting.items())[-MOST_WAITING:])
        return Late(tuple(levels), tuple(rewards), waiting)


def _rarest(levels: list[Level], rewards: list[int], column: str | None) -> int | None:
    """The place of the level with the fewest rewards, in this column or in any, unless all have recurred."""
    rare = [
        place for place, level in enumerate(levels) if rewards[place] < RECURRING and column in (None, level.column)
    ]
    return min(rare, key=rewards.__getitem__, default=None)


def unseen_in_one(encoder: Encoder, row: Mapping[Any, Any]) -> list[Level]:
    """The levels of one row that the sample never had."""
    if type(row) is not dict or not row.keys() >= encoder.with_levels.keys():
        row = encoder.named(row)
    rules = encoder.with_levels.items()
    return [Level(name, level) for name, rule in rules for level in rule.unseen_in(row.get(name))]


def unseen_in(encoder: Encoder, frame: pd.DataFrame) -> Counter[Level]:
    """The same for many rows, with how many have each, in the order in which they would be met one by one."""
    found = Counter[Level]()
    for level, rows in sorted(_sightings(encoder, frame), key=lambda sighting: sighting[1][0]):
        found[level] += len(rows)
    return found


def _sightings(encoder: Encoder, frame: pd.DataFrame) -> Iterator[tuple[Level, np.ndarray]]:
    """Each unseen level of each different cell, with the rows that have that cell."""
    for label, cells in frame.items():
        if rule := encoder.with_levels.get(str(label)):
            if isinstance(rule, Feature) and rule.kind == "numbers":
                different, places = _far_numbers(rule, cells)
            else:
                different, places = distinct_words(cells)
            unseen = list(map(rule.unseen_in, different))
            if any(unseen):
                rows_by_cell = np.split(places.argsort(kind="stable"), np.bincount(places).cumsum()[:-1])
                for names, rows in zip(unseen, rows_by_cell, strict=True):
                    yield from ((Level(rule.name, name), rows) for name in names)


def _far_numbers(feature: Feature, cells: pd.Series) -> tuple[list[Any], np.ndarray]:
    """Like `distinct_words`, with None for all the numbers that are not far."""
    numbers = feature.code(cells.set_axis(pd.RangeIndex(len(cells), name="row")))
    low, high = feature.usual
    is_far = (numbers < low) | (numbers > high)
    places = is_far * is_far.cumsum()
    return [None, *numbers[is_far].tolist()], places
