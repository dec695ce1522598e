"""The paper's Theorem 1, summed up round by round."""

import math
from typing import Any

import numpy as np

from bandit_agents.agent.guard import Decision

ROUNDING = 1e-6  # Allowed on a norm, which may have passed through float32.


class Theorem1:
    """β_T √(Σμ²) times the root of the potential: 2d log(1 + T/λ) where that bounds Σw², and Σw² itself elsewhere."""

    def __init__(self, runs: int, dim: int, reg: float) -> None:
        self.dim = dim
        self.reg = reg
        self.rounds = 0
        self.squared_proxies = np.zeros(runs)
        self.squared_widths = np.zeros(runs)
        self.potential_lemma_holds = np.full(runs, reg >= 1)

    def add(self, decision: Decision, proxy: Any, norm: Any) -> np.ndarray:
        """Count a round, and return the bound so far."""
        self.rounds += 1
        self.squared_proxies += np.where(decision.used_oful, 2.0, proxy) ** 2
        self.squared_widths += decision.width**2
        self.potential_lemma_holds &= norm <= 1 + ROUNDING
        lemma = 2 * self.dim * math.log1p(self.rounds / self.reg)
        potential = np.where(self.potential_lemma_holds, lemma, self.squared_widths)
        potential[np.isinf(self.squared_proxies)] = math.inf
        return decision.beta * np.sqrt(potential * self.squared_proxies)
