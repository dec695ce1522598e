"""Rewards in any units, as an agent wants them: centred, and with a standard deviation of 1."""

import math
from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.player import Player


@dataclass
class Units:
    """The running mean and SD of the rewards, which forget as the agent does."""

    weight: float = 0.0
    centre: float = 0.0
    scale: float = 0.0

    def standardise(self, rewards: np.ndarray, player: Player) -> np.ndarray:
        """Count in more rewards, and return them in the units that result. What `player` knows is restated too."""
        old_centre, old_scale = self.centre, self.scale
        forgetting = player.estimate.settings.forgetting
        values = rewards.tolist()
        for reward in values:  # Welford's update, on the SD so that no square overflows or vanishes.
            self.weight = forgetting * self.weight + 1
            miss = reward - self.centre
            self.centre += miss / self.weight
            self.scale = math.sqrt(1 - 1 / self.weight) * math.hypot(self.scale, miss / math.sqrt(self.weight))
        # With forgetting, equal rewards shrink the SD without end, and older ones would overflow.
        farthest = max(max(values) - self.centre, self.centre - min(values))
        self.scale = max(self.scale, 1e-9 * old_scale, 1e-9 * farthest)
        if not self.scale:  # While all rewards are equal, each counts as 0.
            return np.zeros(len(rewards))
        player.change_units(old_scale / self.scale, (old_centre - self.centre) / self.scale)
        return (rewards - self.centre) / self.scale
