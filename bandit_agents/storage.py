"""The file format of a saved agent."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents.interface import Interface
from bandit_common import checks
from bandit_common.files import Format

if TYPE_CHECKING:
    from bandit_agents.agent import Agent

AGENT_FORMAT = Format("linbandit agent", 1)


def save(agent: Agent, path: Path) -> None:
    arguments = agent._arguments()
    header = {
        "kind": agent.kind,
        "arguments": {name: value for name, value in arguments.items() if not callable(value)},
        "functions": [name for name, value in arguments.items() if callable(value)],
        "settings": asdict(agent.settings),
        "interface": {name: getattr(agent._interface, name) for name in ("sphere", "n_actions", "runs")}
        | {"settings": {"dim": agent.settings.dim}},
        "rounds": agent.rounds,
        "has_acted": agent._has_acted,
        "generators": [generator.bit_generator.state for generator in agent._normals.generators],
    }
    AGENT_FORMAT.write(path, header, {**_state(agent), "normals": agent._normals.pending})


def load(path: Path, classes: Mapping[str, Callable[..., Agent]], functions: Mapping[str, Any]) -> Agent:
    header, arrays = AGENT_FORMAT.read(path)
    needed = header.get("functions")
    if isinstance(needed, list) and (sorted(map(str, needed)) != sorted(functions) or not _callable(functions)):
        wanted = "".join(f", {name}=<function>" for name in needed)
        raise ValueError(f"files hold no code, and the agent in {path} opens as load(path{wanted})")
    try:
        interface = Interface(**header["interface"])
        agent = classes[header["kind"]](interface, **header["arguments"], **header["settings"], **functions)
        _restore(agent, header, arrays)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is a damaged {AGENT_FORMAT.name} file ({type(error).__name__}: {error})") from error
    return agent


def _callable(functions: Mapping[str, Any]) -> bool:
    return all(map(callable, functions.values()))


def _state(agent: Agent) -> dict[str, np.ndarray]:
    """Views of every array that learning changes."""
    return {
        **agent._ridge._asdict(),
        **agent._sets.arrays(),
        **{name: agent._certificates[name] for name in agent._certificates.dtype.names or ()},
        **{f"decision_{name}": agent._decisions[name] for name in agent._decisions.dtype.names or ()},
    }


def _restore(agent: Agent, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    # Kernels check no bounds, so nothing reaches them in a shape other than the settings imply.
    for name, target in _state(agent).items():
        stored = arrays[name]
        usable = np.isfinite(stored) | (name.startswith("decision_") & ~np.isnan(stored))
        if stored.shape != target.shape or stored.dtype.kind != target.dtype.kind or not usable.all():
            raise ValueError(f"{name} has the wrong shape or values")
        target[...] = stored
    pending = arrays["normals"]
    if pending.size:
        shape = (len(pending), agent._sets.runs, agent._sets.normals_needed)
        agent._normals.pending = checks.finite("normals", pending, shape)
    for generator, state in zip(agent._normals.generators, header["generators"], strict=True):
        generator.bit_generator.state = state
    agent._rounds = checks.integer("rounds", header["rounds"], low=0)
    agent._has_acted = checks.flag("has_acted", header["has_acted"])
    agent._has_warned = bool(agent._certificates["refuted"].any())
