"""Warn of the mistakes that are easily made in serving with a bare `Bandit`. A `Service` makes none of them."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.agent.player import Player
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

AGAIN_AND_AGAIN = 5
MOST_FITTED = 100  # The latest logs that are remembered.


def note_seeded_load(source: object, arms: list[Any], player: Player) -> None:
    """A worker that loads one seeded state for every request always makes the same draw."""
    if not player.policy.normals(player.sets):  # It makes no draws.
        return
    pending, generators = player.normals.state()
    stream = repr((arms[:9], len(pending), generators))
    if next(_loads(str(source), stream)) == AGAIN_AND_AGAIN:
        warn_outside(
            f"the same seeded Bandit has been loaded {AGAIN_AND_AGAIN} times from {source}. Each copy makes the same "
            "draws, so it does not explore, and its probabilities are false. For real traffic, leave out the seed, or "
            "call reseed() once and save it again",
            DataWarning,
        )


class Files:
    """How each file was when a bandit last loaded or saved it."""

    def __init__(self) -> None:
        self.states: dict[Path, tuple[int, ...]] = {}

    def note(self, path: Path) -> None:
        self.states[path.resolve()] = _state_of(path)

    def warn_if_changed(self, path: Path) -> None:
        """If two processes load, learn and save, the second's file lacks what the first has learnt."""
        known = self.states.get(path.resolve())
        if known and _state_of(path) not in (known, ()):
            warn_outside(
                f"{path} has been written by another bandit since this one loaded or saved it, and saving replaces "
                "what that one learnt. Let one process learn and save, or use a Service",
                DataWarning,
            )


def _state_of(path: Path) -> tuple[int, ...]:
    try:
        state = path.stat()
    except OSError:
        return ()
    return state.st_ino, state.st_mtime_ns, state.st_size


def after_fitting(fitted: list[tuple[int, str]], log: Any) -> list[tuple[int, str]]:
    """The record of the logs that were learnt, with this one. Warn if it starts with the whole of an earlier one."""
    columns = [pd.Series(np.array(list(map(str, log.arms)), object)[log.actions]), pd.Series(log.rewards)]
    if log.cells is not None and len(log.cells) == len(log):
        columns += [cells for _, cells in log.cells.items()]
    rows = sum(pd.util.hash_pandas_object(cells, index=False).to_numpy() for cells in columns)

    def digest(length: int) -> str:
        return hashlib.sha256(np.asarray(rows)[:length].tobytes()).hexdigest()[:16]

    again = max((length for length, earlier in fitted if length <= len(log) and digest(length) == earlier), default=0)
    if again:
        message = f"the bandit has already learnt {again:,} of this log's {len(log):,} rounds, so they will count twice"
        warn_outside(message, DataWarning)
    return [*fitted, (len(log), digest(len(log)))][-MOST_FITTED:]


@lru_cache(maxsize=256)
def _loads(source: str, stream: str) -> Iterator[int]:
    return count(1)
