"""Check observations of finite action sets, and copy them."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, part

SAME, CHANGED, NOT_FINITE, OUTSIDE_BLOCK = range(4)


@part
def count_nonzero(matrix: np.ndarray) -> int:
    cells, count = matrix.flat, 0  # One long loop suits SIMD better than a loop a row.
    for j in range(matrix.size):
        count += cells[j] != 0.0
    return count


@part
def own_part(observations: np.ndarray, run: int, action: int, size: int) -> np.ndarray:
    """An action's row; or where that is longer than `size`, its own block of it."""
    first = action * size if observations.shape[2] > size else 0
    return observations[run, action, first : first + size]


@entry_point()
def read(observations: np.ndarray, last: np.ndarray, features: np.ndarray, limit: float) -> int:
    """Check (runs, rows, columns) observations, and copy them into `features` unless they are the same as the `last`.

    A single row is a shared context.
    """
    runs, rows, columns = observations.shape
    _, actions, size = features.shape
    changes = invalid = outside = 0
    for run in range(runs):
        if columns > size:
            outside += count_nonzero(observations[run])
        for action in range(rows):
            row = own_part(observations, run, action, size)
            for j in range(size if columns > size else 0):
                outside -= row[j] != 0.0
            for j in range(0 if changes else size):
                changes += row[j] != last[run, action, j]
    for run in range(runs if changes else 0):
        for action in range(actions):
            row, out = own_part(observations, run, action % rows, size), features[run, action]
            for j in range(size):
                invalid += not abs(row[j]) <= limit
                out[j] = row[j]
    if invalid:
        return NOT_FINITE
    if outside:
        return OUTSIDE_BLOCK
    return CHANGED if changes else SAME
