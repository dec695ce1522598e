"""A log's rounds on finite action sets, and G(θ) = Σ max over y of ⟨y − x, θ⟩, their regret if θ were true."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import for_python, kernel, part
from bandit_agents.agent.kernels.ridge import dot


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
    row = rounds.rows[row_of(rounds, t, action)]
    block = total[block_of(total, action)]
    for j in range(len(row)):
        block[j] += weight * row[j]


@kernel
def best_under(rounds: Rounds, t: int, theta: np.ndarray) -> tuple[int, float]:
    """Round t's best action if θ were true, and its lead over the one played."""
    best = rounds.actions[t]
    own = top = payoff(rounds, t, best, theta)
    for action in range(rounds.slot_starts[t + 1] - rounds.slot_starts[t]):
        if rounds.allowed[rounds.slot_starts[t] + action]:
            value = payoff(rounds, t, action, theta)
            if value > top:
                best, top = action, value
    return best, top - own


@for_python
def add_subgradient(rounds: Rounds, theta: np.ndarray, slope: np.ndarray) -> None:
    for t in range(len(rounds.actions)):
        best, lead = best_under(rounds, t, theta)
        if lead > 0.0:
            add_action(rounds, t, best, 1.0, slope)
            add_action(rounds, t, rounds.actions[t], -1.0, slope)


@for_python
def mean_regret(rounds: Rounds, thetas: np.ndarray, stride: int, first: int) -> float:
    """The mean of G over `thetas`, each of which looks at every `stride`-th round, counted from `first`."""
    total = 0.0
    for t in range(len(rounds.actions)):  # Outermost, so that the log is read from memory only once.
        for i in range((first + t) % stride, len(thetas), stride):
            total += best_under(rounds, t, thetas[i])[1]
    return stride * total / len(thetas)
