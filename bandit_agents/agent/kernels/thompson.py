"""The probabilities of Thompson sampling with blocks, where each action's score is an independent normal."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored, best
from bandit_agents.agent.kernels.guard import Pivot, spread_of

REACH = 6.5  # Standard deviations, beyond which a normal has under 1e-10 of its mass.
NEGLIGIBLE = 1e-10
STEP = 0.11


@kernel
def below(z: float) -> float:
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@kernel
def all_below(centres: np.ndarray, spreads: np.ndarray, x: float, each: np.ndarray) -> float:
    """The probability that every score is below x. Leaves each one's own in `each`."""
    product = 1.0
    for k in range(len(centres)):
        z = (x - centres[k]) / spreads[k]
        each[k] = below(z) if z < REACH else 1.0
        product *= each[k]
    return product


@allocating
def leading_probabilities(centres: np.ndarray, spreads: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    """Pₖ = ∫ φₖ(x) Πⱼ Φⱼ(x) dx over j ≠ k, for all k on one grid, so that the cost is linear in their number.

    The highest score lies between `low` and `high`. A narrow score that can lead must lie near `low`, so the trapezoid
    rule runs on a grid that widens from there.
    """
    each = np.empty(len(centres))
    narrowest = math.inf
    for k in range(len(centres)):
        narrowest = min(narrowest, spreads[k])
        out[k] = 0.0
    ceiling = high
    for _ in range(6):  # The highest of many is narrower than any one, and starts later.
        middle = (low + ceiling) / 2
        low, ceiling = (middle, ceiling) if all_below(centres, spreads, middle, each) < NEGLIGIBLE else (low, middle)
    for node in range(1, int(math.log1p((high - low) / narrowest) / STEP) + 2):
        stretch = narrowest * math.exp(node * STEP)
        x = low + (stretch - narrowest)
        weight = all_below(centres, spreads, x, each) * stretch * STEP / math.sqrt(2 * math.pi)
        for k in range(len(centres) if weight > 0.0 else 0):
            z = (x - centres[k]) / spreads[k]
            if z < REACH:
                out[k] += weight * math.exp(-z * z / 2) / (spreads[k] * each[k])


@entry_point(allocates=True)
def block_probabilities(scored: Scored, pivot: Pivot, probabilities: np.ndarray) -> None:
    """Fill in `probabilities`, which holds zeros."""
    count = probabilities.shape[1]
    centres = np.empty(count)
    spreads = np.empty(count)
    leading = np.empty(count)
    actions = np.empty(count, np.int64)
    for run in range(len(probabilities)):
        beta = scored.betas[run]
        spread, bonus = spread_of(pivot, beta), pivot.optimism * beta
        means = scored.means[run]
        widths = scored.widths[run]
        allowed = scored.allowed[run]
        leader = best(means, widths, allowed, bonus)
        top = means[leader] + bonus * widths[leader]
        low = -math.inf
        high = -math.inf
        for k in range(count):
            centres[k], spreads[k] = means[k] + bonus * widths[k] - top, spread * widths[k]
            if allowed[k]:
                low = max(low, centres[k] - REACH * spreads[k])
                high = max(high, centres[k] + REACH * spreads[k])
        found, has_fixed = 0, False
        for k in range(count):
            if allowed[k] and centres[k] + REACH * spreads[k] >= low and (spreads[k] > 0.0 or not has_fixed):
                has_fixed |= spreads[k] == 0.0  # Of equal scores that do not vary, the first wins.
                actions[found], centres[found], spreads[found] = k, centres[k], max(spreads[k], 1e-8 * (high - low))
                found += 1
        if found < 2 or high <= low:
            probabilities[run, leader] = 1.0
            continue
        leading_probabilities(
            centres[:found], spreads[:found], low - REACH * 1e-8 * (high - low), high, leading[:found]
        )
        total = 0.0
        for k in range(found):
            total += leading[k]
        for k in range(found):
            probabilities[run, actions[k]] = leading[k] / total
