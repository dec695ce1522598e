"""A user's code that is known by its name or its file. Workers can find it, and a change to it can be seen."""

import ast
import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

IMPORT_PATH = r"(.+):([\w.]+)"
# By a module's name: the spec that it was imported with, which a reload replaces, and what its files held then.
_editions: dict[str, tuple[object, str]] = {}


@dataclass(frozen=True)
class Imported:
    """Something that is known by `module:name` or `file.py:name`."""

    module: str
    name: str
    folder: str  # Searched first.
    digest: str  # Of the module, and of those beside it that it imports.
    edition: str  # Likewise, but it does not depend on what else this process has imported.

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
            edition = _hash_of(_sources(module, folder).values())
            _load(module, name, str(folder), edition)
        except (Exception, SystemExit) as error:  # The user's module may raise anything.
            raise ValueError(f"cannot load the {kind} {module}:{name}: {type(error).__name__}: {error}") from None
        return cls(module, name, str(folder), _digest(module, folder), edition)

    def __str__(self) -> str:
        return f"{self.module}:{self.name} (source {self.digest})"


def is_import_path(thing: object) -> bool:
    return isinstance(thing, str) and bool(re.fullmatch(IMPORT_PATH, thing))


def loaded(thing: object) -> Any:
    """What an `Imported` names. Anything else is returned as it is."""
    return _load(thing.module, thing.name, thing.folder, thing.edition) if isinstance(thing, Imported) else thing


def digest_of_class(cls: type) -> str:
    """A hash of the code that defines a class. It is empty if there is no file, as in a notebook, or a changed one."""
    module = sys.modules.get(cls.__module__)
    file = getattr(module, "__file__", None)
    if not (module and file and Path(file).is_file()):
        return ""
    folder = Path(file).parent
    edition = _hash_of({Path(file), *_sources(Path(file).stem, folder).values()})
    is_stale = _edition_of(cls.__module__, edition) != edition
    return "" if is_stale else _digest(cls.__module__, folder)


def _edition_of(module: str, otherwise: str) -> str:
    """That of the code which this process runs. A module that is met for the first time is taken to be current."""
    spec = sys.modules[module].__spec__
    if module not in _editions or _editions[module][0] is not spec:
        _editions[module] = spec, otherwise
    return _editions[module][1]


def _load(module: str, name: str, folder: str, edition: str) -> Any:
    """A module whose files have been edited is imported afresh, here and in each worker."""
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if module in sys.modules and _edition_of(module, edition) != edition:
        for own, file in _sources(module, Path(folder)).items():
            if getattr(sys.modules.get(own), "__file__", None) == str(file):
                del sys.modules[own]
            Path(importlib.util.cache_from_source(str(file))).unlink(missing_ok=True)  # It goes by whole seconds.
    if module not in sys.modules:
        importlib.invalidate_caches()
    found = importlib.import_module(module)
    _edition_of(module, edition)
    own_file = Path(folder, f"{module}.py")
    if own_file.is_file() and own_file != Path(getattr(found, "__file__", None) or ""):
        raise ImportError(f"another module named {module!r} is already loaded. Rename the file")
    return attrgetter(name)(found)


def _digest(module: str, folder: Path) -> str:
    """A hash of the user's code: the module's package, and every loaded file in `folder` that is not installed."""
    own = set(_sources(module, folder).values())
    package = module.partition(".")[0]
    for name, found in list(sys.modules.items()):
        file = getattr(found, "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            continue
        is_installed = name.startswith("bandit_") or any(map(Path(file).is_relative_to, (sys.prefix, sys.base_prefix)))
        if name.partition(".")[0] == package or (Path(file).is_relative_to(folder) and not is_installed):
            own.add(Path(file))
    return _hash_of(own)


def _hash_of(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files) if file.is_file())).hexdigest()[:12]


def _sources(module: str, folder: Path) -> dict[str, Path]:
    """By name, the module's file in `folder`, and those there that it imports, even if only inside a function."""
    found: dict[str, Path] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if not name or name in found or name.startswith("bandit_"):
            continue
        waiting.append(name.rpartition(".")[0])
        stem = folder.joinpath(*name.split("."))
        for file, package in ((stem.with_suffix(".py"), name.rpartition(".")[0]), (stem / "__init__.py", name)):
            if file.is_file():
                found[name] = file
                waiting += _imports(file, package)
    return found


def _imports(file: Path, package: str) -> Iterator[str]:
    """The names that its import statements may stand for."""
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except SyntaxError:  # If the file is ever imported, that will say so.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[0] if node.level else ""
            yield from (".".join(filter(None, [above, node.module, alias.name])) for alias in node.names)
