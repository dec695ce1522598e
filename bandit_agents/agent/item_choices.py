"""A policy's choice among items, whose means and widths come from an `ItemModel`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bandit_agents.agent import traffic
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.item_model import ItemModel
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Draw
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_common.memory import check_room

SHORTLIST = 48  # A width costs the square of the features, so in a larger offer only this many items get one.
REACH = 2.0  # Of an item's own intercept, in SDs. With its mean, that decides who is on the shortlist.
GOLDEN = 0.6180339887498949
Offer = np.ndarray | None  # The items' places, in order. None offers all.


class ItemChoices:
    """To the policy, each item is a block of one feature. So it draws for each alone, and its law is exact.

    Means are in units of the noise's SD. `contexts` are encoded rows, which `axes` turns into u.
    """

    def __init__(self, player: Player, model: ItemModel, axes: np.ndarray) -> None:
        self.player, self.model, self.axes = player, model, axes
        self.uses_widths = player.policy.needs_widths() or bool(getattr(player.policy, "inflation", 0))
        self._sets: FiniteSets | None = None

    def choose(self, context: np.ndarray, offer: Offer) -> tuple[int, float]:
        places, sets = self._scored(context[0], offer)
        law = traffic.law(self.player, sets)
        slot = self.player.propose(sets, partial(self._draw, sets))[0]
        return int(places[slot]), float(law[0, slot])

    def choose_many(self, contexts: np.ndarray, offers: Sequence[Offer]) -> tuple[np.ndarray, np.ndarray]:
        places, chances = np.reshape(list(map(self.choose, contexts[:, None], offers)), (-1, 2)).T
        return places.astype(int), chances

    def law(self, contexts: np.ndarray, offers: Sequence[Offer]) -> np.ndarray:
        check_room(2 * len(contexts) * len(self.model.items), "a probability for each row and item", "Pass fewer rows")
        law = np.zeros((len(contexts), len(self.model.items)))
        for row, context, offer in zip(law, contexts, offers, strict=True):
            places, sets = self._scored(context, offer)
            row[places] = traffic.law(self.player, sets)[0, : len(places)]
        return law

    def rank(self, context: np.ndarray, k: int, offer: Offer) -> list[int]:
        places, sets = self._scored(context[0], offer, max(SHORTLIST, k))
        draw: Draw = self._draw(sets).copy if self.player.policy.has_pivot else partial(self._draw, sets)
        ranking = []
        sets.score()
        for _ in range(min(k, len(places))):
            ranking.append(slot := self.player.propose(sets, draw)[0])
            sets.scored.allowed[0, slot] = False
        return places[ranking].tolist()

    def _draw(self, sets: FiniteSets) -> np.ndarray:
        return self.player.normals.generators[0].standard_normal((1, self.player.policy.normals(sets)))

    def _scored(self, context: np.ndarray, offer: Offer, most: int = SHORTLIST) -> tuple[np.ndarray, FiniteSets]:
        model, u = self.model, context @ self.axes
        places = np.arange(len(model.items)) if offer is None else offer
        means = model.means(u, places) / (model.noise_std or 1.0)
        if self.uses_widths and len(places) > most:
            # Ties are scattered, or a new bandit would see only the start of its catalogue.
            merits = means + REACH / np.sqrt(model.counts(places)) + 1e-9 * (places * GOLDEN % 1)
            kept = np.sort(np.argpartition(-merits, most - 1)[:most])
            places, means = places[kept], means[kept]
        sets, count = self._sets_for(len(places)), len(places)
        sets.ridge.theta[0, :count, 0], sets.estimate.rounds = means, self.player.estimate.rounds
        sets.ridge.root[0, :count, 0, 0] = np.sqrt(model.variances(u, places)) if self.uses_widths else 0.0
        sets.scored.allowed[0] = np.arange(sets.reader.count) < count
        return places, sets

    def _sets_for(self, count: int) -> FiniteSets:
        blocks = max(count, 2)
        if self._sets is None or self._sets.blocks != blocks:
            estimate = Estimate(replace(self.player.estimate.settings, dim=blocks, blocks=blocks), ())
            self._sets = FiniteSets(Interface(), estimate, needs_widths=True)
            self._sets.read(np.ones(1))
        return self._sets
