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


@entry_point()
def read(observations: np.ndarray, features: np.ndarray, limit: float) -> int:
    """Check (runs, rows, columns) observations and copy them into `features`. A single row is a shared context."""
    runs, rows, columns = observations.shape
    _, actions, size = features.shape
    changes = invalid = outside = 0
    for run in range(runs):
        if columns > size:
            outside += count_nonzero(observations[run])
        for action in range(rows):
            row, out = observations[run, action], features[run, action]
            if columns > size:
                row = row[action * size : (action + 1) * size]
                for j in range(size):
                    outside -= row[j] != 0.0
            for j in range(size):
                invalid += not abs(row[j]) <= limit
                changes += row[j] != out[j]
                out[j] = row[j]
        for action in range(rows, actions):
            for j in range(size):
                features[run, action, j] = observations[run, 0, j]
    if invalid:
        return NOT_FINITE
    if outside:
        return OUTSIDE_BLOCK
    return CHANGED if changes else SAME
