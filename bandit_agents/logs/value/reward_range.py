"""The least and the greatest reward, on which every interval by betting rests."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.logs.buffers import checked_range, is_outside
from bandit_agents.logs.log import Log
from bandit_agents.logs.model.sample import WeightedRows, group_means

HEAVY_SHARE = 0.08  # A reward shows a heavy tail only if it is this much of its arm's variance.
ENOUGH_ROWS = 300  # Among this many, that is no chance. Arms with fewer are judged together.
TYPICAL_DISTANCES = 15  # Among fewer, a reward also shows it by lying this many usual distances from the median.


class RewardRange(NamedTuple):
    low: float
    high: float
    is_declared: bool  # Otherwise it is the range of the rewards that were seen.

    @classmethod
    def of(cls, log: Log, given: object = None) -> Self:
        """The one given, or else the log's, or else what was seen. Clicks range from 0 to 1 even if there were none."""
        low, high = float(log.rewards.min()), float(log.rewards.max())
        if given is not None:
            limits = checked_range(given)
            if is_outside(log.rewards, limits).any():
                raise ValueError(f"the rewards run from {low:g} to {high:g}, outside the reward_range {limits}")
            return cls(*limits, is_declared=True)
        if log.reward_range:
            return cls(*log.reward_range, is_declared=True)
        if low == high:
            low = min(low, 0.0)
            high = max(high, 0.0) or 1.0
        return cls(low, high, is_declared=False)

    @property
    def span(self) -> float:
        return self.high - self.low

    def scaled(self, rewards: np.ndarray) -> np.ndarray:
        """Rewards on a scale from 0 to 1."""
        return (rewards - self.low) / self.span

    def restored(self, scaled: ArrayLike) -> np.ndarray:
        """Scaled rewards in their own units again, held inside the range."""
        return self.low + self.span * np.clip(scaled, 0, 1)

    def possible(self, values: list[float]) -> list[float]:
        """Values held inside the range, if it is known that none can lie outside."""
        return np.clip(values, self.low, self.high).tolist() if self.is_declared else values

    def doubt(self, sample: WeightedRows) -> str:
        """Why larger rewards than were seen are likely, if they are and no range allows for them."""
        rewards = sample.log.rewards
        actions = sample.log.actions
        weights = sample.weights
        if self.is_declared or sample.has_amounts or np.isin(rewards, (self.low, self.high)).all():
            return ""
        counts = np.bincount(actions, weights)
        squares = (rewards - group_means(rewards, actions, weights)) ** 2
        groups = np.where(counts[actions] >= ENOUGH_ROWS, actions + 1, 0)
        shares = squares / np.maximum(np.bincount(groups, weights * squares), 1e-300)[groups]
        is_heavy = shares >= HEAVY_SHARE * np.maximum(ENOUGH_ROWS / np.bincount(groups, weights)[groups], 1)
        if not is_heavy.any() and shares.max() >= HEAVY_SHARE:
            distances = np.abs(rewards - np.median(rewards))
            is_heavy = (shares >= HEAVY_SHARE) & (distances > TYPICAL_DISTANCES * np.median(distances[distances > 0]))
        if not is_heavy.any():
            return ""
        row = np.where(is_heavy, shares, 0).argmax()
        whose = "its arm's" if groups[row] else "the rewards'"
        return (
            f"one reward, {rewards[row]:,.6g}, is {shares[row]:.0%} of {whose} variance. With such a heavy tail, "
            "larger ones may not have been seen yet, and the intervals allow for them only if you give a reward_range"
        )
