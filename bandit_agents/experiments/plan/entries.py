"""The ways in which a user may name the agents of an experiment."""

import copy
import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import gymnasium as gym

from bandit_agents.agent.policy import Policy
from bandit_agents.policies.presets import PRESETS
from bandit_common import checks

Factory = Callable[[gym.Env, int], Any]
Entry = dict[str, Any] | Factory  # What `make` takes, with a preset or a `Policy` as the `name`; or a user's factory.
IMPORT_PATH = r"(.+):([\w.]+)"


@dataclass(frozen=True)
class Imported:
    """A factory that is known by `module:name` or `file.py:name`. So workers can find it, and a change can be seen."""

    module: str
    name: str
    folder: str  # Searched first.
    digest: str  # Of the module, and of those beside it that it imports.

    @classmethod
    def found(cls, module: str, name: str) -> "Imported":
        folder = Path.cwd()
        if module.endswith(".py"):
            path = Path(module).expanduser().resolve()
            if not path.is_file():
                raise ValueError(f"cannot load the agent {module}:{name}: there is no such file")
            folder, module = path.parent, path.stem
        try:
            thing = _load(module, name, str(folder))
        except (Exception, SystemExit) as error:  # The user's module may raise anything.
            raise ValueError(f"cannot load the agent {module}:{name}: {type(error).__name__}: {error}") from None
        if not (callable(thing) or is_agent(thing)):
            raise ValueError(f"{module}:{name} must be an agent or a factory of them, got {checks.brief(thing)}")
        return cls(module, name, str(folder), _digest(module, folder))

    def __call__(self, env: gym.Env, seed: int) -> Any:
        return _agent_from(_load(self.module, self.name, self.folder), env, seed)

    def __str__(self) -> str:
        return f"{self.module}:{self.name} (source {self.digest})"


def is_agent(thing: Any) -> bool:
    return not inspect.isclass(thing) and hasattr(thing, "act") and hasattr(thing, "update")


def entries_of(agents: Any) -> dict[str, Entry]:
    """Each agent's settings or factory, by its label."""
    if isinstance(agents, str | Policy) or callable(agents) or is_agent(agents):
        agents = [agents]
    if isinstance(agents, Iterable) and not isinstance(agents, Mapping):
        agents = list(agents)
    if not isinstance(agents, Iterable) or not agents:
        raise ValueError(
            "agents must be a list of names, or a dict from labels to settings or factories, and not empty"
        )
    if not isinstance(agents, Mapping):
        labels = list(map(own_label, agents))
        if len(set(labels)) < len(labels):
            raise ValueError(f"an agent is listed twice in {', '.join(labels)}")
        agents = dict(zip(labels, agents, strict=True))
    return {_label(label): _entry(label, entry) for label, entry in agents.items()}


def own_label(agent: Any) -> str:
    """What an agent is called if it is given no label."""
    if callable(agent) or is_agent(agent) or isinstance(agent, Policy):
        return str(getattr(agent, "__name__", type(agent).__name__))
    is_path = isinstance(agent, str) and re.fullmatch(IMPORT_PATH, agent)
    return Path(agent).name if is_path else checks.one_of("agent", agent, PRESETS)


def _label(label: Any) -> str:
    if not isinstance(label, str) or not label:
        raise ValueError(f"an agent's label must be text, got {checks.brief(label)}")
    return label


def _entry(label: str, entry: Any) -> Entry:
    if isinstance(entry, str) and (path := re.fullmatch(IMPORT_PATH, entry)):
        return Imported.found(*path.groups())
    if inspect.isclass(entry) and issubclass(entry, Policy):
        entry = entry()
    if isinstance(entry, Policy):
        return {"name": entry}
    if _is_copied(entry) or (callable(entry) and not _takes(entry, None, None)):
        return partial(_agent_from, entry)
    if callable(entry):
        return entry
    settings = {"name": entry} if isinstance(entry, str) else entry
    if not isinstance(settings, Mapping) or {"seed", "env"} & settings.keys():
        raise ValueError(
            f"agent {label!r} must be a name, a Policy, a dict of settings without seed or env, "
            f"or a factory (env, seed) -> agent, got {checks.brief(entry)}"
        )
    name = settings.get("name", label)
    return {**settings, "name": name if isinstance(name, Policy) else checks.one_of("agent", name, PRESETS)}


def _agent_from(thing: Any, env: gym.Env, seed: int) -> Any:
    """Each run gets a copy of an agent. A factory may do without the seed, or without both."""
    if _is_copied(thing):
        return copy.deepcopy(thing)
    if _takes(thing, env, seed):
        return thing(env, seed)
    if _takes(thing, env, seed=seed):
        return thing(env, seed=seed)
    if _takes(thing, env):
        return thing(env)
    return thing() if _takes(thing) else thing(env, seed)


def _is_copied(thing: Any) -> bool:
    """Whether it is an agent to copy. One that must be called with the environment and the seed is a factory."""
    is_factory = callable(thing) and _takes(thing, None, None) and not _takes(thing)
    return is_agent(thing) and not is_factory


def _takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    """Whether its signature allows a call with these arguments."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True


def _load(module: str, name: str, folder: str) -> Any:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if module not in sys.modules:
        importlib.invalidate_caches()
    loaded = importlib.import_module(module)
    own_file = Path(folder, f"{module}.py")
    if own_file.is_file() and own_file != Path(getattr(loaded, "__file__", None) or ""):
        raise ImportError(f"another module named {module!r} is already loaded. Rename the file")
    return attrgetter(name)(loaded)


def _digest(module: str, folder: Path) -> str:
    """A hash of the user's code: the module's package, and every loaded file in `folder` that is not installed."""
    own = set()
    package = module.partition(".")[0]
    for name, loaded in list(sys.modules.items()):
        file = getattr(loaded, "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            continue
        is_installed = name.startswith("bandit_") or any(map(Path(file).is_relative_to, (sys.prefix, sys.base_prefix)))
        if name.partition(".")[0] == package or (Path(file).is_relative_to(folder) and not is_installed):
            own.add(Path(file))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(own) if file.is_file())).hexdigest()[:12]
