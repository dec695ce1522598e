"""What the problems with a finite action set share."""

import gymnasium as gym
import numpy as np

from bandit_common import checks
from bandit_envs.core.base import BanditEnv
from bandit_envs.core.runs import started


class FiniteEnv(BanditEnv):
    """With an `availability` below 1, each round offers each action with that probability, and at least one.

    The mask for the next action is then in `info["action_mask"]`, and regret is against the best allowed action.
    """

    def offer(self, count: int, availability: float | None = None) -> None:
        self.action_space = gym.spaces.Discrete(count)
        if availability is not None:
            self.availability = checks.share("availability", availability)

    def action_masks(self) -> np.ndarray:
        """Which actions the next `step` takes, under the name that sb3-contrib looks for."""
        return started(self.runs).allowed()
