"""What the problems with a finite action set share."""

from typing import Any

import gymnasium as gym
import numpy as np

from bandit_common import checks
from bandit_envs.core.base import BanditEnv
from bandit_envs.core.runs import started

CLICK_NOISE = 0.5  # Any reward between 0 and 1 is sub-Gaussian with this R.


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


def draw_lots(generator: np.random.Generator) -> np.ndarray:
    """For each of the next few rounds, the number between 0 and 1 that decides its click."""
    return generator.random(256)


def chance_of(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(-log_odds, 700.0)))


def clicked(probabilities: Any, lots: Any) -> Any:
    """A reward of 1 or 0, for a single run or for each of many."""
    if probabilities.ndim:
        return (lots < probabilities).astype(float)
    return 1.0 if lots < probabilities else 0.0
