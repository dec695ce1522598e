"""The arrays behind a log, which grow at their ends."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from bandit_common import checks
from bandit_common.memory import check_room

MAX_LOGGED_VALUES = 500_000_000  # Of features, and likewise of masks: 4 GB.
MAX_SLOTS = 2_000_000_000  # Actions offered, over all rounds. An audit looks at each several times.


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

    def append(self, features: np.ndarray, count: int, masks: np.ndarray | None, *played: np.ndarray) -> None:
        """Rounds of `count` actions, with a row each. `played` is their actions, rewards and probabilities."""
        lengths, slots, steps = self._lengths, self.slots, np.arange(1, len(features) + 1)
        has_masks = lengths["allowed"] > 0 or not (masks is None or masks.all())
        check_size(self.column("rows").size + features.size, slots + count * len(steps), has_masks)
        parts = {
            "rows": features.reshape(-1, features.shape[2]),
            "row_starts": lengths["rows"] + features.shape[1] * steps,
            "slot_starts": slots + count * steps,
            "allowed": np.ones(slots - lengths["allowed"] + count * len(steps) if has_masks else 0, bool),
            **dict(zip(("actions", "rewards", "probabilities"), played, strict=True)),
        }
        if has_masks and masks is not None:
            parts["allowed"][-masks.size :] = masks.reshape(-1)
        ends = {name: lengths[name] + len(part) for name, part in parts.items()}
        for name, part in parts.items():
            if ends[name] > len(self._buffers[name]):
                self._grow(name, ends[name])
            self._buffers[name][lengths[name] : ends[name]] = part
        self._lengths = ends  # Last, so that a failure above adds nothing.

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
        rows, slots, actions = np.diff(stored["row_starts"]), np.diff(stored["slot_starts"]), stored["actions"]
        chances = stored["probabilities"]
        is_whole = (
            len({len(part) for part in (rows, slots, actions, stored["rewards"], chances)}) == 1
            and stored["row_starts"][[0, -1]].tolist() == [0, len(stored["rows"])]
            and stored["slot_starts"][0] == 0
            and len(stored["allowed"]) in (0, stored["slot_starts"][-1])
            and ((actions >= 0) & (actions < slots) & (slots <= MAX_SLOTS) & ((slots == 1) | (not is_sphere))).all()
            and (not blocks or (slots == blocks).all())
            and ((rows == 1) if shares_rows else (rows == slots) | ((rows == 1) & bool(blocks))).all()
            and (not len(stored["allowed"]) or stored["allowed"][stored["slot_starts"][:-1] + actions].all())
            and not ((chances <= 0) | (chances > 1)).any()
        )
        if not is_whole:
            raise ValueError("its arrays do not fit each other")
        checks.finite("rows", stored["rows"]), checks.finite("rewards", stored["rewards"])
        self._buffers, self._lengths = stored, {name: len(array) for name, array in stored.items()}

    def _grow(self, name: str, length: int) -> None:
        kept = self.column(name)
        check_room(2 * kept.nbytes / 8, "the log", "Save it, and start another")
        # Pages that nothing has been written to take no memory.
        self._buffers[name] = np.empty((max(length, 2 * len(kept)), *kept.shape[1:]), kept.dtype)
        self._buffers[name][: len(kept)] = kept


Ledger = Buffers  # As pickles of version 1 name it.


def check_size(values: int, slots: int, has_masks: bool) -> None:
    if max(values, slots * has_masks) > MAX_LOGGED_VALUES:
        raise ValueError(f"the log would pass the limit of {MAX_LOGGED_VALUES:,} values. Use fewer rounds")
    if slots > MAX_SLOTS:
        raise ValueError(f"the log's rounds times its arms would pass the limit of {MAX_SLOTS:,}. Use fewer rounds")
