"""The arrays behind a log, which grow at their ends, and the limits on what they may hold."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bandit_common import checks
from bandit_common.memory import check_room

MAX_LOGGED_VALUES = 500_000_000  # Of features, and likewise of masks: 4 GB.
MAX_SLOTS = 2_000_000_000  # Actions offered, over all rounds. An audit looks at each several times.


class Outcomes(NamedTuple):
    """What was done in some rounds, and what came of it."""

    actions: np.ndarray
    rewards: np.ndarray
    probabilities: np.ndarray  # NaN where one is not known.


class Buffers:
    """The fields of `Rounds`, and each round's reward and probability. `allowed` is empty until a round has a mask."""

    def __init__(self, size: int) -> None:
        self._buffers = {
            "rows": np.empty((0, size)),
            "row_starts": np.zeros(1, np.int64),
            "slot_starts": np.zeros(1, np.int64),
            "allowed": np.empty(0, bool),
            "actions": np.empty(0, np.int64),
            "rewards": np.empty(0),
            "probabilities": np.empty(0),
        }
        self._lengths = {name: len(buffer) for name, buffer in self._buffers.items()}

    def column(self, name: str) -> np.ndarray:
        return self._buffers[name][: self._lengths[name]]

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: self.column(name) for name in self._buffers}

    @property
    def slots(self) -> int:
        return int(self.column("slot_starts")[-1])

    def append(self, features: np.ndarray, count: int, masks: np.ndarray | None, outcomes: Outcomes) -> None:
        """Add rounds of `count` actions each. `features` has the shape (rounds, rows a round, size)."""
        lengths = self._lengths
        rounds = len(features)
        slots = self.slots + count * rounds
        has_masks = lengths["allowed"] > 0 or not (masks is None or masks.all())
        check_size(self.column("rows").size + features.size, slots, has_masks)
        steps = np.arange(1, rounds + 1)
        parts = {
            "rows": features.reshape(-1, features.shape[2]),
            "row_starts": lengths["rows"] + features.shape[1] * steps,
            "slot_starts": self.slots + count * steps,
            # With the first mask come those of all earlier rounds, which allowed everything.
            "allowed": np.ones(slots - lengths["allowed"] if has_masks else 0, bool),
            **outcomes._asdict(),
        }
        if has_masks and masks is not None:
            parts["allowed"][-masks.size :] = masks.reshape(-1)
        ends = {name: lengths[name] + len(part) for name, part in parts.items()}
        for name, part in parts.items():
            if ends[name] > len(self._buffers[name]):
                self._grow(name, ends[name])
            self._buffers[name][lengths[name] : ends[name]] = part
        self._lengths = ends  # Last, so that a failure above adds nothing.

    def replaced(self, **arrays: np.ndarray) -> "Buffers":
        """A copy to read, with these arrays in place of its own. It shares the others."""
        twin = copy.copy(self)
        twin._buffers = self.arrays() | arrays  # noqa: SLF001
        return twin

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        lengths = self._lengths
        try:
            yield
        except BaseException:
            self._lengths = lengths
            raise

    def restore(
        self, arrays: Mapping[str, np.ndarray], blocks: int | None, is_sphere: bool, shares_rows: bool = False
    ) -> None:
        """Kernels check no bounds, so every index from a file is checked here."""
        stored = {name: np.ascontiguousarray(arrays[name]) for name in self._buffers}
        for name, buffer in self._buffers.items():
            if (stored[name].dtype, stored[name].shape[1:]) != (buffer.dtype, buffer.shape[1:]):
                raise ValueError(f"{name} has the wrong type or shape")
        if not _fit_together(stored, blocks, is_sphere, shares_rows):
            raise ValueError("its arrays do not fit each other")
        checks.finite("rows", stored["rows"])
        checks.finite("rewards", stored["rewards"])
        self._buffers = stored
        self._lengths = {name: len(array) for name, array in stored.items()}

    def _grow(self, name: str, length: int) -> None:
        kept = self.column(name)
        check_room(2 * kept.nbytes / 8, "the log", "Save it, and start another")
        # Pages that nothing has been written to take no memory.
        self._buffers[name] = np.empty((max(length, 2 * len(kept)), *kept.shape[1:]), kept.dtype)
        self._buffers[name][: len(kept)] = kept


def _fit_together(stored: Mapping[str, np.ndarray], blocks: int | None, is_sphere: bool, shares_rows: bool) -> bool:
    row_starts, slot_starts = stored["row_starts"], stored["slot_starts"]
    rows, slots = np.diff(row_starts), np.diff(slot_starts)
    actions = stored["actions"]
    allowed = stored["allowed"]
    probabilities = stored["probabilities"]
    if len({len(part) for part in (rows, slots, actions, stored["rewards"], probabilities)}) > 1:
        return False
    if row_starts[0] != 0 or row_starts[-1] != len(stored["rows"]) or slot_starts[0] != 0:
        return False
    if not ((actions >= 0) & (actions < slots) & (slots <= MAX_SLOTS)).all():
        return False
    if (is_sphere and (slots != 1).any()) or (blocks and (slots != blocks).any()):
        return False
    # A round has a row for each action, or one row that its blocks or items share.
    has_its_rows = rows == 1 if shares_rows else (rows == slots) | ((rows == 1) & bool(blocks))
    if not has_its_rows.all() or ((probabilities <= 0) | (probabilities > 1)).any():
        return False
    return not len(allowed) or bool(len(allowed) == slot_starts[-1] and allowed[slot_starts[:-1] + actions].all())


def check_size(values: int, slots: int, has_masks: bool) -> None:
    if max(values, slots * has_masks) > MAX_LOGGED_VALUES:
        raise ValueError(f"the log would pass the limit of {MAX_LOGGED_VALUES:,} values. Use fewer rounds")
    if slots > MAX_SLOTS:
        raise ValueError(f"the log's rounds times its arms would pass the limit of {MAX_SLOTS:,}. Use fewer rounds")


def is_outside(rewards: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    low, high = limits
    return (rewards < low) | (rewards > high)


def are_no_probabilities(probabilities: np.ndarray) -> np.ndarray:
    return (probabilities < checks.MIN_PROBABILITY) | (probabilities > 1 + 1e-6)  # As in single precision.


def checked_probabilities(value: object, shape: tuple[int, ...]) -> np.ndarray:
    probabilities = checks.finite("probability", value, shape)
    wrong = are_no_probabilities(probabilities)
    if wrong.any():
        raise ValueError(f"probability must be above 0 and at most 1, got {probabilities[wrong][0]:g}")
    return np.minimum(probabilities, 1.0)


def checked_range(value: object) -> tuple[float, float]:
    low, high = checks.finite("reward_range", value, (2,)).tolist()
    if low >= high:
        raise ValueError(f"reward_range must be (least, greatest), got {(low, high)}")
    return low, high
