"""How much weight a curve has earned. It is the least-squares weight on rewards that it had not yet learnt."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import kernel

DISCOUNT = 0.999
# In standard errors. The weight is 0 until it is this far above 0, and is whole once it is one more above.
LEAST_PROOF = 3.0
MERIT_NAMES = ("gains", "changes", "spreads", "proof", "weight", "credit")  # Of its arrays, in a file.


class Merit(NamedTuple):
    """Discounted sums for each run. A `change` is the curve's mean less its base's, and a `miss` is the reward's."""

    gains: np.ndarray  # Σ change · miss
    changes: np.ndarray  # Σ change²
    spreads: np.ndarray  # Σ (change · miss)², whose root is the standard error of the gains.
    proof: np.ndarray  # The gains, in standard errors.
    weight: np.ndarray
    credit: np.ndarray  # The least trust that the curve has, whatever its proof.

    def clear(self, run: int) -> None:
        for part in (self.gains, self.changes, self.spreads, self.proof, self.weight):
            part[run] = 0.0

    @classmethod
    def zeros(cls, runs: int) -> "Merit":
        return cls(*np.zeros((len(cls._fields), runs)))


@kernel
def judge(merit: Merit, run: int, base: float, mean: float, reward: float) -> float:
    """Count one more reward. Return the blend of the two means, with the weight from before it."""
    change = mean - base
    blend = base + merit.weight[run] * change
    gain = change * (reward - base)
    merit.gains[run] = DISCOUNT * merit.gains[run] + gain
    merit.changes[run] = DISCOUNT * merit.changes[run] + change**2
    merit.spreads[run] = DISCOUNT**2 * merit.spreads[run] + gain**2
    if merit.spreads[run] > 0.0:
        merit.proof[run] = merit.gains[run] / math.sqrt(merit.spreads[run])
        trust = max(min(merit.proof[run] - LEAST_PROOF, 1.0), merit.credit[run])
        fitted = merit.gains[run] / merit.changes[run]
        merit.weight[run] = min(trust, 1.0) * min(max(fitted, 0.0), 1.0)
    return blend
