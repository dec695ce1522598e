"""Limits on what one reward can decide."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import kernel, vectorised

LARGEST_EDGE = 2.0
FULL_WEIGHT = 2.5  # A row loses weight beyond this squared surprise.
OUTLIER = 20.0  # A squared surprise.
BALANCE = 0.25  # The outliers in one direction must weigh at least this share of those in the other.
FLUKE = 200.0  # Times the largest reward so far.


@kernel
def edge(error: float, other: float, unit: float) -> float:
    """How much better a prediction with this `error` was than the `other`, in units of twice the variance `unit`.

    It goes by squared error, since the mean reward is what matters. A cap limits what one reward can decide.
    It must not be `vectorised`. A fused multiplication gives equal errors an edge, which can seat another leader.
    """
    gain = (other**2 - error**2) / (2 * unit) if unit > 0.0 else 0.0
    return min(max(gain, -LARGEST_EDGE), LARGEST_EDGE)


@vectorised
def robust_weight(degrees: float, surprise: float) -> float:
    """For a row whose squared error is `surprise` times its variance."""
    return (degrees + FULL_WEIGHT) / (degrees + surprise) if surprise > FULL_WEIGHT and degrees < math.inf else 1.0


@vectorised
def are_balanced(highs: float, lows: float, benefit: float) -> bool:
    """Whether outliers fall on both sides, with this `benefit` of the doubt."""
    return min(highs, lows) + benefit > BALANCE * max(highs, lows)


@vectorised
def is_fluke(largest: np.ndarray, run: int, reward: float) -> bool:
    """Whether a reward is so much larger than any other as to be a fault. The next such reward is given more room."""
    reach = FLUKE * largest[run]
    largest[run] = max(largest[run], min(abs(reward), reach) if reach > 0.0 else abs(reward))
    return abs(reward) > reach > 0.0


@vectorised
def was_opening_fluke(largest: float, nonzero: float, reward: float) -> bool:
    """Whether this reward shows that the only one before it that was not 0 was a fluke."""
    return nonzero == 1 and 0.0 < FLUKE**2 * abs(reward) < largest
