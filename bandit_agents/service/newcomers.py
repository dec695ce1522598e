"""An arm that was added looks best until it has rewards. While they are late, it must not take all the traffic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bandit_agents.agent.engine import Engine, Masks

UNANSWERED = 20  # The decisions that it may take on trust.
# Of the rewards that the bandit had before. With this many of its own, it is no longer so wide that a guard forces it.
SETTLED_SHARE = 0.01


@dataclass
class Trial:
    owed: int  # The rewards after which it is an arm like any other.
    waiting: int = 0  # Its decisions that have had no reward.


class Newcomers:
    """Makes the engine's decisions. While too many of a new arm's are unanswered, a coin says if it is on offer."""

    def __init__(self, engine: Engine, stored: Iterable[tuple[int, int, int]] = ()) -> None:
        self.engine = engine
        self.trials = {int(arm): Trial(int(owed), int(waiting)) for arm, owed, waiting in stored}

    def stored(self) -> list[tuple[int, int, int]]:
        return [(arm, trial.owed, trial.waiting) for arm, trial in self.trials.items()]

    def change_arms(self, sources: Sequence[int | None]) -> None:
        """`sources` has the old place of each arm, if it had one."""
        rounds, old = self.engine.agent.rounds, self.trials
        self.trials = {arm: old[source] for arm, source in enumerate(sources) if source is not None and source in old}
        if sources[-1] is None and rounds >= UNANSWERED:  # Before that, all arms are as new as it is.
            self.trials[len(sources) - 1] = Trial(max(int(SETTLED_SHARE * rounds), UNANSWERED))

    def rewarded(self, arms: Any) -> None:
        for arm, trial in list(self.trials.items()):
            count = int(np.count_nonzero(np.equal(arms, arm)))
            trial.owed, trial.waiting = trial.owed - count, max(trial.waiting - count, 0)
            if trial.owed <= 0:
                del self.trials[arm]

    def choose(self, context: np.ndarray, mask: Masks) -> tuple[int, float]:
        if self._without(mask, 1) is not None:
            arms, probabilities = self.choose_many(context, mask if mask is None else mask[None])
            return int(arms[0]), float(probabilities[0])
        choice = self.engine.choose(context, mask)
        self._chosen(choice[0])
        return choice

    def choose_many(self, contexts: np.ndarray, masks: Masks) -> tuple[np.ndarray, np.ndarray]:
        if (without := self._without(masks, rows := len(contexts))) is None:
            arms, probabilities = self.engine.choose_many(contexts, masks)
        else:
            offered = np.where(self.engine.coins(rows)[:, None], without, True if masks is None else masks)
            arms = self.engine.choose_many(contexts, offered)[0]
            probabilities = self.law(contexts, masks)[np.arange(rows), arms]
        self._chosen(arms)
        return arms, probabilities

    def law(self, contexts: np.ndarray, masks: Masks) -> np.ndarray:
        law, without = self.engine.law(contexts, masks), self._without(masks, len(contexts))
        return law if without is None else (law + self.engine.law(contexts, without)) / 2

    def rank(self, context: np.ndarray, k: int, mask: Masks) -> list[int]:
        """Up to k arms. Where the coin withholds the new ones, they come last."""
        offered, without = np.ones(self.engine.shape[0], bool) if mask is None else mask, self._without(mask, 1)
        ranking: list[int] = []
        for group in (without[0], offered & ~without[0]) if without is not None and self.engine.coins(1) else [offered]:
            if count := min(k - len(ranking), int(group.sum())):
                ranking += self.engine.rank(context, count, group)
        self._chosen(ranking[0])
        return ranking

    def _chosen(self, arms: Any) -> None:
        for arm, trial in self.trials.items():
            trial.waiting += int(np.count_nonzero(np.equal(arms, arm)))

    def _without(self, masks: Masks, rows: int) -> Masks:
        """The offers for half of the next `rows` decisions, or None if no arm need be kept from any."""
        if not rows or not (
            waiting := [arm for arm, trial in self.trials.items() if trial.waiting + rows > UNANSWERED]
        ):
            return None
        offered = np.ones((rows, self.engine.shape[0]), bool) if masks is None else masks.reshape(rows, -1)
        without = offered.copy()
        without[:, waiting] = False
        return np.where(without.any(axis=1, keepdims=True), without, offered)
