"""RandUCB (Vaswani, Mehrabian, Durand and Kveton, 2020)."""

import math
from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored, best
from bandit_agents.agent.kernels.guard import TIE
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_common import checks


@dataclass
class RandUCB(Policy):
    """Propose argmax ⟨x, θ̂⟩ + Zw(x), with one Z a round for all actions: scale · R times the size of a normal.

    The source's Z takes a few values between 0 and an upper limit that is tied to the confidence radius, with weights
    from a normal curve. Here its size follows the noise alone, so `scale` is not the source's σ.
    """

    scale: float = 2.0

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.estimate.settings.noise_std * np.abs(draw(1)[:, 0]))

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        probabilities = np.zeros(sets.scored.means.shape)
        spread = self.scale * sets.estimate.settings.noise_std
        if not spread:
            return sets.certainly(sets.best())
        envelope_probabilities(sets.scored, spread, sets.estimate.settings.ties == "random", probabilities)
        return probabilities


@entry_point(allocates=True)
def envelope_probabilities(scored: Scored, spread: float, shares_ties: bool, probabilities: np.ndarray) -> None:
    """Each score is a line in Z. Follow the highest from Z = 0, as ever wider actions overtake it."""
    shares = np.empty(probabilities.shape[1])
    for run in range(len(probabilities)):
        means = scored.means[run]
        widths = scored.widths[run]
        allowed = scored.allowed[run]
        leader = best(means, widths, allowed, 0.0)
        left = 1.0
        while left > 0.0:
            successor = leader
            crossing = math.inf
            for k in range(len(means)):
                if allowed[k] and widths[k] > widths[leader] * (1.0 + TIE):
                    own = max(means[leader] - means[k], 0.0) / (widths[k] - widths[leader])
                    if own < crossing * (1.0 - TIE):
                        successor, crossing = k, own
            beyond = min(math.erfc(crossing / (spread * math.sqrt(2.0))), left)
            twins = 0
            for k in range(len(means)):
                apart = abs(means[k] - means[leader]) + spread * abs(widths[k] - widths[leader])
                is_twin = allowed[k] and apart <= TIE * (abs(means[leader]) + spread * widths[leader])
                shares[k] = is_twin if shares_ties else k == leader
                twins += int(shares[k])
            for k in range(len(means)):
                probabilities[run, k] += (left - beyond) * shares[k] / twins
            leader, left = successor, beyond
