"""The latest rows, from which the curves are refitted."""

from typing import NamedTuple, Self

import numpy as np

from bandit_agents.agent.state import Sources, Stateful

MOST_ROWS = 10_000
MOST_VALUES = 4_000_000  # In one run's rows. Wide rows are fewer.
MOST_COPIES = 3  # Of one decision's row. A context with more is many people's, and the other copies stay.
GONE = -1  # The block of a row that no longer counts.


class Recent(NamedTuple):
    """One run's rows, oldest first."""

    blocks: np.ndarray
    features: np.ndarray
    rewards: np.ndarray
    lines: np.ndarray  # What the line predicted for each, before it had learnt it.


def moved(blocks: np.ndarray, sources: Sources) -> np.ndarray:
    """These blocks after a change of arms. One that was removed is GONE."""
    places = np.full(max(blocks.max(initial=0), len(sources)) + 2, GONE, blocks.dtype)  # GONE itself takes the last.
    for place, source in enumerate(sources):
        if source is not None:
            places[source] = place
    return places[blocks]


def are_copies(kept: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Which of the rows along the last axis start with this one."""
    return np.isclose(kept[..., : len(row)], row, rtol=0, atol=1e-9).all(axis=-1)


class Rows(Stateful):
    """Round t is in place t modulo `most`. Each array has an axis of places, which grows, and then one of runs."""

    saved = {"count": "count", "blocks": "blocks", "features": "features", "rewards": "rewards", "lines": "lines"}

    def __init__(self, runs: int, arms: int, size: int, limit: int | None = None) -> None:
        self.arms = arms
        self.most = min(limit or MOST_ROWS, MOST_VALUES // size)
        self.count = 0
        self.blocks = np.zeros((0, runs), np.int64)
        self.features = np.zeros((0, runs, size))
        self.rewards = np.zeros((0, runs))
        self.lines = np.zeros((0, runs))

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, lines: np.ndarray) -> None:
        place = self.count % self.most
        if place == len(self.blocks):
            self._grow(min(max(place // 2, 32), self.most - place))
        self.blocks[place] = blocks
        self.features[place] = features
        self.rewards[place] = rewards
        self.lines[place] = lines
        self.count += 1

    def sample(self, run: int, latest: float) -> Recent:
        """A copy of the rows of this many latest rounds."""
        places = np.arange(self.count - int(min(self.count, self.most, latest)), self.count) % self.most
        places = places[self.blocks[places, run] != GONE]
        return Recent(*(getattr(self, name)[places, run] for name in Recent._fields))

    def erase(self, rows: np.ndarray) -> None:
        for row in rows:
            copies = tuple(axis[:MOST_COPIES] for axis in are_copies(self.features, row).nonzero())
            self.blocks[copies] = GONE
            self.features[copies] = self.rewards[copies] = self.lines[copies] = 0.0

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        self.restore(old.state() | {"blocks": moved(old.blocks, sources)}, self.version)

    def after_restore(self) -> None:
        lengths = {len(getattr(self, name)) for name in Recent._fields}
        is_whole = len(lengths) == 1 and 0 <= min(self.count, self.most) <= min(lengths)
        if not is_whole or ((self.blocks < GONE) | (self.blocks >= self.arms)).any():
            raise ValueError("its rows do not fit each other")

    def _grow(self, places: int) -> None:
        for name in Recent._fields:
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.zeros((places, *old.shape[1:]), old.dtype)]))
