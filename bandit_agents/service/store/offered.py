"""What each of a store's decisions had on offer, and what those items then were."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sqlalchemy import Row

from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.logs.buffers import MAX_LOGGED_VALUES, MAX_SLOTS
from bandit_agents.service.bandit import Bandit
from bandit_agents.service.item_history import vector_of
from bandit_tables.table import Decisions

BYTES_A_SLOT = 8  # Where each action of each round must say which item it is.


class Offers(NamedTuple):
    """Rounds with the same offer share it, so this takes no more memory than the offers do."""

    names: list[Any]  # The arms that some round had on offer, in the order in which they came to the store.
    different: list[np.ndarray]  # Each offer, as places in `names`, in order.
    of_round: np.ndarray  # Each round's place in `different`.
    played: np.ndarray  # Each round's arm, as a place in `names`.

    @classmethod
    def of(cls, rows: pd.DataFrame, arm_history: Sequence[Row]) -> Self:
        everyone = list(dict.fromkeys(name for change in arm_history for name in json.loads(change.added)))
        places = {name: place for place, name in enumerate(everyone)}

        def places_in(text: str) -> np.ndarray:
            return np.sort(np.array([places[name] for name in json.loads(text)], np.int64))

        of_round, texts = rows["allowed"].factorize()
        different = list(map(places_in, texts))
        # A round with no offer of its own had the arms that the store then had.
        has_all = of_round < 0
        editions = np.searchsorted([change.revision for change in arm_history], rows["revision"], "right") - 1
        used = set(editions[has_all].tolist())
        is_present = np.zeros(len(everyone), bool)
        for edition, change in enumerate(arm_history):
            is_present[places_in(change.removed)] = False
            is_present[places_in(change.added)] = True
            if edition in used:
                of_round[has_all & (editions == edition)] = len(different)
                different.append(np.flatnonzero(is_present))

        kept = np.unique(np.concatenate(different))
        played, arms = rows["arm"].factorize()
        played = np.searchsorted(kept, [places[json.loads(arm)] for arm in arms])[played]
        different = [np.searchsorted(kept, offer) for offer in different]
        return cls([everyone[place] for place in kept.tolist()], different, of_round, played)

    @property
    def counts(self) -> np.ndarray:
        return np.array(list(map(len, self.different)))[self.of_round]

    def masks(self) -> np.ndarray:
        table = np.zeros((len(self.different), len(self.names)), bool)
        for mask, offer in zip(table, self.different, strict=True):
            mask[offer] = True
        return table[self.of_round]


class ItemVersions:
    """The vectors that the offered items have had. An item that was removed before this was kept counts as average."""

    def __init__(self, bandit: Bandit, names: list[Any], history: Sequence[Row], revisions: np.ndarray) -> None:
        belief = bandit.player.belief
        assert isinstance(belief, ItemBelief)
        own_places = np.array([-1 if place is None else place for place in map(bandit.names.find, names)])
        self.vectors = belief.items[own_places]
        self.vectors[own_places < 0, :-1] = 0.0

        places = {json.dumps(name): place for place, name in enumerate(names)} if history else {}
        former = sorted((places[row.arm], row.revision, row.cells) for row in history if row.arm in places)
        self.have_changed = any(revision <= revisions.max() for _, revision, _ in former)
        self._revisions = revisions
        self._items = len(names)
        self._stride = max([revisions.max(), *(revision for _, revision, _ in former)]) + 1
        # One number orders the former items by arm, and then by revision. The last is no arm's.
        keys = [place * self._stride + revision for place, revision, _ in former]
        self._keys = np.array([*keys, len(names) * self._stride])
        earlier = [vector_of(bandit, own_places[place], json.loads(cells)) for place, _, cells in former]
        self.vectors = np.vstack([self.vectors, *earlier])

    def at(self, rounds: Any, arms: np.ndarray) -> np.ndarray:
        """The row in `vectors` of each of these arms, as it was in these rounds."""
        following = np.searchsorted(self._keys, arms * self._stride + self._revisions[rounds], "right")
        return np.where(self._keys[following] // self._stride == arms, self._items + following, arms)


def laid_out(offers: Offers, rows: pd.DataFrame, items: ItemVersions | None) -> tuple[Decisions, np.ndarray | None]:
    """The rounds as a log takes them, and the items' vectors if there are any.

    A round has an action for each named arm. If a catalogue makes that too many, it lists only its own items.
    """
    rounds, arms = len(rows), len(offers.names)
    if arms < 2:
        raise ValueError("the service has offered a single arm, and a log needs at least two")
    counts = offers.counts
    is_masked = bool((counts < arms).any())
    have_changed = bool(items and items.have_changed)
    outcomes = rows["outcome"].to_numpy(float), rows["probability"].to_numpy(float)

    if rounds * arms * (is_masked + BYTES_A_SLOT * have_changed) <= MAX_LOGGED_VALUES and rounds * arms <= MAX_SLOTS:
        decisions = Decisions(offers.played, *outcomes, offers.names, offers.masks() if is_masked else None)
        if not (items and have_changed):
            return decisions, items.vectors[items.at(0, np.arange(arms))] if items else None
        decisions.counts = np.full(rounds, arms)
        decisions.slots = np.concatenate([items.at(at, np.arange(arms)) for at in range(rounds)])
        return decisions, items.vectors

    if not items or BYTES_A_SLOT * counts.sum() > MAX_LOGGED_VALUES:
        raise ValueError(
            f"these {rounds:,} decisions had {counts.sum():,} arms on offer in all, which is too many for one log. "
            "Take a shorter period, with since and until (--since, --until)"
        )
    listed = np.concatenate([offers.different[offer] for offer in offers.of_round.tolist()])
    round_of_slot = np.arange(rounds).repeat(counts)
    actions = np.flatnonzero(listed == offers.played[round_of_slot]) - (counts.cumsum() - counts)
    return Decisions(actions, *outcomes, slots=items.at(round_of_slot, listed), counts=counts), items.vectors
