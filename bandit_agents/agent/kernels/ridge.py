"""The ridge estimator and its confidence ellipsoid.

V is block diagonal, with one block unless the problem has more. For each block we keep a `root` A with AAᵀ = V⁻¹. Then
Aᵀx is x *whitened*: its length is w(x). And Az, for a standard normal z, has covariance V⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, for_python, fused, kernel, vectorised


class Ridge(NamedTuple):
    """What a batch of runs has learnt."""

    root: np.ndarray  # (runs, blocks, size, size)
    theta: np.ndarray  # (runs, blocks, size)
    log_det: np.ndarray  # (runs,): log det(V/λ)


RIDGE_NAMES = ("root", "theta", "log_det")  # In a file.


class Confidence(NamedTuple):
    """What the ellipsoid's radius depends on, besides the data."""

    noise_std: float
    reg: float
    theta_bound: float
    delta: float  # This round's share δ'.


def diagonals(shape: tuple[int, ...], size: int, value: float) -> np.ndarray:
    """Multiples of the identity, made without a copy."""
    matrices = np.zeros((*shape, size, size))
    matrices[..., range(size), range(size)] = value
    return matrices


def prior(runs: int, blocks: int, size: int, reg: float) -> Ridge:
    return Ridge(diagonals((runs, blocks), size, 1.0 / math.sqrt(reg)), np.zeros((runs, blocks, size)), np.zeros(runs))


@vectorised
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def times(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrix · vector"""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] = total


@fused
def transposed_times(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrixᵀ · vector"""
    for j in range(matrix.shape[1]):
        out[j] = 0.0
    fours = matrix.shape[0] // 4 * 4
    for i in range(0, fours, 4):  # The same sums in the same order, with a quarter of the writes.
        a = vector[i]
        b = vector[i + 1]
        c = vector[i + 2]
        d = vector[i + 3]
        for j in range(matrix.shape[1]):
            out[j] = out[j] + matrix[i, j] * a + matrix[i + 1, j] * b + matrix[i + 2, j] * c + matrix[i + 3, j] * d
    for i in range(fours, matrix.shape[0]):
        weight = vector[i]
        for j in range(matrix.shape[1]):
            out[j] += matrix[i, j] * weight


@vectorised
def width(root: np.ndarray, x: np.ndarray, whitened: np.ndarray) -> float:
    """w(x). Leaves Aᵀx in `whitened`."""
    transposed_times(root, x, whitened)
    return math.sqrt(dot(whitened, whitened))


@kernel
def width_across_blocks(roots: np.ndarray, x: np.ndarray, scratch: np.ndarray) -> float:
    """w(x) for an x of shape (blocks, size)."""
    total = 0.0
    for block in range(len(roots)):
        total += width(roots[block], x[block], scratch) ** 2
    return math.sqrt(total)


@for_python
def widths(ridge: Ridge, vectors: np.ndarray, out: np.ndarray) -> None:
    """w of any `vectors`, of shape (runs, count, blocks, size)."""
    scratch = np.empty(vectors.shape[3])
    for run in range(vectors.shape[0]):
        for row in range(vectors.shape[1]):
            out[run, row] = width_across_blocks(ridge.root[run], vectors[run, row], scratch)


@vectorised
def correct(
    root: np.ndarray, theta: np.ndarray, whitened: np.ndarray, error: float, noise: float, gain: np.ndarray
) -> None:
    """Potter's square-root update, which keeps V⁻¹ positive definite however small λ is.

    The row is given `whitened`, with its prediction's `error`, and the variance of its `noise` over the usual.
    """
    times(root, whitened, gain)
    growth = noise + dot(whitened, whitened)
    step = error / growth
    shrink = 1.0 / (growth + math.sqrt(noise * growth))
    for i in range(len(theta)):
        theta[i] += step * gain[i]
        weight = shrink * gain[i]
        for j in range(len(theta)):
            root[i, j] -= weight * whitened[j]


@vectorised
def add_row(ridge: Ridge, run: int, block: int, x: np.ndarray, reward: float, scratch: np.ndarray) -> None:
    """Learn one reward. Leaves x whitened in `scratch[0]`."""
    root, theta = ridge.root[run, block], ridge.theta[run, block]
    ridge.log_det[run] += math.log1p(width(root, x, scratch[0]) ** 2)
    correct(root, theta, scratch[0], reward - dot(x, theta), 1.0, scratch[1])


@entry_point()
def change_units(ridge: Ridge, reg: float, factor: float, offset: float) -> None:
    """θ̂ ← factor · θ̂ + offset · V⁻¹Σx. If every x ends in a 1, then Σx = (V − λI)e for the last axis e."""
    for run in range(ridge.root.shape[0]):
        for block in range(ridge.root.shape[1]):
            root, theta = ridge.root[run, block], ridge.theta[run, block]
            for i in range(len(theta)):
                theta[i] = factor * theta[i] - offset * reg * dot(root[i], root[-1])
            theta[-1] += offset


@kernel
def change_evidence(surprise: float) -> float:
    """The log-likelihood ratio that a change has made errors twice as large, from a squared one over its variance."""
    return 0.375 * surprise - math.log(2.0)


@kernel
def radius(confidence: Confidence, log_det: float) -> float:
    """β, from Abbasi-Yadkori, Pál and Szepesvári (2011), Theorem 2, in the form that holds for actions of any norm."""
    noise_std, reg, theta_bound, delta = confidence
    return noise_std * math.sqrt(log_det - 2.0 * math.log(delta)) + math.sqrt(reg) * theta_bound


@entry_point()
def radii(confidence: Confidence, log_dets: np.ndarray, out: np.ndarray) -> None:
    for run in range(len(out)):
        out[run] = radius(confidence, log_dets[run % len(log_dets)])


@kernel
def refutes(roots: np.ndarray, theta: np.ndarray, beta: float, theta_bound: float, scratch: np.ndarray) -> bool:
    """Whether all of E lies farther than S along θ̂, so that it holds no θ with ‖θ‖ ≤ S."""
    squared = 0.0
    for block in range(len(theta)):
        squared += dot(theta[block], theta[block])
    norm = math.sqrt(squared)
    return norm > theta_bound and norm - beta * width_across_blocks(roots, theta, scratch) / norm > theta_bound


compiled_add_row, compiled_refutes = for_python(add_row), for_python(refutes)
