"""All that a `Bandit` knows, and how its arms and its features change. The bandit adds the lock and the frames."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import ArmChange
from bandit_agents.agent.beliefs.item_belief import ItemBelief
from bandit_agents.agent.beliefs.widening import Widening
from bandit_agents.agent.player import Player
from bandit_agents.agent.saved_form import BANDIT_FORMAT, Functions, take_apart
from bandit_agents.agent.state import Arrays
from bandit_agents.policies.presets import restore
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.recipe import HEAD_START, check_items, layout, room_for_levels
from bandit_agents.service.units import Units
from bandit_agents.service.upgrade import upgraded
from bandit_common import checks
from bandit_tables.arms import REMOVED, Arms
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.late import RECURRING, Level

NO_FEATURES = "this bandit's arms have no features. For that, make it with arm_features"
Stored = tuple[dict[str, Any], Arrays, Functions]


@dataclass
class Core:
    """A change that is refused leaves it as it was."""

    arms: Arms
    contexts: Contexts
    is_seeded: bool
    agent: Agent
    units: Units | None  # None if the agent takes the rewards as they are.
    works_out_bounds: bool  # Whether R and S are the bandit's own choice.
    catalogue: Catalogue | None
    newcomers: Newcomers = field(default_factory=Newcomers)
    fitted: list[tuple[int, str]] = field(default_factory=list)  # The length and the digest of each log that it learnt.

    @property
    def player(self) -> Player:
        return self.agent.player

    def probability_of(self, place: int, context: Any, offer: np.ndarray | None) -> float:
        """The probability that `choose` would now give the arm at this place."""
        return float(self.newcomers.probabilities(self.player, self.contexts.one(context), [offer])[0, place])

    def add_arm(self, arm: Any, features: Any) -> None:
        name = self.arms.checked_as_new(arm)
        change = ArmChange(len(self.arms))
        if self.catalogue:
            check_items(change.arms_after)
            row = self.catalogue.new_row(features)
            catalogue = self._meet_item(self.catalogue, row)
            vector = catalogue.encoding.one(row, is_watched=False)[0] @ catalogue.products.right
            self._change_arms(change._replace(features=vector))
            catalogue.add(row)
        elif features is None:
            self._change_arms(change)
        else:
            raise ValueError(NO_FEATURES)
        self.arms.add(name)

    def update_arm(self, arm: Any, features: Any) -> None:
        if not self.catalogue:
            raise ValueError(NO_FEATURES)
        place = self.arms.place(arm)
        if place == REMOVED:
            raise ValueError(f"the arm {checks.brief(arm)} has been removed")
        changed = self.catalogue.changed_cells(features)
        catalogue = self._meet_item(self.catalogue, self.catalogue.filled(changed))
        belief = self.player.belief
        assert isinstance(belief, ItemBelief)
        belief.update_arm(place, catalogue.update(place, belief.items[place], changed))

    def remove_arm(self, arm: Any) -> None:
        arms = self.arms.without(arm)
        place = self.arms.place(arm)
        if self.catalogue:
            check_items(len(arms))
        self._change_arms(ArmChange(len(self.arms), removed=place))
        if self.catalogue:
            self.catalogue.remove(place)
        self.arms = arms

    def add_levels(self, unseen: Mapping[Level, int]) -> None:
        """Count so many rewards for each of these levels of a context, and give it a feature if there is room."""
        size = len(self.contexts.labels)
        room = self.catalogue.products.room[0] if self.catalogue else room_for_levels(len(self.arms), size)
        contexts = self.contexts.with_levels(unseen, room)
        added = len(contexts.labels) - size
        if not added:
            self.contexts = contexts
            return
        try:
            if self.catalogue:
                self._widen_items(replace(self.catalogue, products=self.catalogue.products.widened(added, 0)))
            else:
                self.agent.player = self.player.with_features(Widening(), self._layout(len(self.arms), size + added))
            self.contexts = contexts
        except ValueError as error:
            self.contexts = self.contexts.closed(next(iter(unseen)), error)

    def stored(self) -> Stored:
        """Copies, so that it may go on while they are written."""
        agent, arrays, functions = take_apart(self.player)
        arrays = {name: array.copy() for name, array in arrays.items()}
        contexts, of_contexts = self.contexts.stored()
        catalogue, of_catalogue = self.catalogue.stored() if self.catalogue else (None, {})
        header = {
            "agent": agent,
            "arms": list(self.arms.names),
            "removed": self.arms.removed,
            **contexts,
            "units": self.units and asdict(self.units),
            "works_out_bounds": self.works_out_bounds,
            "newcomers": self.newcomers.stored(),
            "catalogue": catalogue,
            "is_seeded": self.is_seeded,
            "fitted": list(self.fitted),
        }
        return BANDIT_FORMAT.stamp(header), {**arrays, **of_contexts, **of_catalogue}, functions

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays, functions: Functions, source: object) -> Self:
        BANDIT_FORMAT.check(header, str(source))
        with BANDIT_FORMAT.restoring(source):
            header, arrays = upgraded(header, arrays)
        agent = restore(header.get("agent", {}), arrays, functions, source)
        with BANDIT_FORMAT.restoring(source):
            core = cls(
                Arms(header["arms"], header["removed"]),
                Contexts.restored(header, arrays),
                checks.flag("is_seeded", header["is_seeded"]),
                agent,
                header["units"] and Units(**header["units"]),
                bool(header["works_out_bounds"]),
                header["catalogue"] and Catalogue.restored(header["catalogue"], arrays, agent.player.belief),
                Newcomers(header["newcomers"]),
                [(int(length), str(digest)) for length, digest in header.get("fitted", ())],
            )
            sets = agent.player.finite_sets("a Bandit")
            arms = len(core.arms)
            is_whole = (sets.runs, sets.arms, sets.context_size) == (1, arms, len(core.contexts.labels))
            if not is_whole or not all(0 <= arm < arms for arm in core.newcomers.trials):
                raise ValueError("its agent does not fit its arms and columns")
        return core

    def _layout(self, arms: int, size: int) -> dict[str, Any]:
        """The settings that change with the arms or with the features, where each arm has weights of its own."""
        return layout(arms, size, self.agent.settings.reg if self.works_out_bounds else None)

    def _change_arms(self, change: ArmChange) -> None:
        settings = {} if self.catalogue else self._layout(change.arms_after, len(self.contexts.labels))
        if self.works_out_bounds:  # With a given S, it is the guard that tries any arm that may be the best.
            change = change._replace(lead=HEAD_START)
        self.agent.player = self.player.with_arms(change, settings)
        self.newcomers.change_arms(change, self.agent.rounds)

    def _meet_item(self, catalogue: Catalogue, row: Mapping[Any, Any]) -> Catalogue:
        """Check an item's cells, and give any new level among them a feature. Return the catalogue as it then is."""
        encoding = catalogue.encoding
        unseen = dict.fromkeys(encoding.unseen_in(row, is_one=True), RECURRING)  # An item keeps its flag for good.
        wider = encoding.with_levels(unseen, catalogue.products.room[1])
        wider.one(row)  # A bad cell is refused here, before anything has changed.
        if wider is not encoding:
            try:
                return self._widen_items(catalogue.with_encoding(wider))
            except ValueError as error:
                catalogue.encoding = encoding.closed(next(iter(unseen)), error)
        return catalogue

    def _widen_items(self, catalogue: Catalogue) -> Catalogue:
        products = catalogue.products
        widening = Widening(products.left, products.right.shape[1])
        self.agent.player = self.player.with_features(widening, {"dim": products.size})
        self.catalogue = catalogue
        return catalogue
