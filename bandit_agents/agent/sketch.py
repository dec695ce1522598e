"""A sketch of the rounds that have been learnt, by which a log that holds some of them is recognised.

Each stretch of `STRETCH` rounds gives one mark, from its arms and rewards in order. The smallest marks are kept, which
is a random sample of a fixed size. A log's rounds are tried at every offset, so it may be any slice of those.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

STRETCH = 64
MOST_MARKS = 128
# Stretches in which few rounds differ from the one before are alike by chance.
LEAST_CHANGES = 16
BASE = 0x9E3779B97F4A7C15  # Of a polynomial hash, modulo 2⁶⁴.


@dataclass
class RoundsSketch:
    marks: list[int] = field(default_factory=list)
    latest: list[int] = field(default_factory=list)  # The codes of the rounds that fill no stretch yet.

    def add_one(self, arm: Any, reward: float) -> None:
        self.latest.append(_code_of(arm) ^ hash(reward) % 2**32)
        if len(self.latest) == STRETCH:
            self.add([], np.empty(0, np.int64), np.empty(0))

    def add(self, arms: Sequence[Any], actions: np.ndarray, rewards: np.ndarray) -> None:
        """Each of the `actions` is a place among the `arms`."""
        codes = np.concatenate([np.array(self.latest, np.uint64), _codes(arms, actions, rewards)])
        whole = len(codes) - len(codes) % STRETCH
        new = _marks(codes[:whole].reshape(-1, STRETCH))
        self.marks = np.union1d(np.array(self.marks, np.uint64), new)[:MOST_MARKS].tolist()
        self.latest = codes[whole:].tolist()

    def is_in(self, arms: Sequence[Any], actions: np.ndarray, rewards: np.ndarray) -> bool:
        if not self.marks or len(actions) < STRETCH:
            return False
        stretches = np.lib.stride_tricks.sliding_window_view(_codes(arms, actions, rewards), STRETCH)
        found, counts = np.unique(_marks(stretches), return_counts=True)
        return bool(np.isin(np.array(self.marks, np.uint64), found[counts == 1]).any())  # Not a mere pattern.


def _code_of(arm: Any) -> int:
    return zlib.crc32(str(arm).encode(errors="replace"))


def _codes(arms: Sequence[Any], actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    played, places = np.unique(actions, return_inverse=True)
    of_arms = np.array([_code_of(arms[place]) for place in played.tolist()], np.uint64)
    return of_arms[places] ^ np.array([hash(reward) % 2**32 for reward in rewards.tolist()], np.uint64)


def _marks(stretches: np.ndarray) -> np.ndarray:
    marks = np.zeros(len(stretches), np.uint64)
    changes = np.zeros(len(stretches), np.int64)
    for at in range(STRETCH):
        marks = marks * np.uint64(BASE) + stretches[:, at]
        changes += stretches[:, at] != stretches[:, at - 1]
    return marks[changes >= LEAST_CHANGES]
