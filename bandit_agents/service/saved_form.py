"""The saved form of a `Bandit`, which files, pickles and stores share."""

from dataclasses import asdict
from typing import Any, NamedTuple

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.saved_form import AGENT_FORMAT, BANDIT_FORMAT, Functions, take_apart
from bandit_agents.agent.state import Arrays
from bandit_agents.policies.presets import restore
from bandit_agents.service.arm_kinds import ArmKind, ItemArms, PlainArms
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.recipe import Units
from bandit_agents.service.upgrade import upgraded
from bandit_common import checks
from bandit_tables.arms import Arms
from bandit_tables.encoding.contexts import Contexts

Stored = tuple[dict[str, Any], Arrays, Functions]


class Parts(NamedTuple):
    """A bandit has an attribute for each."""

    names: Arms
    encoding: Contexts
    is_seeded: bool
    agent: Agent
    units: Units | None  # None if the agent takes the rewards as they are.
    kind: ArmKind
    newcomers: Newcomers
    fitted: list[tuple[int, str]]  # The length and the digest of each log that it has learnt.


def stored(parts: Parts) -> Stored:
    """Copies, so that the bandit may go on while they are written."""
    agent, arrays, functions = take_apart(parts.agent.player)
    arrays = {name: array.copy() for name, array in arrays.items()}
    contexts, of_contexts = parts.encoding.stored()
    kind, of_kind = parts.kind.stored()
    header = {
        "agent": AGENT_FORMAT.stamp(agent),
        "arms": list(parts.names.names),
        "removed": parts.names.removed,
        **contexts,
        "units": parts.units and asdict(parts.units),
        "newcomers": parts.newcomers.stored(),
        **kind,
        "is_seeded": parts.is_seeded,
        "fitted": list(parts.fitted),
    }
    return BANDIT_FORMAT.stamp(header), {**arrays, **of_contexts, **of_kind}, functions


def restored(header: dict[str, Any], arrays: Arrays, functions: Functions, source: object) -> Parts:
    BANDIT_FORMAT.check(header, str(source))
    with BANDIT_FORMAT.restoring(source):
        header, arrays = upgraded(header, arrays)
    agent = restore(header.get("agent", {}), arrays, functions, source)
    with BANDIT_FORMAT.restoring(source):
        parts = Parts(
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
        reader = agent.player.finite_reader("a Bandit")
        arms = len(parts.names)
        sizes = agent.player.estimate.runs, reader.arms, reader.context_size
        if sizes != (1, arms, len(parts.encoding.labels)) or not all(0 <= arm < arms for arm in parts.newcomers.trials):
            raise ValueError("its agent does not fit its arms and columns")
    return parts
