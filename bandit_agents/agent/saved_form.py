"""The saved form of an agent, which files and pickles share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bandit_agents.agent.guard import Guard
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.model import Model
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import POLICIES, is_built_in
from bandit_agents.agent.settings import resolve
from bandit_common import checks
from bandit_common.files import Format

AGENT_FORMAT = Format("linbandit agent", 1)
BANDIT_FORMAT = Format("linbandit bandit", 2)
MODEL = "model_"  # Before the names of a model's arrays. Their layout has a version of its own.
Arrays = Mapping[str, np.ndarray]
Functions = Mapping[str, Callable[..., Any]]


def take_apart(player: Player) -> tuple[dict[str, Any], Arrays, Functions]:
    """A header of JSON values, the arrays, and the user's functions, which no file can hold."""
    arguments, interface, settings = player.arguments(), player.interface, player.estimate.settings
    functions = {name: value for name, value in arguments.items() if callable(value)}
    kind = type(player.policy).__name__
    header = {
        "kind": "CourseCorrected" if player.guard and kind in ("POFUL", "Outside") else kind,
        "arguments": {name: value for name, value in arguments.items() if name not in functions},
        "functions": list(functions),
        "settings": settings.stored(),
        "interface": {
            "sphere": interface.sphere,
            "n_actions": interface.n_actions,
            "runs": interface.runs,
            "settings": {"dim": settings.dim},
        },
        "rounds": player.estimate.rounds,
        "has_acted": player.has_acted,
        "generators": player.normals.state()[1],
    }
    arrays = {**player.arrays(), "normals": player.normals.pending}
    if player.model is not None:
        header["model_version"] = player.model.version
        arrays |= {MODEL + name: array for name, array in player.model.state().items()}
    return header, arrays, functions


def put_together(header: Mapping[str, Any], arrays: Arrays, functions: Functions, source: object) -> Player:
    """`source` is where they came from, for messages."""
    needed = header.get("functions")
    if isinstance(needed, list) and (
        set(map(str, needed)) != set(functions) or not all(map(callable, functions.values()))
    ):
        wanted = "".join(f", {name}=<function>" for name in needed)
        raise ValueError(f"files hold no code, and the agent in {source} opens as load(path{wanted})")
    with AGENT_FORMAT.restoring(source):
        player = _new_player(header, header["arguments"] | dict(functions))
        _restore(player, header, arrays)
    if player.model is not None:
        own = Format(f"{header['kind']} model", player.model.version)
        version = own.check({"format": own.name, "version": header.get("model_version")}, str(source))["version"]
        with own.restoring(source):
            _restore_model(player.model, version, arrays)
    return player


def _new_player(header: Mapping[str, Any], arguments: dict[str, Any]) -> Player:
    kind, interface = header["kind"], Interface(**header["interface"])
    if kind == "CourseCorrected":
        kind = "Outside" if "policy" in arguments else "POFUL"
    if kind not in POLICIES:
        raise ValueError(f"its policy {checks.brief(kind)} is unknown. If it is your own, import it first")
    guard = Guard(arguments.pop("mu"), arguments.pop("rule")) if "mu" in arguments else None
    return Player(POLICIES[kind](**arguments), guard, interface, resolve(interface, dict(header["settings"])), seed=0)


def _restore(player: Player, header: Mapping[str, Any], arrays: Arrays) -> None:
    # Kernels check no bounds, so nothing reaches them in a shape other than the settings imply.
    for name, target in player.arrays().items():
        stored = arrays[name]
        usable = np.isfinite(stored) | (name.startswith("decision_") & ~np.isnan(stored))
        if stored.shape != target.shape or stored.dtype.kind != target.dtype.kind or not usable.all():
            raise ValueError(f"{name} has the wrong shape or values")
        target[...] = stored
    if (pending := arrays["normals"]).size:
        shape = (len(pending), player.sets.runs, player.policy.normals(player.sets))
        pending = checks.finite("normals", pending, shape)
    player.normals.restore((pending if pending.size else np.empty(0), header["generators"]))
    player.estimate.count(checks.integer("rounds", header["rounds"], low=0))
    player.has_acted = checks.flag("has_acted", header["has_acted"])


def _restore_model(model: Model, version: int, arrays: Arrays) -> None:
    state = {name.removeprefix(MODEL): array for name, array in arrays.items() if name.startswith(MODEL)}
    # Kernels check no bounds, but a user's model may hold anything that it likes.
    if version == model.version and is_built_in(model):
        for name, new in model.state().items():
            stored = state[name]
            fits = all(length in (0, other) for length, other in zip(new.shape, stored.shape, strict=True))
            if not fits or stored.dtype != new.dtype or np.isnan(stored).any():
                raise ValueError(f"{name} has the wrong shape or values")
    model.restore(state, version)
