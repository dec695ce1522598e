"""The two kinds of arms. Each changes a player as its arms or features change, or refuses and changes nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from bandit_agents.agent import resizing
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.player import Player
from bandit_agents.agent.resizing import ArmChange
from bandit_agents.agent.state import Arrays
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.sizing import fit_to_grow
from bandit_tables.encoding.keyed import MAX_ITEMS
from bandit_tables.encoding.late import BAND_REWARDS
from bandit_tables.limits import MAX_ARMS

HEAD_START = 0.1  # For rewards with a standard deviation of 1.
MOST_WITH_LATE_LEVELS = 1 << 24  # The arms times the square of the features.
NO_FEATURES = "this bandit's arms have no features. For that, make it with arm_features"


@dataclass
class PlainArms:
    """Each arm has weights of its own."""

    works_out_bounds: bool  # Whether R and S are the bandit's own choice.
    catalogue: ClassVar[None] = None
    summary: ClassVar[str] = ""

    def layout(self, arms: int, size: int) -> dict[str, Any]:
        """The settings that depend on the arms and the features. With no S, it is the one that λ stands for."""
        if not 1 <= arms <= MAX_ARMS:
            advice = ". With arm_features it takes more" if arms > MAX_ARMS else ""
            raise ValueError(f"a bandit needs from 1 to {MAX_ARMS:,} arms, and would have {arms:,}{advice}")
        return {"dim": arms * size, "blocks": arms} | ({"theta_bound": None} if self.works_out_bounds else {})

    def room_for_levels(self, arms: int, size: int) -> int:
        """How many more features the contexts may gain."""
        return math.isqrt(MOST_WITH_LATE_LEVELS // arms) - size

    def widen_contexts(self, player: Player, arms: int, added: int) -> None:
        size = player.settings.block_size + added
        settings = self.layout(arms, size)
        grown = fit_to_grow(player, arms, size)
        resizing.add_features(grown, settings)
        resizing.become(player, grown)

    def add(self, player: Player, arms: int, features: object) -> ArmChange:
        if features is not None:
            raise ValueError(NO_FEATURES)
        return self.change(player, ArmChange(arms))

    def update(self, player: Player, place: int, features: object) -> None:
        raise ValueError(NO_FEATURES)

    def change(self, player: Player, change: ArmChange) -> ArmChange:
        settings = self.layout(change.arms_after, player.settings.block_size)
        if self.works_out_bounds:  # With a given S, it is the guard that tries any arm that may be the best.
            change = change._replace(lead=HEAD_START)
        grown = fit_to_grow(player, change.arms_after, player.settings.block_size)
        resizing.change_arms(grown, change, settings)
        resizing.become(player, grown)
        return change

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"works_out_bounds": self.works_out_bounds, "catalogue": None}, {}


@dataclass
class ItemArms:
    """The arms have features, and share one model. It has the methods of `PlainArms`."""

    catalogue: Catalogue

    @property
    def summary(self) -> str:
        return f" {self.catalogue.summary}"

    def room_for_levels(self, arms: int, size: int) -> int:
        return self.catalogue.products.room[0]

    def widen_contexts(self, player: Player, arms: int, added: int) -> None:
        self._widen(player, replace(self.catalogue, products=self.catalogue.products.widened(added, 0)))

    def add(self, player: Player, arms: int, features: object) -> ArmChange:
        check_items(arms + 1)
        row = self.catalogue.new_row(features)
        self._meet(player, row)
        vector = self.catalogue.encoding.one(row, is_watched=False)[0] @ self.catalogue.products.right
        change = self.change(player, ArmChange(arms, features=vector))
        self.catalogue.add(row)
        return change

    def update(self, player: Player, place: int, features: object) -> None:
        changed = self.catalogue.changed_cells(features)
        self._meet(player, self.catalogue.filled(changed))
        belief = player.belief
        assert isinstance(belief, ItemBelief)
        belief.update_arm(place, self.catalogue.update(place, belief.items[place], changed))

    def change(self, player: Player, change: ArmChange) -> ArmChange:
        check_items(change.arms_after)
        resizing.change_arms(player, change, {})
        if change.removed is not None:
            self.catalogue.remove(change.removed)
        return change

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.catalogue.stored()
        return {"works_out_bounds": False, "catalogue": header}, arrays

    def _meet(self, player: Player, row: Mapping[Any, Any]) -> None:
        """Check an item's cells, and give any new level among them a feature."""
        encoding = self.catalogue.encoding
        unseen = dict.fromkeys(encoding.unseen_in(row, is_one=True), BAND_REWARDS)  # So it gets a flag for good.
        wider = encoding.with_levels(unseen, self.catalogue.products.room[1])
        wider.one(row)  # A bad cell is refused here, before anything has changed.
        if wider is not encoding:
            try:
                self._widen(player, self.catalogue.with_encoding(wider))
            except ValueError as error:
                self.catalogue.encoding = encoding.closed(next(iter(unseen)), error)

    def _widen(self, player: Player, catalogue: Catalogue) -> None:
        products = catalogue.products
        assert isinstance(player.belief, ItemBelief)
        widen = partial(player.belief.widen, context_axes=products.left, item_size=products.right.shape[1])
        resizing.add_features(player, {"dim": products.size}, widen)
        self.catalogue = catalogue


ArmKind = PlainArms | ItemArms


def check_items(count: int) -> None:
    if not 1 <= count <= MAX_ITEMS:
        raise ValueError(f"a catalogue needs from 1 to {MAX_ITEMS:,} items, and would have {count:,}")
