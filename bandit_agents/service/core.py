"""All that a `Bandit` knows, and how its arms and its features change. The bandit adds the lock and the frames."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import ArmChange
from bandit_agents.agent.player import Player
from bandit_agents.agent.saved_form import AGENT_FORMAT, BANDIT_FORMAT, Functions, take_apart
from bandit_agents.agent.state import Arrays
from bandit_agents.policies.presets import restore
from bandit_agents.service.arm_kinds import ArmKind, ItemArms, PlainArms
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.units import Units
from bandit_agents.service.upgrade import upgraded
from bandit_common import checks
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.late import Level

Stored = tuple[dict[str, Any], Arrays, Functions]


class Call(NamedTuple):
    """A change of the arms."""

    name: str  # Of the method.
    arm: Arm
    cells: dict[str, Any]  # The item's features, as they were given.


@dataclass
class Core:
    """A change that is refused leaves it as it was."""

    arms: Arms
    contexts: Contexts
    is_seeded: bool
    agent: Agent
    units: Units | None  # None if the agent takes the rewards as they are.
    kind: ArmKind
    newcomers: Newcomers = field(default_factory=Newcomers)
    fitted: list[tuple[int, str]] = field(default_factory=list)  # The length and the digest of each log that it learnt.
    is_agent_named: bool = True  # If not, a store that has another agent does not contradict its user.
    calls: list[Call] | None = None  # Where they are noted, for a store that may have to make them again.

    @property
    def player(self) -> Player:
        return self.agent.player

    def probability_of(self, place: int, context: Any, offer: np.ndarray | None) -> float:
        """The probability that `choose` would now give the arm at this place."""
        return float(self.newcomers.probabilities(self.player, self.contexts.one(context), [offer])[0, place])

    def add_arm(self, arm: Arm, features: Any = None) -> None:
        name = self.arms.checked_as_new(arm)
        self.newcomers.change_arms(self.kind.add(self.agent, len(self.arms), features), self.agent.rounds)
        self.arms.add(name)
        self._note("add_arm", name, features)

    def update_arm(self, arm: Arm, features: Any) -> None:
        place = self.arms.place(arm)
        if place == REMOVED:
            raise ValueError(f"the arm {checks.brief(arm)} has been removed")
        self.kind.update(self.agent, place, features)
        self._note("update_arm", self.arms.names[place], features)

    def remove_arm(self, arm: Arm) -> None:
        arms = self.arms.without(arm)
        change = self.kind.change(self.agent, ArmChange(len(self.arms), removed=self.arms.place(arm)))
        self.newcomers.change_arms(change, self.agent.rounds)
        self._note("remove_arm", self.arms.names[self.arms.place(arm)], None)
        self.arms = arms

    def erase(self, contexts: Sequence[Mapping[str, Any]], levels: Set[Level]) -> None:
        """Keep no row of these contexts, and no name of these levels. The sums stay."""
        vectors = np.concatenate([self.contexts.one(context, is_watched=False) for context in contexts])
        self.player.belief.erase(vectors[:, : -1 - len(self.contexts.late.levels)])  # Late flags change hands.
        self.contexts = replace(self.contexts, late=self.contexts.late.without(levels))

    def add_levels(self, unseen: Mapping[Level, int]) -> None:
        """Count so many rewards for each of these levels of a context, and give it a feature if there is room."""
        size = len(self.contexts.labels)
        contexts = self.contexts.with_levels(unseen, self.kind.room_for_levels(len(self.arms), size))
        try:
            if added := len(contexts.labels) - size:
                self.kind.widen_contexts(self.agent, len(self.arms), added)
            self.contexts = contexts
        except ValueError as error:
            self.contexts = self.contexts.closed(next(iter(unseen)), error)

    def _note(self, name: str, arm: Arm, features: Any) -> None:
        if self.calls is not None:
            row = self.kind.catalogue.encoding.row(features) if self.kind.catalogue and features is not None else {}
            self.calls.append(Call(name, arm, {str(column): cell for column, cell in row.items()}))

    def stored(self) -> Stored:
        """Copies, so that it may go on while they are written."""
        agent, arrays, functions = take_apart(self.player)
        arrays = {name: array.copy() for name, array in arrays.items()}
        contexts, of_contexts = self.contexts.stored()
        kind, of_kind = self.kind.stored()
        header = {
            "agent": AGENT_FORMAT.stamp(agent),
            "arms": list(self.arms.names),
            "removed": self.arms.removed,
            **contexts,
            "units": self.units and asdict(self.units),
            "newcomers": self.newcomers.stored(),
            **kind,
            "is_seeded": self.is_seeded,
            "fitted": list(self.fitted),
        }
        return BANDIT_FORMAT.stamp(header), {**arrays, **of_contexts, **of_kind}, functions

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
                ItemArms(Catalogue.restored(header["catalogue"], arrays, agent.player.belief))
                if header["catalogue"]
                else PlainArms(bool(header["works_out_bounds"])),
                Newcomers(header["newcomers"]),
                [(int(length), str(digest)) for length, digest in header.get("fitted", ())],
            )
            sets = agent.player.finite_sets("a Bandit")
            arms = len(core.arms)
            is_whole = (sets.runs, sets.arms, sets.context_size) == (1, arms, len(core.contexts.labels))
            if not is_whole or not all(0 <= arm < arms for arm in core.newcomers.trials):
                raise ValueError("its agent does not fit its arms and columns")
        return core
