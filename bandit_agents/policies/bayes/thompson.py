"""Thompson sampling, as the Bayesian literature has it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bandit_agents.agent.kernels.guard import Pivot
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.bayes.beta_draws import best_of_betas
from bandit_agents.policies.bayes.posteriors import OnPosterior, Rates, noise_behind
from bandit_agents.policies.poful import pivot_probabilities

QUANTILES = (np.arange(512) + 0.5) / 512  # Of an arm's Beta, over which its chance of the largest draw is averaged.


@dataclass
class Thompson(OnPosterior):
    """Draw θ from the posterior, and propose its best action.

    Args:
        prior: in place of the one that the problem declares.
    """

    prior: Any = None

    def propose(self, sets: Any, draw: Draw) -> np.ndarray:
        belief = sets.belief
        if isinstance(belief, Rates):
            actions = np.zeros(sets.runs, np.int64)
            seeds = np.ascontiguousarray(draw(1)[:, 0]).view(np.uint64)
            with np.errstate(over="ignore"):  # Its arithmetic wraps round, which uncompiled code would warn of.
                best_of_betas(belief.a, belief.b, sets.scored.allowed, seeds, actions)
            return actions
        return sets.follow(Pivot(spread=noise_behind(belief)), draw)

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        belief = sets.belief
        if isinstance(belief, Rates):
            rows = zip(*np.broadcast_arrays(belief.a, belief.b, sets.scored.allowed), strict=True)
            return np.array([_chances_of_largest(*row) for row in rows])
        return pivot_probabilities(sets, Pivot(spread=noise_behind(belief)))

    def needs_widths(self) -> bool:
        return False

    def draws_rewards(self) -> bool:
        return True


def _chances_of_largest(a: np.ndarray, b: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    from scipy.special import betainc, betaincinv

    a, b = a[allowed, None], b[allowed, None]
    chances = np.zeros(len(allowed))
    for place, arm in enumerate(np.flatnonzero(allowed)):
        below = betainc(a, b, betaincinv(a[place], b[place], QUANTILES))
        chances[arm] = max(np.delete(below, place, axis=0).prod(axis=0).mean(), 1e-12)  # A log takes no 0.
    return chances / chances.sum()
