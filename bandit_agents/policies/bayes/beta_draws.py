"""Exact draws from many Betas, from one normal a run.

A run's draws must come from its own stream. NumPy would need a call for each run, and SciPy's quantiles take thirty
times as long as these draws. So the normal's bits seed Steele, Lea and Flood's (2014) SplitMix64.
"""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel

STEP, FIRST_MIX, SECOND_MIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@kernel
def uniform(state: np.ndarray) -> float:
    """Strictly between 0 and 1. `state` is an array of one number."""
    state[0] += STEP
    bits = (state[0] ^ (state[0] >> np.uint64(30))) * FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_MIX
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def normal(state: np.ndarray) -> float:
    """By Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(state) - 1.0, 2.0 * uniform(state) - 1.0
        squared = x * x + y * y
        if squared < 1.0:
            return x * math.sqrt(-2.0 * math.log(squared) / squared)


@kernel
def log_gamma(shape: float, state: np.ndarray) -> float:
    """The logarithm of a Gamma draw, by Marsaglia and Tsang's (2000) method. A small shape's draw may underflow."""
    correction = 0.0
    if shape < 1.0:
        correction = math.log(uniform(state)) / shape
        shape += 1.0
    centre = shape - 1.0 / 3.0
    while True:
        x = normal(state)
        cube = (1.0 + x / math.sqrt(9.0 * centre)) ** 3
        if cube > 0.0:
            lot = uniform(state)
            if lot < 1.0 - 0.0331 * x**4 or math.log(lot) < 0.5 * x * x + centre * (1.0 - cube + math.log(cube)):
                return math.log(centre * cube) + correction


@entry_point(allocates=True)
def best_of_betas(a: np.ndarray, b: np.ndarray, allowed: np.ndarray, seeds: np.ndarray, actions: np.ndarray) -> None:
    """Each row's allowed arm with the largest draw. `a` and `b` have a row for each of those, or one for all."""
    state = np.zeros(1, np.uint64)
    for row in range(len(allowed)):
        state[0] = seeds[row]
        own = row % len(a)
        top = -math.inf
        for arm in range(allowed.shape[1]):
            if allowed[row, arm]:
                log_odds = log_gamma(a[own, arm], state) - log_gamma(b[own, arm], state)
                if log_odds > top:
                    top, actions[row] = log_odds, arm
