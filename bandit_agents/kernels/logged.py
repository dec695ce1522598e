"""A log's rounds on finite action sets, and G(θ) = Σ max over y of ⟨y − x, θ⟩, their regret if θ were true."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.kernels.compiler import kernel, part
from bandit_agents.kernels.ridge import dot


class Rounds(NamedTuple):
    """Sets of any size, end to end. Each action of each round has a *slot*.

    A round has a row of features for each action, or a single one that all its blocks share.
    """

    rows: np.ndarray  # (rows, size)
    row_starts: np.ndarray  # (rounds + 1,)
    slot_starts: np.ndarray  # (rounds + 1,)
    allowed: np.ndarray  # (slots,)
    actions: np.ndarray  # (rounds,)


@kernel
def row_of(rounds: Rounds, t: int, action: int) -> int:
    first = rounds.row_starts[t]
    return first + action if rounds.row_starts[t + 1] > first + 1 else first


@kernel
def block_of(theta: np.ndarray, action: int) -> int:
    """`theta` is (blocks, size), as every vector here is."""
    return action if len(theta) > 1 else 0


@part
def payoff(rounds: Rounds, t: int, action: int, theta: np.ndarray) -> float:
    return dot(rounds.rows[row_of(rounds, t, action)], theta[block_of(theta, action)])


@kernel
def add_action(rounds: Rounds, t: int, action: int, weight: float, total: np.ndarray) -> None:
    row, block = rounds.rows[row_of(rounds, t, action)], total[block_of(total, action)]
    for j in range(len(row)):
        block[j] += weight * row[j]


@kernel
def predict(rounds: Rounds, thetas: np.ndarray, out: np.ndarray) -> None:
    """Each slot's payoff. The rounds take turns among the `thetas`."""
    for t in range(len(rounds.actions)):
        for slot in range(rounds.slot_starts[t], rounds.slot_starts[t + 1]):
            out[slot] = payoff(rounds, t, slot - rounds.slot_starts[t], thetas[t % len(thetas)])


@kernel
def regret_under(rounds: Rounds, theta: np.ndarray, first: int, stride: int, slope: np.ndarray) -> float:
    """G(θ) over every `stride`-th round from `first`. Adds a subgradient to `slope`, unless that is empty."""
    total = 0.0
    for t in range(first, len(rounds.actions), stride):
        played = best = rounds.actions[t]
        own, top = payoff(rounds, t, played, theta), -math.inf
        for action in range(rounds.slot_starts[t + 1] - rounds.slot_starts[t]):
            if rounds.allowed[rounds.slot_starts[t] + action]:
                value = payoff(rounds, t, action, theta)
                if value > top:
                    best, top = action, value
        if top > own:
            total += top - own
            if len(slope):
                add_action(rounds, t, best, 1.0, slope)
                add_action(rounds, t, played, -1.0, slope)
    return total


@kernel
def mean_regret(rounds: Rounds, thetas: np.ndarray, stride: int, no_slope: np.ndarray) -> float:
    """The mean of G over `thetas`, each of which looks at every `stride`-th round."""
    total = 0.0
    for i in range(len(thetas)):
        total += regret_under(rounds, thetas[i], i % stride, stride, no_slope)
    return stride * total / len(thetas)
