"""The saved form of an agent, which files and pickles share."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bandit_agents.agent.guard import Guard
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.finite import LOTS_MODULUS
from bandit_agents.agent.model import Learner
from bandit_agents.agent.player import Player
from bandit_agents.agent.settings import resolve
from bandit_agents.agent.sketch import RoundsSketch
from bandit_agents.agent.state import BELIEFS, POLICIES, Arrays, is_built_in, saved_module, saved_name
from bandit_agents.agent.upgrade import take_over_panel, upgraded
from bandit_common import checks
from bandit_common.files import Format, prefixed, under

AGENT_FORMAT = Format("linbandit agent", 3, is_private=True)
BANDIT_FORMAT = Format("linbandit bandit", 6, is_private=True)
Functions = Mapping[str, Callable[..., Any]]


def take_apart(player: Player) -> tuple[dict[str, Any], Arrays, Functions]:
    """A header of JSON values, the arrays, and the user's functions, which no file can hold."""
    arguments = player.arguments()
    interface = player.interface
    settings = player.settings
    functions = {name: value for name, value in arguments.items() if callable(value)}
    policy = type(player.policy)
    belief = player.belief_class
    is_course_corrected = player.guard and is_built_in(policy) and saved_name(policy) in ("POFUL", "Outside")
    header = {
        "kind": "CourseCorrected" if is_course_corrected else saved_name(policy),
        "module": saved_module(policy),
        "belief": belief and [saved_name(belief), saved_module(belief)],
        "arguments": {name: value for name, value in arguments.items() if name not in functions},
        "functions": list(functions),
        "settings": settings.stored(),
        "interface": {
            "sphere": interface.sphere,
            "n_actions": interface.n_actions,
            "runs": interface.runs,
            "episode": interface.episode,
            "linear": interface.linear,
            "settings": {"dim": settings.dim},
        },
        "rounds": player.estimate.rounds,
        "has_acted": player.has_acted,
        "played": player.referee.played,
        "lots": player.seat.lots.tolist(),
        "learnt": asdict(player.learnt),
        "is_seeded": player.seed is not None,
        "generators": player.normals.state()[1],
    }
    arrays = {**player.referee.arrays(), "normals": player.normals.state()[0].T[..., None]}
    for role, learner in _learners(player).items():
        header[f"{role}_version"] = learner.version
        arrays |= prefixed(f"{role}_", learner.state())
    return header, arrays, functions


def put_together(header: Mapping[str, Any], arrays: Arrays, functions: Functions, source: object) -> Player:
    """The player that `take_apart` was given. `source` is where its parts came from, for messages."""
    needed = header.get("functions")
    if isinstance(needed, list) and (
        set(map(str, needed)) != set(functions) or not all(map(callable, functions.values()))
    ):
        wanted = "".join(f", {name}=<function>" for name in needed)
        raise ValueError(f"files hold no code, and the agent in {source} opens as load(path{wanted})")
    with AGENT_FORMAT.restoring(source):
        header, arrays = upgraded(header, arrays)
        player = _new_player(header, header["arguments"] | dict(functions))
        _restore(player, header, arrays)
        if panel := under("panel_", arrays):
            take_over_panel(player.belief, panel)
            return player
    for role, learner in _learners(player).items():
        if role == "belief" and "belief" not in header:  # Version 1 kept a policy's own belief as its model.
            role = "model"
        own = Format(f"{header['kind']} {role}", learner.version)
        version = own.check({"format": own.name, "version": header.get(f"{role}_version")}, str(source))["version"]
        with own.restoring(source):
            _restore_learner(learner, under(f"{role}_", arrays), version)
    return player


def _learners(player: Player) -> dict[str, Learner]:
    """The policy's model and the belief, where they have a state. The layout of each has a version of its own."""
    learners = {"model": player.model, "belief": player.own_belief}
    return {role: learner for role, learner in learners.items() if learner is not None}


def _new_player(header: Mapping[str, Any], arguments: dict[str, Any]) -> Player:
    kind = header["kind"]
    interface = Interface(**header["interface"])
    if kind == "CourseCorrected":
        kind = "Outside" if "policy" in arguments else "POFUL"
    guard = Guard(arguments.pop("mu"), arguments.pop("rule")) if {"mu", "rule"} <= arguments.keys() else None

    def takes_arguments(cls: Any) -> bool:
        return arguments.keys() <= {field.name for field in fields(cls)}

    policy = POLICIES.find(kind, header.get("module"), takes_arguments)(**arguments)
    belief = BELIEFS.find(*header["belief"]) if header.get("belief") else None
    return Player(policy, guard, interface, resolve(interface, dict(header["settings"])), 0, belief)


def _restore(player: Player, header: Mapping[str, Any], arrays: Arrays) -> None:
    # Kernels check no bounds, so nothing reaches them in a shape other than the settings imply.
    for name, target in player.referee.arrays().items():
        stored = arrays[name]
        is_usable = ~np.isnan(stored) if name.startswith("decision_") else np.isfinite(stored)
        if stored.shape != target.shape or stored.dtype.kind != target.dtype.kind or not is_usable.all():
            raise ValueError(f"{name} has the wrong shape or values")
        target[...] = stored
    runs = player.estimate.runs
    waiting = checks.finite("normals", arrays["normals"])  # Draws, runs, and the normals of a draw.
    if waiting.size and waiting.shape[1:-1] != (runs,):
        raise ValueError("normals has the wrong shape")
    player.normals.restore(
        waiting.swapaxes(0, 1).reshape(runs, -1) if waiting.size else np.empty((runs, 0)), header["generators"]
    )
    player.estimate.count(checks.integer("rounds", header["rounds"], low=0))
    player.has_acted = checks.flag("has_acted", header["has_acted"])
    player.referee.played = checks.integer("played", header.get("played", 0), low=0)
    if "lots" in header:
        player.seat.lots[:] = checks.indices("lots", header["lots"], LOTS_MODULUS, player.seat.lots.shape)
    player.learnt = RoundsSketch(**header.get("learnt", {}))
    if not header.get("is_seeded", True):  # Copies that made the same draws would state false probabilities.
        player.reseed(None)


def _restore_learner(learner: Learner, state: Arrays, version: int) -> None:
    # Kernels check no bounds, but a user's model may hold anything that it likes.
    if version == learner.version and is_built_in(learner):
        learner.check_fit(state)
    learner.restore(state, version)
