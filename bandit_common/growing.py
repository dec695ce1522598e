"""Arrays that gain a row in the same time, however long they are."""

import numpy as np
from numpy.typing import DTypeLike

SPARE_SHARE, LEAST_SPARE = 0.5, 16


class Room:
    """Spare rows behind an array. The system gives them no memory until they are used."""

    def __init__(self) -> None:
        self.whole = np.empty(0)

    def moved_in(self, rows: np.ndarray) -> np.ndarray:
        """A copy of `rows` that has room behind it."""
        new = self.empty(rows.shape, rows.dtype)
        new[:] = rows
        return new

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
        self.whole = np.empty((shape[0] + int(SPARE_SHARE * shape[0]) + LEAST_SPARE, *shape[1:]), dtype)
        return self.whole[: shape[0]]

    def appended(self, rows: np.ndarray, row: np.ndarray | float) -> np.ndarray:
        """`rows` with one more."""
        if rows.base is not self.whole or len(rows) == len(self.whole):
            self.moved_in(rows)
        self.whole[len(rows)] = row
        return self.whole[: len(rows) + 1]
