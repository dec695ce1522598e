"""The least and the greatest reward, on which every interval by betting rests."""

from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.logs.log import Log, checked_range

# A reward that is this much of an arm's variance, among rows enough for that to be no chance, shows a heavy tail.
HEAVY_SHARE, ENOUGH_ROWS = 0.08, 300


class RewardRange(NamedTuple):
    low: float
    high: float
    is_declared: bool

    @classmethod
    def of(cls, log: Log, given: Any = None) -> Self:
        """The one given, or else the log's, or else what was seen. Clicks range from 0 to 1 even if there were none."""
        low, high = float(log.rewards.min()), float(log.rewards.max())
        if given is not None:
            if not (limits := checked_range(given))[0] <= low <= high <= limits[1]:
                raise ValueError(f"the rewards run from {low:g} to {high:g}, outside the reward_range {limits}")
            return cls(*limits, True)
        if log.reward_range:
            return cls(*log.reward_range, True)
        return cls(low, high, False) if low < high else cls(min(low, 0.0), max(high, 0.0) or 1.0, False)

    @property
    def span(self) -> float:
        return self.high - self.low

    def scaled(self, rewards: Any) -> Any:
        """To [0, 1]."""
        return (rewards - self.low) / self.span

    def restored(self, scaled: Any) -> Any:
        return self.low + self.span * np.clip(scaled, 0, 1)

    def doubt(self, log: Log) -> str:
        """Why larger rewards than were seen are likely, if they are and no range allows for them."""
        if self.is_declared or np.isin(log.rewards, (self.low, self.high)).all():
            return ""
        counts = np.bincount(log.actions)
        squares = (log.rewards - (np.bincount(log.actions, log.rewards) / np.maximum(counts, 1))[log.actions]) ** 2
        groups = np.where(counts[log.actions] >= ENOUGH_ROWS, log.actions + 1, 0)  # Small arms are judged together.
        shares = squares / np.maximum(np.bincount(groups, squares), 1e-300)[groups]
        shares[np.bincount(groups)[groups] < ENOUGH_ROWS] = 0
        if shares[row := shares.argmax()] < HEAVY_SHARE:
            return ""
        return (
            f"one reward, {log.rewards[row]:,.6g}, is {shares[row]:.0%} of its arm's variance. With such a tail, "
            "larger ones may not have been seen yet, and the intervals allow for them only if you give a reward_range"
        )
