"""Arms by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.checks import brief, listing

Arm = str | int | float
MAX_ARMS = 10_000
REMOVED = -1


class Arms:
    """Never changed: an addition or a removal gives new `Arms`."""

    def __init__(self, names: Any, removed: Iterable[Arm] = ()) -> None:
        self.names = [_checked(name) for name in _listed("arms", names)]
        self.removed = [name for name in removed if name not in self.names]
        if not 1 <= len(self.names) <= MAX_ARMS:
            raise ValueError(f"a bandit needs from 1 to {MAX_ARMS:,} arms, and would have {len(self.names):,}")
        self._places = dict.fromkeys(self.removed, REMOVED) | {name: at for at, name in enumerate(self.names)}
        if repeated := [name for at, name in enumerate(self.names) if self._places[name] != at]:
            raise ValueError(f"the arm {brief(repeated[0])} is repeated")

    def place(self, arm: Any) -> int:
        """`REMOVED` for an arm that has been."""
        try:
            return self._places[arm]
        except (KeyError, TypeError):
            raise ValueError(f"unknown arm {brief(arm)}. The arms are: {listing(map(brief, self.names), 20)}") from None

    def places(self, arms: Any) -> np.ndarray:
        listed = _listed("arms", arms)
        try:
            return np.array([self._places[arm] for arm in listed], np.int64)
        except (KeyError, TypeError):
            for row, arm in enumerate(listed):
                with checks.in_row(row):
                    self.place(arm)
            raise

    def mask(self, allowed: Any) -> np.ndarray | None:
        """A list that still names a removed arm is no error, since it may have been made a moment before."""
        if allowed is None:
            return None
        mask = np.zeros(len(self.names), bool)
        for arm in _listed("allowed", allowed):
            if (place := self.place(arm)) != REMOVED:
                if mask[place]:
                    raise ValueError(f"the arm {brief(arm)} is repeated in allowed")
                mask[place] = True
        if not mask.any():
            raise ValueError("allowed names no arm that is on offer")
        return mask

    def masks(self, allowed: Any, rows: int) -> np.ndarray | None:
        """From one list of arms for all rows, or a list for each."""
        if allowed is None:
            return None
        listed = _listed("allowed", allowed)
        if all(map(np.isscalar, listed)):
            return np.tile(np.asarray(self.mask(listed)), (rows, 1))
        if len(listed) != rows:
            raise ValueError(f"allowed must be a list of arms, or one for each of {rows:,} rows, got {len(listed):,}")
        masks = np.ones((rows, len(self.names)), bool)
        for row, own in enumerate(listed):
            with checks.in_row(row):
                masks[row] = True if own is None else self.mask(own)
        return masks

    def with_arm(self, arm: Any) -> "Arms":
        return Arms([*self.names, arm], self.removed)

    def without(self, arm: Any) -> "Arms":
        if (place := self.place(arm)) == REMOVED:
            raise ValueError(f"the arm {brief(arm)} has already been removed")
        return Arms(self.names[:place] + self.names[place + 1 :], [*self.removed, self.names[place]])


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of arms' names, got {brief(values)}")
    return values.tolist() if hasattr(values, "tolist") else list(values)


def _checked(name: Any) -> Arm:
    name = name.item() if isinstance(name, np.generic) else name
    if not isinstance(name, Arm) or name != name:
        raise ValueError(f"an arm's name must be text or a number, got {brief(name)}")
    return name
