"""A Gaussian process with an RBF kernel for each block, learnt a row at a time.

It is exact until its basis is full. After that, each new row is projected on the basis, as in Csató and Opper's sparse
online process (2002), so time and memory stop growing. Variances are in units of the prior's.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, kernel, vectorised
from bandit_agents.agent.kernels.ridge import dot

LEAST_NOVELTY = 1e-4  # A row joins the basis only if the others leave this much of its variance unexplained.
PROCESS_NAMES = ("counts", "points", "weights", "unit_weights", "explained", "inverse")  # Of its arrays, in a file.


class Process(NamedTuple):
    """Let k be the kernel of an action and the basis, and m the prior mean.

    The action's mean is m + k · (weights − m · unit_weights), and its variance is 1 − kᵀ(explained)k. Each array has a
    leading axis of runs, and then one of blocks. The two matrices keep only their lower triangles.
    """

    counts: np.ndarray  # Of the rows in the basis.
    points: np.ndarray  # Those rows.
    weights: np.ndarray
    unit_weights: np.ndarray  # What the weights would be if every reward had been 1.
    explained: np.ndarray
    inverse: np.ndarray  # Of the basis's own kernel matrix.

    @classmethod
    def empty(cls, runs: int, blocks: int, size: int, basis: int) -> "Process":
        shapes = [(basis, size), (basis,), (basis,), (basis, basis), (basis, basis)]
        return cls(np.zeros((runs, blocks), np.int64), *(np.zeros((runs, blocks, *shape)) for shape in shapes))

    @property
    def basis(self) -> int:
        return self.weights.shape[2]

    def with_block(self) -> "Process":
        return Process(*(np.insert(part, part.shape[1], 0, axis=1) for part in self))

    def without_block(self, block: int) -> "Process":
        return Process(*(np.delete(part, block, axis=1) for part in self))

    def check_fit(self, runs: int, blocks: int, size: int) -> None:
        """Kernels check no bounds, so the arrays of a stored process must fit each other."""
        shapes = [part.shape for part in Process.empty(runs, blocks, size, self.basis)]
        if [part.shape for part in self] != shapes or self.counts.min() < 0 or self.counts.max() > self.basis:
            raise ValueError("its process does not fit its basis")


def median_distance(rows: np.ndarray) -> float:
    """Between two rows that differ. It is the usual yardstick for a kernel's length."""
    distances = np.linalg.norm(rows[:, None] - rows, axis=2)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


@vectorised
def similarities(points: np.ndarray, x: np.ndarray, length: float, out: np.ndarray) -> None:
    """The RBF kernel of x and each point."""
    for i in range(len(out)):
        squared = 0.0
        for j in range(len(x)):
            squared += (points[i, j] - x[j]) ** 2
        out[i] = math.exp(-squared / (2 * length**2))


@vectorised
def symmetric_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = M · vector, for the symmetric M with this lower triangle."""
    for i in range(len(vector)):
        out[i] = dot(lower[i, : i + 1], vector)
        for j in range(i):
            out[j] += lower[i, j] * vector[i]


@vectorised
def add_outer(lower: np.ndarray, vector: np.ndarray, factor: float) -> None:
    for i in range(len(vector)):
        own = factor * vector[i]
        for j in range(i + 1):
            lower[i, j] += own * vector[j]


@kernel
def mean_of(
    process: Process, run: int, block: int, x: np.ndarray, length: float, prior_mean: float, k: np.ndarray
) -> float:
    """The mean of x. Leaves its kernel with the basis in `k`."""
    similarities(process.points[run, block], x, length, k)
    prior_share = 1.0 - dot(k, process.unit_weights[run, block])
    return dot(k, process.weights[run, block]) + prior_share * prior_mean


@allocating
def posterior(
    process: Process, run: int, block: int, x: np.ndarray, length: float, prior_mean: float
) -> tuple[float, float]:
    """The mean of x, and its variance."""
    own = run, block
    k = np.empty(process.counts[own])
    mean = mean_of(process, run, block, x, length, prior_mean, k)
    explained = process.explained[own]
    variance = 1.0
    for i in range(len(k)):
        variance -= k[i] * (2 * dot(k[:i], explained[i]) + explained[i, i] * k[i])
    return mean, max(variance, 0.0)


@allocating
def observe(
    process: Process, run: int, block: int, x: np.ndarray, reward: float, length: float, noise_ratio: float
) -> tuple[float, float]:
    """Learn a reward. Return what was predicted for it under a prior mean of 0, and the share of any other in that."""
    own = run, block
    count = process.counts[own]
    weights, unit_weights = process.weights[own], process.unit_weights[own]
    explained, inverse, points = process.explained[own], process.inverse[own], process.points[own]
    k, projection, step = np.empty(count), np.empty(count + 1), np.empty(count + 1)
    similarities(points, x, length, k)
    symmetric_times(inverse, k, projection)
    symmetric_times(explained, k, step)
    novelty = 1.0 - dot(k, projection)
    spread = noise_ratio + max(1.0 - dot(k, step), 0.0)
    predicted = dot(k, weights)
    prior_share = 1.0 - dot(k, unit_weights)

    joins = count < len(weights) and novelty > LEAST_NOVELTY
    for i in range(count):
        step[i] = (0.0 if joins else projection[i]) - step[i]
    if joins:
        for j in range(len(x)):
            points[count, j] = x[j]
        for i in range(count + 1):
            explained[count, i] = inverse[count, i] = 0.0
        weights[count] = unit_weights[count] = 0.0
        projection[count], step[count] = -1.0, 1.0
        add_outer(inverse, projection, 1.0 / novelty)
        count = process.counts[own] = count + 1
    for i in range(count):
        weights[i] += (reward - predicted) / spread * step[i]
        unit_weights[i] += prior_share / spread * step[i]
    add_outer(explained, step[:count], 1.0 / spread)
    return predicted, prior_share
