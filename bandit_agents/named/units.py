"""Rewards in any units, as an agent wants them: centred, and with a standard deviation of 1."""

import math
from dataclasses import dataclass

import numpy as np

from bandit_agents.estimate import Estimate


@dataclass
class Units:
    """The running mean and SD of the rewards. While all are equal the SD is 0, and each counts as 0."""

    weight: float = 0.0
    centre: float = 0.0
    scale: float = 0.0

    def standardise(self, rewards: np.ndarray, estimate: Estimate) -> np.ndarray:
        """Count in more rewards, and restate what `estimate` has learnt in the units that result."""
        weight, old_centre, old_scale = self.weight, self.centre, self.scale
        for reward in rewards.tolist():  # Welford's update, on the SD so that no square overflows or vanishes.
            weight += 1
            miss = reward - self.centre
            self.centre += miss / weight
            self.scale = math.sqrt(1 - 1 / weight) * math.hypot(self.scale, miss / math.sqrt(weight))
        self.weight = weight
        if not self.scale:
            return np.zeros(len(rewards))
        estimate.change_units(old_scale / self.scale, (old_centre - self.centre) / self.scale)
        return (rewards - self.centre) / self.scale
