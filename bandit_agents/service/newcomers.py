"""An arm that was added looks best until it has rewards. While they are late, it must not take all the traffic."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bandit_tables.arms import Arm, Arms

UNANSWERED = 20  # The decisions that it may take on trust.
# Of the rewards that the bandit had before. With this many of its own, it is no longer so wide that a guard forces it.
SETTLED_SHARE = 0.01


@dataclass
class Trial:
    owed: int  # The rewards after which it is an arm like any other.
    waiting: int = 0  # Its decisions that have had no reward.


class Newcomers:
    def __init__(self, stored: Iterable[tuple[Arm, int, int]] = ()) -> None:
        self.trials = {arm: Trial(int(owed), int(waiting)) for arm, owed, waiting in stored}

    def stored(self) -> list[tuple[Arm, int, int]]:
        return [(arm, trial.owed, trial.waiting) for arm, trial in self.trials.items()]

    def add(self, arm: Arm, rounds: int) -> None:
        if rounds >= UNANSWERED:  # Before that, all arms are as new as it is.
            self.trials[arm] = Trial(max(int(SETTLED_SHARE * rounds), UNANSWERED))

    def chosen(self, arms: Arms, places: Iterable[int]) -> None:
        for _, trial, count in self._counted(arms, places):
            trial.waiting += count

    def rewarded(self, arms: Arms, places: Iterable[int]) -> None:
        for arm, trial, count in self._counted(arms, places):
            trial.owed, trial.waiting = trial.owed - count, max(trial.waiting - count, 0)
            if trial.owed <= 0:
                del self.trials[arm]

    def withheld(self, arms: Arms, masks: np.ndarray | None, rows: int) -> np.ndarray | None:
        """The offers for half of the next `rows` decisions, or None if no arm need be kept from any."""
        if (
            not (waiting := [arm for arm, trial in self.trials.items() if trial.waiting + rows > UNANSWERED])
            or not rows
        ):
            return None
        offered = np.ones((rows, len(arms)), bool) if masks is None else masks.reshape(rows, -1)
        without = offered.copy()
        without[:, arms.places(waiting)] = False
        return np.where(without.any(axis=1, keepdims=True), without, offered)

    def _counted(self, arms: Arms, places: Iterable[int]) -> list[tuple[Arm, Trial, int]]:
        counts = Counter(places) if self.trials else Counter()
        return [(arm, trial, counts[arms.place(arm)]) for arm, trial in self.trials.items()]
