"""An arm that was added looks best until it has rewards. While they are late, it must not take all the traffic."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bandit_agents.agent.player import Player
from bandit_agents.agent.resizing import ArmChange
from bandit_common.offers import Offer, Offers, as_masks

UNANSWERED = 20  # The decisions that it may take on trust.
# Of the rewards that the bandit had before. With this many of its own, it is no longer so wide that a guard forces it.
SETTLED_SHARE = 0.01
MANY_REWARDS = 10_000  # Past these, a new arm is chosen wherever it is offered. So it takes nothing on trust.


@dataclass
class Probation:
    owed: int  # The rewards after which it is an arm like any other.
    waiting: int = 0  # Its decisions that have had no reward.


class Newcomers:
    """Passes decisions on to a player. While too many of a new arm's are unanswered, a coin says if it is offered."""

    def __init__(self, stored: Iterable[tuple[int, int, int]] = ()) -> None:
        self.trials = {int(arm): Probation(int(owed), int(waiting)) for arm, owed, waiting in stored}

    def stored(self) -> list[tuple[int, int, int]]:
        return [(arm, trial.owed, trial.waiting) for arm, trial in self.trials.items()]

    def change_arms(self, change: ArmChange, rounds: int) -> None:
        """An item needs no trial, since its features say what to expect of it."""
        removed = change.removed
        if removed is not None:
            self.trials = {arm - (arm > removed): trial for arm, trial in self.trials.items() if arm != removed}
        elif change.features is None and rounds >= UNANSWERED:  # Before that, all arms are as new as it is.
            owed = max(int(SETTLED_SHARE * rounds), UNANSWERED)
            self.trials[change.arms] = Probation(owed, waiting=owed if rounds > MANY_REWARDS else 0)

    def end_trust(self) -> None:
        """Take it that other copies have used up the decisions that each new arm may take on trust."""
        for trial in self.trials.values():
            trial.waiting = max(trial.waiting, UNANSWERED)

    def rewarded(self, arms: np.ndarray | int) -> None:
        for arm, trial in list(self.trials.items()):
            count = int(np.count_nonzero(np.equal(arms, arm)))
            trial.owed -= count
            trial.waiting = max(trial.waiting - count, 0)
            if trial.owed <= 0:
                del self.trials[arm]

    def choose(self, player: Player, context: np.ndarray, offer: Offer) -> tuple[int, float]:
        if self._rationed(1):
            arms, probabilities = self.choose_many(player, context, [offer])
        else:
            arms, probabilities = player.choose(player.finite_reader("choose").read_offer(context, offer))
            self._chosen(arms)
        return arms.item(), probabilities.item()

    def choose_many(self, player: Player, contexts: np.ndarray, offers: Offers) -> tuple[np.ndarray, np.ndarray]:
        reader = player.finite_reader("choose")
        rows = len(contexts)
        if self._rationed(rows):
            whole, reduced = self._both_offers(player, offers, rows)
            offered = np.where(_coins(player, rows)[:, None], reduced, whole)
            arms = player.decide_many(reader.read_offers(contexts, offered))
            probabilities = self.probabilities(player, contexts, offers)[np.arange(rows), arms]
        else:
            arms, probabilities = player.choose_many(reader.read_offers(contexts, offers))
        self._chosen(arms)
        return arms, probabilities

    def probabilities(self, player: Player, contexts: np.ndarray, offers: Offers) -> np.ndarray:
        """What `choose_many` would give each arm, with a row a context and a column an arm."""
        reader = player.finite_reader("probabilities")

        def under(offered: Offers) -> np.ndarray:
            chunks = map(player.probabilities, reader.read_offers(contexts, offered))
            return np.concatenate([np.empty((0, reader.arms)), *chunks])

        if not self._rationed(len(contexts)):
            return under(offers)
        whole, reduced = self._both_offers(player, offers, len(contexts))
        return (under(whole) + under(reduced)) / 2

    def rank(self, player: Player, context: np.ndarray, k: int, offer: Offer) -> list[int]:
        """Up to k arms. Where the coin withholds the new ones, they come last."""
        reader = player.finite_reader("rank")
        groups = [offer]
        if self._rationed(1) and _coins(player, 1)[0]:
            whole, reduced = self._both_offers(player, [offer], 1)
            groups = [np.flatnonzero(reduced), np.flatnonzero(whole & ~reduced)]
        ranking: list[int] = []
        for group in groups:
            places = min(k - len(ranking), reader.arms if group is None else len(group))
            if places:
                ranking += player.rank(reader.read_offer(context, group), places)[0].tolist()
        self._chosen(ranking[0])
        return ranking

    def _chosen(self, arms: np.ndarray | int) -> None:
        for arm, trial in self.trials.items():
            trial.waiting += int(np.count_nonzero(np.equal(arms, arm)))

    def _rationed(self, rows: int) -> list[int]:
        """The new arms that must be kept from half of the next `rows` decisions."""
        return [arm for arm, trial in self.trials.items() if rows and trial.waiting + rows > UNANSWERED]

    def _both_offers(self, player: Player, offers: Offers, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """As masks: the offers, and the same without the rationed arms wherever another arm is left."""
        arms = player.finite_reader("choose").arms
        masks = as_masks(offers, arms)
        whole = np.ones((rows, arms), bool) if masks is None else masks
        reduced = whole.copy()
        reduced[:, self._rationed(rows)] = False
        return whole, np.where(reduced.any(axis=1, keepdims=True), reduced, whole)


def _coins(player: Player, count: int) -> np.ndarray:
    """Fair ones, from the agent's own stream, so that they are seeded and saved with it."""
    return player.normals.generators[0].random(count) < 0.5
