"""A user's code that is known by its name or its file. Workers can find it, and a change to it can be seen."""

import hashlib
import importlib
import re
import sys
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

IMPORT_PATH = r"(.+):([\w.]+)"


@dataclass(frozen=True)
class Imported:
    """Something that is known by `module:name` or `file.py:name`."""

    module: str
    name: str
    folder: str  # Searched first.
    digest: str  # Of the module, and of those beside it that it imports.

    @classmethod
    def found(cls, kind: str, path: str) -> "Imported":
        module, _, name = path.rpartition(":")
        folder = Path.cwd()
        if module.endswith(".py"):
            file = Path(module).expanduser().resolve()
            if not file.is_file():
                raise ValueError(f"cannot load the {kind} {module}:{name}: there is no such file")
            folder, module = file.parent, file.stem
        try:
            _load(module, name, str(folder))
        except (Exception, SystemExit) as error:  # The user's module may raise anything.
            raise ValueError(f"cannot load the {kind} {module}:{name}: {type(error).__name__}: {error}") from None
        return cls(module, name, str(folder), _digest(module, folder))

    def __str__(self) -> str:
        return f"{self.module}:{self.name} (source {self.digest})"


def is_import_path(thing: object) -> bool:
    return isinstance(thing, str) and bool(re.fullmatch(IMPORT_PATH, thing))


def loaded(thing: object) -> Any:
    """What an `Imported` names. Anything else is returned as it is."""
    return _load(thing.module, thing.name, thing.folder) if isinstance(thing, Imported) else thing


def digest_of_class(cls: type) -> str:
    """A hash of the code that defines a class. It is empty if there is no file, as in a notebook."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    return _digest(cls.__module__, Path(file).parent) if file and Path(file).is_file() else ""


def _load(module: str, name: str, folder: str) -> Any:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if module not in sys.modules:
        importlib.invalidate_caches()
    found = importlib.import_module(module)
    own_file = Path(folder, f"{module}.py")
    if own_file.is_file() and own_file != Path(getattr(found, "__file__", None) or ""):
        raise ImportError(f"another module named {module!r} is already loaded. Rename the file")
    return attrgetter(name)(found)


def _digest(module: str, folder: Path) -> str:
    """A hash of the user's code: the module's package, and every loaded file in `folder` that is not installed."""
    own = set()
    package = module.partition(".")[0]
    for name, found in list(sys.modules.items()):
        file = getattr(found, "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            continue
        is_installed = name.startswith("bandit_") or any(map(Path(file).is_relative_to, (sys.prefix, sys.base_prefix)))
        if name.partition(".")[0] == package or (Path(file).is_relative_to(folder) and not is_installed):
            own.add(Path(file))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(own) if file.is_file())).hexdigest()[:12]
