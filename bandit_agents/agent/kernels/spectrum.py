"""V's eigendecomposition, kept current by rank-one updates (Bunch, Nielsen and Sorensen, 1978)."""

import ctypes
import functools
import math
from typing import Any, NamedTuple

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from bandit_agents.agent.kernels.compiler import IS_COMPILED, allocating, kernel
from bandit_agents.agent.kernels.ridge import dot, times

EPSILON = float(np.finfo(float).eps)

# LAPACK's solver of the secular equation. Called by name, since Numba cannot cache code that holds an address.
dlaed9: Any = types.ExternalFunction("linbandit_dlaed9", types.void(*[types.voidptr] * 13))


@functools.cache
def link_lapack() -> None:
    """Call it before any kernel that keeps a spectrum. SciPy's LAPACK is slow to load, and only the sphere needs it."""
    global dlaed9
    address = get_cython_function_address("scipy.linalg.cython_lapack", "dlaed9")
    llvmlite.binding.add_symbol("linbandit_dlaed9", address)
    if not IS_COMPILED:
        dlaed9 = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)


class Spectrum(NamedTuple):
    values: np.ndarray  # (runs, dim), ascending
    vectors: np.ndarray  # (runs, dim, dim), an eigenvector a row


def from_roots(roots: np.ndarray) -> Spectrum:
    """Decompose V afresh. Going through the root's SVD keeps small eigenvalues accurate."""
    vectors, singular_values, _ = np.linalg.svd(roots)
    floor = singular_values[:, :1] * EPSILON
    return Spectrum(np.maximum(singular_values, floor) ** -2.0, np.ascontiguousarray(vectors.mT))


@allocating
def add_outer_product(values: np.ndarray, vectors: np.ndarray, x: np.ndarray) -> bool:
    """Turn the decomposition of V into that of V + xxᵀ, for a unit or zero x. Return whether LAPACK converged."""
    dim = len(values)
    weights = np.empty(dim)
    moving = np.empty(dim, np.int64)
    times(vectors, x, weights)
    count = deflate(values, vectors, weights, moving)
    if count == 0:
        return True

    poles = np.empty(count)
    roots = np.empty(count)
    basis = np.empty((count, dim))
    for i in range(count):
        poles[i] = values[moving[i]]
        weights[i] = weights[moving[i]]
        for j in range(dim):
            basis[i, j] = vectors[moving[i], j]
    rotation = np.empty((count, count))
    workspace = np.empty((count, count))
    # Fortran takes every argument by its address, so the numbers live in arrays.
    integers = np.empty(3, np.int32)
    integers[0] = count
    integers[1] = 1
    rho = np.empty(1)
    rho[0] = dot(x, x)
    n = integers.ctypes
    first = integers[1:].ctypes  # The first root to find.
    info = integers[2:].ctypes  # LAPACK sets it to 0 on success.
    work, weight = workspace.ctypes, weights.ctypes
    dlaed9(n, first, n, n, roots.ctypes, work, n, rho.ctypes, poles.ctypes, weight, rotation.ctypes, n, info)

    rotated = np.empty((count, dim))
    np.dot(rotation, basis, rotated)
    for i in range(count):
        values[moving[i]] = roots[i]
        for j in range(dim):
            vectors[moving[i], j] = rotated[i, j]
    restore_order(values, vectors)
    return integers[2] == 0


@kernel
def deflate(values: np.ndarray, vectors: np.ndarray, weights: np.ndarray, moving: np.ndarray) -> int:
    """List in `moving` the eigenpairs that the update changes, and return their count.

    The secular equation needs distinct poles with weight, so within a repeated eigenvalue the basis is turned until one
    vector carries all of it.
    """
    tolerance = 8.0 * EPSILON * max(values[-1], 1.0)
    count = 0
    for i in range(len(values)):
        if abs(weights[i]) <= tolerance:
            continue
        if count > 0:
            last = moving[count - 1]
            length = math.hypot(weights[last], weights[i])
            cos, sin = weights[i] / length, weights[last] / length
            gap = values[i] - values[last]
            if abs(gap * cos * sin) <= tolerance:
                for j in range(len(values)):
                    a, b = vectors[last, j], vectors[i, j]
                    vectors[last, j], vectors[i, j] = cos * a - sin * b, sin * a + cos * b
                values[last] += gap * sin**2
                values[i] -= gap * sin**2
                weights[i] = length
                count -= 1
        moving[count] = i
        count += 1
    return count


@kernel
def restore_order(values: np.ndarray, vectors: np.ndarray) -> None:
    """Insertion sort: only deflated eigenvalues can be out of place."""
    for start in range(1, len(values)):
        i = start
        while i > 0 and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            for j in range(len(values)):
                vectors[i - 1, j], vectors[i, j] = vectors[i, j], vectors[i - 1, j]
            i -= 1
