"""A Gaussian process with an RBF kernel for each block, learnt a row at a time.

It is exact until its basis is full. After that, each new row is projected on the basis, as in Csató and Opper's sparse
online process (2002), so time and memory stop growing. Variances are in units of the prior's.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, vectorised
from bandit_agents.agent.kernels.ridge import dot

LEAST_NOVELTY = 1e-4  # A row joins the basis only if the others leave this much of its variance unexplained.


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


@allocating
def posterior(
    process: Process, run: int, block: int, x: np.ndarray, length: float, prior_mean: float
) -> tuple[float, float]:
    """The mean of x, and its variance."""
    own = run, block
    k = np.empty(process.counts[own])
    similarities(process.points[own], x, length, k)
    explained = process.explained[own]
    variance = 1.0
    for i in range(len(k)):
        variance -= k[i] * (2 * dot(k[:i], explained[i]) + explained[i, i] * k[i])
    prior_share = 1.0 - dot(k, process.unit_weights[own])
    return dot(k, process.weights[own]) + prior_share * prior_mean, max(variance, 0.0)


@allocating
def observe(
    process: Process, run: int, block: int, x: np.ndarray, reward: float, length: float, noise_ratio: float
) -> tuple[float, float]:
    """Learn a reward. Return what was predicted for it under a prior mean of 0, and the share of any other in that."""
    own = run, block
    count = process.counts[own]
    k = np.empty(count)
    similarities(process.points[own], x, length, k)
    projection, gain = np.zeros((2, count + 1))
    symmetric_times(process.inverse[own], k, projection)
    symmetric_times(process.explained[own], k, gain)
    novelty = 1.0 - dot(k, projection)
    spread = noise_ratio + max(1.0 - dot(k, gain), 0.0)
    predicted = dot(k, process.weights[own])
    prior_share = 1.0 - dot(k, process.unit_weights[own])

    if count < process.weights.shape[2] and novelty > LEAST_NOVELTY:
        process.points[own][count] = x
        process.weights[own][count] = process.unit_weights[own][count] = 0.0
        process.explained[own][count] = process.inverse[own][count] = 0.0
        projection[count] = -1.0
        add_outer(process.inverse[own], projection, 1.0 / novelty)
        step = -gain
        step[count] = 1.0
        process.counts[own] += 1
    else:
        step = (projection - gain)[:count]
    process.weights[own][: len(step)] += (reward - predicted) / spread * step
    process.unit_weights[own][: len(step)] += prior_share / spread * step
    add_outer(process.explained[own], step, 1.0 / spread)
    return predicted, prior_share
