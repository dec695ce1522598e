"""The geometry of an ellipsoid seen from the origin. Everything is in V's eigenbasis, with `values` ascending."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import for_python, kernel, part
from bandit_agents.agent.kernels.ridge import dot


@kernel
def solve_secular(pulls: np.ndarray, gaps: np.ndarray, nudge: float, out: np.ndarray) -> None:
    """The unit vector yᵢ = pullsᵢ / (s + gapsᵢ) with s > 0, which maximises Σ 2·pullsᵢ·yᵢ − gapsᵢ·yᵢ² on the sphere.

    The gaps ascend from 0. Newton's method on 1/‖y‖ climbs to the root from below. In the "hard case" the first pull is
    zero, and there may be no root. A `nudge` far below rounding gives one, whose solution is the hard case's.
    """
    if abs(pulls[0]) < nudge:
        pulls[0] = nudge
    shift = 0.0
    for i in range(len(pulls)):
        shift = max(shift, abs(pulls[i]) - gaps[i])
    for _ in range(100):
        squared_norm = slope = 0.0
        for i in range(len(pulls)):
            out[i] = pulls[i] / (shift + gaps[i])
            squared_norm += out[i] ** 2
            slope += out[i] ** 2 / (shift + gaps[i])
        excess = math.sqrt(squared_norm) - 1.0
        if excess < 1e-14:
            break
        shift += excess * squared_norm / slope


@part
def farthest_point(values: np.ndarray, centre: np.ndarray, radius: float, out: np.ndarray) -> None:
    """The point of {θ : ‖θ − centre‖_V ≤ radius} that is farthest from the origin: centre + radius · yᵢ / √λᵢ."""
    dim = len(values)
    pulls, gaps = np.empty(dim), np.empty(dim)
    for i in range(dim):
        pulls[i] = centre[i] / (radius * math.sqrt(values[i]))
        gaps[i] = 1.0 / values[0] - 1.0 / values[i]
    solve_secular(pulls, gaps, 1e-30 / values[0], out)
    for i in range(dim):
        out[i] = centre[i] + radius * out[i] / math.sqrt(values[i])


@kernel
def chord_width(low: float, high: float, v_norm_squared: float) -> float:
    """w of the unit vector with this ‖x‖²_V in the plane of two eigenvectors (the paper's Lemma 3)."""
    return math.sqrt((low + (high - min(max(v_norm_squared, low), high))) / (low * high))


@kernel
def clearance(values: np.ndarray, centre: np.ndarray, radius: float) -> float:
    """‖centre‖²_V − radius², positive when the origin is outside the ellipsoid."""
    total = 0.0
    for i in range(len(values)):
        total += values[i] * centre[i] ** 2
    return total - radius**2


@kernel
def greatest_width(values: np.ndarray, centre: np.ndarray, radius: float) -> float:
    """Theorem 2's Φ: an upper bound on w(θ/‖θ‖) over the ellipsoid. The paper prints β/λ_d for β/√λ_d."""
    longest = math.sqrt(dot(centre, centre)) + radius / math.sqrt(values[0])
    return chord_width(values[0], values[-1], clearance(values, centre, radius) / longest**2)


@kernel
def least_width(values: np.ndarray, centre: np.ndarray, radius: float) -> float:
    """Theorem 2's Ψ: a lower bound on w(θ/‖θ‖) over the ellipsoid."""
    margin = clearance(values, centre, radius)
    if margin > 0.0:
        ceiling = 0.0  # The paper's M.
        for i in range(len(values)):
            ceiling += (values[i] * centre[i]) ** 2 / margin
        for i in range(1, len(values)):
            if ceiling <= values[i]:
                return chord_width(values[i - 1], values[i], ceiling)
    return 1.0 / math.sqrt(values[-1])


compiled_solve_secular = for_python(solve_secular)
