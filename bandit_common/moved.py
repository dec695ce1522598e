"""Import a module by the name that it used to have. Programs, pickles and saved Gymnasium specs still use those."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def forward(package: str, moved: dict[str, str]) -> None:
    """`moved` has each new name by the old one, within `package`. The first that matches counts."""
    sys.meta_path.insert(0, _Forwarder(package, moved))


def former_names(package: str, renamed: dict[str, str]) -> None:
    """`renamed` has each thing's dotted name by the one that it had, within `package`. Both modules are imported."""
    for old, new in renamed.items():
        (old_module, _, old_name), (new_module, _, new_name) = old.rpartition("."), new.rpartition(".")
        thing = getattr(import_module(f"{package}.{new_module}"), new_name)
        setattr(import_module(f"{package}.{old_module}"), old_name, thing)


class _Forwarder(MetaPathFinder, Loader):
    """An old name gives the very same module as the new one, and costs nothing until it is imported."""

    def __init__(self, package: str, moved: dict[str, str]) -> None:
        self.package = package
        self.moved = moved

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inside = fullname.partition(".")
        if package != self.package:
            return None
        for old, new in self.moved.items():
            if inside == old or inside.startswith(f"{old}."):  # A package takes its modules with it.
                name = f"{package}.{new}{inside.removeprefix(old)}"
                return ModuleSpec(fullname, self, loader_state=name) if find_spec(name) else None
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
