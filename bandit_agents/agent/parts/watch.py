"""A test of the declared R, S and fixed θ*. Once they are refuted, a guard that trusts them can only do harm."""

import math

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Confidence, Ridge, dot, radius, width
from bandit_agents.agent.state import Stateful


class Watch(Stateful):
    saved = {"suspicion": "suspicion"}  # The certificate keeps whether it is refuted.

    def __init__(self, runs: int) -> None:
        self.suspicion = np.zeros(runs)
        self.is_refuted = np.zeros(runs, bool)

    def test(self, plain: Estimate, rounds: int, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Judge a round that comes after so many `rounds`, and that `plain` has not yet learnt."""
        if watch(plain.ridge, plain.confidence, blocks, features, rewards, self.suspicion):
            self.is_refuted |= self.suspicion > -math.log(plain.settings.round_delta(rounds + 1))


@entry_point(allocates=True)
def watch(
    plain: Ridge,
    confidence: Confidence,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    suspicion: np.ndarray,
) -> float:
    """Add to each run's `suspicion`, and return the largest.

    Under the assumptions, the part of a residual beyond βw(x) is at most the noise η, and E exp(η²/4R²) ≤ √2. So a sum
    of the terms below that starts in a given round ever passes log(1/δ') with probability at most δ'.
    """
    scratch = np.empty(features.shape[1])
    largest = 0.0
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        reach = radius(confidence, plain.log_det[run]) * width(plain.root[run, block], x, scratch)
        excess = abs(rewards[run] - dot(x, plain.theta[run, block])) - reach
        surprise = min(excess / confidence.noise_std, 1e6) if excess > 0.0 else 0.0
        suspicion[run] = max(suspicion[run] + surprise**2 / 4 - math.log(2.0) / 2, 0.0)
        largest = max(largest, suspicion[run])
    return largest
