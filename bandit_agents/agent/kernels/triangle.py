"""A ridge estimate kept as a lower triangle T, with TᵀT = V⁻¹.

It is for hundreds of features. It takes half the room of a full root, so it stays in the processor's cache, and an
update goes through it once.
"""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, vectorised
from bandit_agents.agent.kernels.ridge import dot


@vectorised
def add_row(triangle: np.ndarray, theta: np.ndarray, x: np.ndarray, reward: float, gain: np.ndarray) -> float:
    """Learn one reward by Carlson's (1973) update. Return what it adds to the penalised sum of squares."""
    growth = 1.0
    for j in range(len(x)):
        row, gain[j] = triangle[j], 0.0
        whitened = dot(row[: j + 1], x[: j + 1])
        before, growth = growth, growth + whitened**2
        kept, taken = math.sqrt(before / growth), whitened / math.sqrt(before * growth)
        for i in range(j + 1):
            old = row[i]
            row[i] = kept * old - taken * gain[i]
            gain[i] += whitened * old
    error = reward - dot(x, theta)
    for i in range(len(x)):
        theta[i] += gain[i] * error / growth
    return error**2 / growth


@vectorised
def add_squares(triangle: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """Of four vectors, with two rows of T at a time, so that each number that is loaded serves several products."""
    a, b, c, d = vectors[0], vectors[1], vectors[2], vectors[3]
    for j in range(len(triangle) - 1, -1, -2):
        upper, lower = triangle[max(j - 1, 0)], triangle[j]
        a0 = b0 = c0 = d0 = a1 = b1 = c1 = d1 = 0.0
        for i in range(j + 1):
            a0, b0, c0, d0 = a0 + upper[i] * a[i], b0 + upper[i] * b[i], c0 + upper[i] * c[i], d0 + upper[i] * d[i]
            a1, b1, c1, d1 = a1 + lower[i] * a[i], b1 + lower[i] * b[i], c1 + lower[i] * c[i], d1 + lower[i] * d[i]
        for k, (first, second) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
            out[k] += second**2 + (first**2 if j else 0.0)


@entry_point()
def add_squared_widths(triangle: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """w² of each row of `vectors`, whose number must be a multiple of four."""
    for first in range(0, len(vectors) - 3, 4):
        add_squares(triangle, vectors[first : first + 4], out[first : first + 4])
