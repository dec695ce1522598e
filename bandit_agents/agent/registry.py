"""The classes that a saved agent may name. A file holds no code, so they must have been imported."""

from collections.abc import Callable
from typing import Any

from bandit_common.checks import brief

OURS = "linbandit"  # Our own classes are saved under this in place of their modules, so that they may move.


def is_built_in(thing: object) -> bool:
    """Whether this class, or this object's class, is the library's own."""
    cls = thing if isinstance(thing, type) else type(thing)
    return cls.__module__.startswith("bandit_agents.")


def saved_name(cls: type) -> str:
    return vars(cls).get("saved_as", cls.__name__)


def saved_module(cls: type) -> str:
    return OURS if is_built_in(cls) else cls.__module__


class Registry:
    """Classes of one `kind`, by name and module. So a user's `LinUCB` never takes the place of ours."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._classes: dict[str, dict[str, Any]] = {}

    def add(self, cls: type) -> None:
        self._classes.setdefault(saved_name(cls), {})[saved_module(cls)] = cls

    def find(self, name: str, module: str | None, fits: Callable[[Any], bool] = bool) -> Any:
        """The class that wrote a file. If the file is too old to name a `module`, the first that `fits`, ours first."""
        by_module = self._classes.get(name, {})
        if module in by_module:
            return by_module[module]
        for other in sorted(by_module, key=lambda other: other != OURS):
            # A script's classes are in __main__ when it runs, and under its own name when it is imported.
            is_same_script = other != OURS != module and "__main__" in (module, other)
            if is_same_script or (module is None and fits(by_module[other])):
                return by_module[other]
        where = f" from {brief(module)}" if module not in (None, OURS) else ""
        raise ValueError(f"its {self.kind} {brief(name)}{where} is unknown. If it is your own, import it first")


POLICIES, BELIEFS = Registry("policy"), Registry("belief")
