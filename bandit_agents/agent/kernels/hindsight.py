"""A convex quadratic in Δ = θ − θ̂ that lies above a log's regret throughout the ellipsoid.

Let y₀ be a round's best action under θ̂, and m_y ≥ 0 the margin by which y trails it. For any *anchor* γ and *level* ℓ,
the round's regret is at most

    m_x + ⟨γy₀ − x, Δ⟩ + ℓ + Σ_y (z_y − m_y − ℓ)₊,   where z_y = ⟨y − γy₀, Δ⟩,

and each hinge lies under a parabola. Every γ, ℓ and parabola is sound, so each is chosen to be low where the worst Δ is
believed to lie. γ = 1 cancels what the actions have in common. γ = 0 suits actions that have little in common, whose
hinges would otherwise each pay for the error in y₀.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import for_python, kernel, part
from bandit_agents.agent.kernels.ridge import dot, width
from bandit_agents.agent.kernels.rounds import Rounds, add_action, block_of, payoff, row_of

ANCHORS = (1.0, 0.5, 0.0)
LEVEL_STEPS = 7
MARGIN, REACH, MEAN, VARIANCE = range(4)  # The columns of `terms`, which has a row for each hinge of a round.


class Rivals(NamedTuple):
    """Each slot, against its round's best action. The reach of a vector is the most that ⟨vector, Δ⟩ can be."""

    best: np.ndarray  # (rounds,): y₀
    margins: np.ndarray  # (slots,): m_y
    reaches: np.ndarray  # (slots,): of y
    spans: np.ndarray  # (slots,): the reach of y − y₀
    contends: np.ndarray  # (slots,): whether y can be the best anywhere in the ellipsoid


class Suspects(NamedTuple):
    """Where the worst Δ may lie: at one of `points` with its weight, or else anywhere on the ellipsoid's surface."""

    points: np.ndarray  # (points, blocks, size)
    weights: np.ndarray  # (points,)
    spread: float  # The weight of the surface, over the dimension.


@kernel
def distance(whitened: np.ndarray, a: int, b: int, has_blocks: bool) -> float:
    """The reach of the difference between actions `a` and `b`."""
    if has_blocks and a != b:
        return math.sqrt(dot(whitened[a], whitened[a]) + dot(whitened[b], whitened[b]))
    total = 0.0
    for j in range(whitened.shape[1]):
        total += (whitened[a, j] - whitened[b, j]) ** 2
    return math.sqrt(total)


@for_python
def measure(rounds: Rounds, theta: np.ndarray, axes: np.ndarray, rivals: Rivals, whitened: np.ndarray) -> float:
    """Fill in `rivals`, and return Σ r̂: the sum of each round's own worst case."""
    total = 0.0
    has_blocks = len(theta) > 1
    for t in range(len(rounds.actions)):
        first = rounds.slot_starts[t]
        count = rounds.slot_starts[t + 1] - rounds.slot_starts[t]
        played = best = rounds.actions[t]
        top = payoff(rounds, t, played, theta)
        for y in range(count):
            rivals.margins[first + y] = value = payoff(rounds, t, y, theta)
            rivals.reaches[first + y] = width(axes[block_of(theta, y)], rounds.rows[row_of(rounds, t, y)], whitened[y])
            if rounds.allowed[first + y] and value > top:
                best, top = y, value
        own = rivals.margins[first + played]
        worst = 0.0
        for y in range(count):
            slot = first + y
            if rounds.allowed[slot]:
                worst = max(worst, rivals.margins[slot] - own + distance(whitened, y, played, has_blocks))
            rivals.margins[slot] = top - rivals.margins[slot]
            rivals.spans[slot] = distance(whitened, y, best, has_blocks)
            rivals.contends[slot] = rounds.allowed[slot] and (y == best or rivals.spans[slot] > rivals.margins[slot])
        rivals.best[t] = best
        total += worst
    return total


@kernel
def parabola(hinge: float, reach: float, mean: float, variance: float) -> tuple[float, float]:
    """The (c, z₀) with c(z − z₀)² ≥ (z − hinge)₊ for all z ≤ reach that is least on average, for z of these moments."""
    if reach <= hinge:
        return 0.0, 0.0
    variance = max(variance, 1e-12 * reach**2)
    foot = hinge - math.sqrt((hinge - mean) ** 2 + variance)
    if 2.0 * hinge - foot <= reach:
        return 0.25 / (hinge - foot), foot
    # It would touch the hinge beyond the reach of z, so a flatter one will do.
    foot = min(mean - variance / max(reach - mean, 1e-9 * reach), hinge)
    if 2.0 * hinge - foot <= reach:
        return 0.25 / (hinge - foot), foot
    return (reach - hinge) / (reach - foot) ** 2, foot


@kernel
def average_height(level: float, terms: np.ndarray, count: int) -> float:
    """The level, plus the mean height of the parabolas over the first `count` hinges."""
    total = level
    for i in range(count):
        curve, foot = parabola(terms[i, MARGIN] + level, terms[i, REACH], terms[i, MEAN], terms[i, VARIANCE])
        total += curve * ((terms[i, MEAN] - foot) ** 2 + terms[i, VARIANCE])
    return total


@kernel
def best_level(terms: np.ndarray, count: int) -> tuple[float, float]:
    """The lowest average height, and its ℓ. Few hinges want ℓ = 0, and many want a little more."""
    least = average_height(0.0, terms, count)
    level = 0.0
    trial = 0.0
    for i in range(count):
        size = math.sqrt(terms[i, VARIANCE] + terms[i, MEAN] ** 2)
        trial = max(trial, min(0.25 * size, terms[i, REACH] - terms[i, MARGIN]))
    for _ in range(LEVEL_STEPS):
        height = average_height(trial, terms, count)
        if height >= least:
            break
        least = height
        level = trial
        trial = 1.6 * trial
    return least, level


@part
def set_terms(
    rivals: Rivals, suspects: Suspects, slots: np.ndarray, values: np.ndarray, anchor: float, terms: np.ndarray
) -> float:
    """For the contending `slots`, y₀'s first, with their payoffs at the suspected points. Return E⟨γy₀, Δ⟩."""
    drift = 0.0
    best_reach = rivals.reaches[slots[0]]
    for j in range(len(suspects.weights)):
        drift += suspects.weights[j] * anchor * values[0, j]
    for i in range(len(slots)):
        slot = slots[i]
        unanchored = rivals.reaches[slot] ** 2 - anchor * best_reach**2
        squared = anchor * rivals.spans[slot] ** 2 + (1.0 - anchor) * unanchored  # The squared reach of y − γy₀.
        squared = max(squared, 0.0) + 1e-14 * anchor * (1.0 - anchor) * best_reach**2  # For the subtraction's rounding.
        mean = 0.0
        moment = suspects.spread * squared
        for j in range(len(suspects.weights)):
            z = values[i, j] - anchor * values[0, j]
            mean = mean + suspects.weights[j] * z
            moment = moment + suspects.weights[j] * z * z
        terms[i, MARGIN] = rivals.margins[slot]
        terms[i, REACH] = math.sqrt(squared)
        terms[i, MEAN] = mean
        terms[i, VARIANCE] = moment - mean**2
    return drift


@kernel
def add_outer(matrix: np.ndarray, weight: float, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(len(left)):
        scaled = weight * left[i]
        for j in range(len(right)):
            matrix[i, j] += scaled * right[j]


@for_python
def enclose(
    rounds: Rounds, rivals: Rivals, suspects: Suspects, most: int, slope: np.ndarray, curves: np.ndarray
) -> float:
    """Add up the rounds' quadratics, and return the constant. The sum of `curves` and its transpose is the matrix.

    `slope` is (blocks, size) and `curves` is (blocks, blocks, size, size). A round has at `most` so many actions.
    """
    slots = np.empty(most, np.int64)
    terms = np.empty((most, 4))
    values = np.empty((most, len(suspects.weights)))
    difference = np.empty(slope.shape[1])
    constant = 0.0
    has_blocks = len(slope) > 1
    for t in range(len(rounds.actions)):
        first = rounds.slot_starts[t]
        best = rivals.best[t]
        count = 1
        slots[0] = first + best
        for slot in range(first, rounds.slot_starts[t + 1]):
            if rivals.contends[slot] and slot != first + best:
                slots[count] = slot
                count += 1
        anchor = 1.0
        level = 0.0
        least = math.inf
        if count > 1:
            for i in range(count):
                for j in range(len(suspects.weights)):
                    values[i, j] = payoff(rounds, t, slots[i] - first, suspects.points[j])
            for trial in ANCHORS:
                drift = set_terms(rivals, suspects, slots[:count], values, trial, terms)
                height, trial_level = best_level(terms, count)
                if drift + height < least:
                    anchor = trial
                    level = trial_level
                    least = drift + height
            set_terms(rivals, suspects, slots[:count], values, anchor, terms)
        constant += rivals.margins[first + rounds.actions[t]] + level
        leader = rounds.rows[row_of(rounds, t, best)]
        pull = anchor  # The weight of y₀ in the slope.
        bend = 0.0  # Its weight in the matrix.
        for i in range(count if count > 1 else 0):
            curve, foot = parabola(terms[i, MARGIN] + level, terms[i, REACH], terms[i, MEAN], terms[i, VARIANCE])
            if curve == 0.0:
                continue
            y = slots[i] - first
            row = rounds.rows[row_of(rounds, t, y)]
            constant = constant + curve * foot**2
            pull = pull + 2.0 * curve * foot * anchor
            add_action(rounds, t, y, -2.0 * curve * foot, slope)
            if has_blocks and y != best:
                add_outer(curves[y, y], curve / 2, row, row)
                if anchor > 0.0:
                    add_outer(curves[y, best], -curve * anchor, row, leader)
                    bend += curve * anchor**2
            else:
                for j in range(len(row)):
                    difference[j] = row[j] - anchor * leader[j]
                add_outer(curves[block_of(slope, y), block_of(slope, y)], curve / 2, difference, difference)
        if bend > 0.0:
            add_outer(curves[best, best], bend / 2, leader, leader)
        add_action(rounds, t, best, pull, slope)
        add_action(rounds, t, rounds.actions[t], -1.0, slope)
    return constant
