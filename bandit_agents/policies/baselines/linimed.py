"""LinIMED (Bian and Tan, 2024), in its first form."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_common import checks

# Of the widest action's variance. With none, the zero action could never be played, even where it is the best.
LEAST_VARIANCE = 1e-12


@dataclass
class LinIMED(Policy):
    """Propose the least Δ²/v − log v, where Δ is an action's gap to the best, and v = (scale · R · w)²."""

    scale: float = 1.5
    plays_sphere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        return sets.highest(-self.indices(sets))

    def indices(self, sets: FiniteSets) -> np.ndarray:
        indices = np.empty(sets.scored.means.shape)
        set_indices(sets.scored, self.scale * sets.estimate.settings.noise_std, indices)
        return indices


@entry_point()
def set_indices(scored: Scored, spread: float, out: np.ndarray) -> None:
    for run, indices in enumerate(out):
        means = scored.means[run]
        widths = scored.widths[run]
        allowed = scored.allowed[run]
        top = -math.inf
        floor = 0.0
        for k in range(len(means)):
            if allowed[k]:
                top = max(top, means[k])
                floor = max(floor, LEAST_VARIANCE * (spread * widths[k]) ** 2)
        for k in range(len(means)):
            variance = max((spread * widths[k]) ** 2, floor)
            indices[k] = (top - means[k]) ** 2 / variance - math.log(variance) if floor > 0.0 else top - means[k]
