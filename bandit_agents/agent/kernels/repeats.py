"""Whether the same actions come again and again, or contexts vary."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import kernel

RECALLED = 16  # A row is a repeat if it equals one of this many before it.
REPEATS_DISCOUNT = 0.99


@kernel
def note_repeat(prints: np.ndarray, repeats: np.ndarray, run: int, rounds: int, x: np.ndarray) -> None:
    """`prints` has a number for each of the latest rows, and `repeats` the share of recent rows that were repeats."""
    own = 0.0
    for i in range(len(x)):
        own += x[i] * math.sqrt(i + 2.5)
    is_repeat = False
    for earlier in prints[run]:
        is_repeat |= earlier == own
    prints[run, rounds % RECALLED] = own
    repeats[run] += (is_repeat - repeats[run]) * max(1.0 - REPEATS_DISCOUNT, 2.0 / (rounds + 2))
