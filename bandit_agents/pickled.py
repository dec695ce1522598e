"""Pickles name their classes by module. These are the modules that those of older agents, bandits and logs name."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Each module that has gone, with the one that has its classes now.
MODULES = {
    "course_correction": "policies.agents",
    "poful": "policies.agents",
    "named": "service",
    "named.bandit": "service.bandit",
    "interface": "agent.interface",
    "settings": "agent.settings",
    "sets": "agent.sets",
    "sets.reader": "agent.rounds",
    "logs.hold": "logs",
    "logs.hold.design": "logs.design",
    "logs.hold.log": "logs.log",
    "logs.item_log": "logs.log",
    "logs.ledger": "logs.buffers",
}
CLASSES = {"ItemLog": "Log", "Ledger": "Buffers", "Reader": "FiniteReader"}


def leave_forwarding_addresses() -> None:
    """Nothing more is imported until a pickle asks for a class."""
    for old, new in MODULES.items():
        module = sys.modules[f"bandit_agents.{old}"] = ModuleType(f"bandit_agents.{old}")
        vars(module)["__getattr__"] = partial(_find_class, f"bandit_agents.{new}")


def _find_class(module: str, name: str) -> Any:
    if not name[:1].isupper():  # Tools that survey every module must not set off imports.
        raise AttributeError(name)
    return getattr(import_module(module), CLASSES.get(name, name))
