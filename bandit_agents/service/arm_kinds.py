"""The two kinds of arms. Each changes an agent as its arms or features change, or refuses and changes nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import ArmChange
from bandit_agents.agent.beliefs.item_belief import ItemBelief
from bandit_agents.agent.beliefs.widening import Widening
from bandit_agents.agent.state import Arrays
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.sizing import fit_to_grow
from bandit_common import checks
from bandit_tables.encoding.keyed import MAX_ITEMS
from bandit_tables.encoding.late import BAND_REWARDS
from bandit_tables.limits import MAX_ARMS

NOISE_STD, HEAD_START = 0.8, 0.1  # For rewards with a standard deviation of 1.
MOST_WITH_LATE_LEVELS = 1 << 24  # The arms times the square of the features.
NO_FEATURES = "this bandit's arms have no features. For that, make it with arm_features"


@dataclass
class PlainArms:
    """Each arm has weights of its own."""

    works_out_bounds: bool  # Whether R and S are the bandit's own choice.
    catalogue: ClassVar[None] = None
    summary: ClassVar[str] = ""

    def layout(self, arms: int, size: int, reg: object) -> dict[str, Any]:
        """The settings that depend on the arms and the features. An S of its own is the one that implies `reg`."""
        if not 1 <= arms <= MAX_ARMS:
            advice = ". With arm_features it takes more" if arms > MAX_ARMS else ""
            raise ValueError(f"a bandit needs from 1 to {MAX_ARMS:,} arms, and would have {arms:,}{advice}")
        settings: dict[str, Any] = {"dim": arms * size, "blocks": arms}
        if self.works_out_bounds:
            settings["theta_bound"] = NOISE_STD * math.sqrt(arms * size / checks.number("reg", reg, strict=True))
        return settings

    def room_for_levels(self, arms: int, size: int) -> int:
        """How many more features the contexts may gain."""
        return math.isqrt(MOST_WITH_LATE_LEVELS // arms) - size

    def widen_contexts(self, agent: Agent, arms: int, added: int) -> None:
        size = agent.settings.block_size + added
        settings = self.layout(arms, size, agent.settings.reg)
        agent.player = fit_to_grow(agent.player, arms, size).with_features(Widening(), settings)

    def add(self, agent: Agent, arms: int, features: object) -> ArmChange:
        if features is not None:
            raise ValueError(NO_FEATURES)
        return self.change(agent, ArmChange(arms))

    def update(self, agent: Agent, place: int, features: object) -> None:
        raise ValueError(NO_FEATURES)

    def change(self, agent: Agent, change: ArmChange) -> ArmChange:
        settings = self.layout(change.arms_after, agent.settings.block_size, agent.settings.reg)
        if self.works_out_bounds:  # With a given S, it is the guard that tries any arm that may be the best.
            change = change._replace(lead=HEAD_START)
        player = fit_to_grow(agent.player, change.arms_after, agent.settings.block_size)
        agent.player = player.with_arms(change, settings)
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

    def widen_contexts(self, agent: Agent, arms: int, added: int) -> None:
        self._widen(agent, replace(self.catalogue, products=self.catalogue.products.widened(added, 0)))

    def add(self, agent: Agent, arms: int, features: object) -> ArmChange:
        check_items(arms + 1)
        row = self.catalogue.new_row(features)
        self._meet(agent, row)
        vector = self.catalogue.encoding.one(row, is_watched=False)[0] @ self.catalogue.products.right
        change = self.change(agent, ArmChange(arms, features=vector))
        self.catalogue.add(row)
        return change

    def update(self, agent: Agent, place: int, features: object) -> None:
        changed = self.catalogue.changed_cells(features)
        self._meet(agent, self.catalogue.filled(changed))
        belief = agent.player.belief
        assert isinstance(belief, ItemBelief)
        belief.update_arm(place, self.catalogue.update(place, belief.items[place], changed))

    def change(self, agent: Agent, change: ArmChange) -> ArmChange:
        check_items(change.arms_after)
        agent.player = agent.player.with_arms(change, {})
        if change.removed is not None:
            self.catalogue.remove(change.removed)
        return change

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.catalogue.stored()
        return {"works_out_bounds": False, "catalogue": header}, arrays

    def _meet(self, agent: Agent, row: Mapping[Any, Any]) -> None:
        """Check an item's cells, and give any new level among them a feature."""
        encoding = self.catalogue.encoding
        unseen = dict.fromkeys(encoding.unseen_in(row, is_one=True), BAND_REWARDS)  # So it gets a flag for good.
        wider = encoding.with_levels(unseen, self.catalogue.products.room[1])
        wider.one(row)  # A bad cell is refused here, before anything has changed.
        if wider is not encoding:
            try:
                self._widen(agent, self.catalogue.with_encoding(wider))
            except ValueError as error:
                self.catalogue.encoding = encoding.closed(next(iter(unseen)), error)

    def _widen(self, agent: Agent, catalogue: Catalogue) -> None:
        products = catalogue.products
        widening = Widening(products.left, products.right.shape[1])
        agent.player = agent.player.with_features(widening, {"dim": products.size})
        self.catalogue = catalogue


ArmKind = PlainArms | ItemArms


def check_items(count: int) -> None:
    if not 1 <= count <= MAX_ITEMS:
        raise ValueError(f"a catalogue needs from 1 to {MAX_ITEMS:,} items, and would have {count:,}")
