"""Catch the mistakes that are easily made in serving with a bare `Bandit`. A `Service` makes none of them."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.agent.player import Player
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

AGAIN_AND_AGAIN = 5
MOST_FITTED = 100  # The latest logs that are remembered.
FEWEST_TO_RECOGNISE = 30  # A shorter log may be the start of another by chance.


def note_seeded_load(source: object, arms: list[Any], player: Player) -> None:
    """A worker that loads one seeded state for every request always makes the same draw."""
    pending, generators = player.normals.state()
    stream = repr((arms[:9], pending.size, generators))
    if next(_loads(str(source), stream)) == AGAIN_AND_AGAIN and _draws(player):
        warn_outside(
            f"the same seeded Bandit has been loaded {AGAIN_AND_AGAIN} times from {source}. Each copy makes the same "
            "draws, so it does not explore, and its probabilities are false. For real traffic, leave out the seed, or "
            "call reseed() once and save it again",
            DataWarning,
        )


def after_fitting(fitted: list[tuple[int, str]], log: Any) -> tuple[int, list[tuple[int, str]]]:
    """How many of a log's first rounds are the whole of one that was `fitted`; and that record, with this log."""
    columns = [pd.Series(np.array(list(map(str, log.arms)), object)[log.actions]), pd.Series(log.rewards)]
    if log.cells is not None and len(log.cells) == len(log):
        columns += [cells for _, cells in log.cells.items()]
    rows = sum(pd.util.hash_pandas_object(cells, index=False).to_numpy() for cells in columns)

    def digest(length: int) -> str:
        return hashlib.sha256(np.asarray(rows)[:length].tobytes()).hexdigest()[:16]

    known = (length for length, mark in fitted if FEWEST_TO_RECOGNISE <= length <= len(log) and digest(length) == mark)
    return max(known, default=0), [*fitted, (len(log), digest(len(log)))][-MOST_FITTED:]


@lru_cache(maxsize=256)
def _loads(source: str, stream: str) -> Iterator[int]:
    return count(1)


def _draws(player: Player) -> bool:
    """Whether a decision takes anything from its stream."""
    reader = player.finite_reader("a Bandit")
    sets, _ = player.look(reader.read_offer(np.ones((1, reader.context_size)), None))
    taken = []

    def draw(shape: int | tuple[int, ...] | None = None) -> np.ndarray:
        taken.append(shape)
        return np.zeros(np.append(1, player.policy.normals(sets) if shape is None else shape))

    lots = player.seat.lots.copy()
    player.policy.propose(sets, draw)
    player.seat.lots[:] = lots
    return bool(taken)
