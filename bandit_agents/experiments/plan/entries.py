"""The ways in which a user may name the agents of an experiment."""

import copy
import inspect
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bandit_agents.agent.interface import EnvLike, Interface
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.state import is_built_in
from bandit_agents.experiments.plan.imported import Imported, digest_of_class, is_import_path, loaded
from bandit_agents.policies.presets import POLICY_SETTINGS, make, preset_name, spelt_name
from bandit_agents.policies.prompted import Prompted
from bandit_common import checks
from bandit_common.redaction import redacted

MAX_COMBINATIONS = 10_000


@dataclass(frozen=True)
class Entry:
    """One agent of an experiment."""

    source: Any  # A preset's name, a `Policy` or its class, a factory or an agent to copy. It may be `Imported`.
    settings: dict[str, Any]

    @cached_property
    def is_factory(self) -> bool:
        """Whether the user's code makes the whole agent. If not, the library does, and can batch its runs."""
        return not (isinstance(self.source, str) or _is_policy(loaded(self.source)))

    @cached_property
    def takes_batches(self) -> bool:
        """Whether it is a factory whose agents play a vector environment."""
        return self.is_factory and getattr(loaded(self.source), "takes_batches", False) is True

    @cached_property
    def is_prompted(self) -> bool:
        """Whether it asks a language model, which must never be asked twice. Its label stands for that model."""
        return not (self.is_factory or isinstance(self.source, str)) and isinstance(self._policy()[0], Prompted)

    @property
    def plays_apart(self) -> bool:
        """Whether its runs cannot be played again. They then share no batch with another agent's, which might fail."""
        return self.is_factory or self.is_prompted

    @property
    def is_named(self) -> bool:
        """Whether any process can make it from names and numbers alone."""
        return isinstance(self.source, str | Imported) and not any(map(_is_code, self.settings.values()))

    @cached_property
    def is_plain_policy(self) -> bool:
        """Whether it is a `Policy` that holds only numbers and text, so that its class says all that it does."""
        if self.is_factory or isinstance(self.source, str):
            return False
        policy, others = self._policy()
        try:
            json.dumps([vars(policy), [getattr(policy, field.name) for field in fields(policy)], others])
        except (TypeError, ValueError):
            return False
        return "<locals>" not in type(policy).__qualname__

    @cached_property
    def digest(self) -> str:
        """What tells a user's `Policy` from a changed one. It is empty if a change could not be seen."""
        if isinstance(self.source, Imported):
            return self.source.digest
        if not self.is_plain_policy:
            return ""
        policy, _ = self._policy()
        return "built in" if is_built_in(policy) else digest_of_class(type(policy))

    def make(self, env: EnvLike, seed: int | None) -> Any:
        thing = loaded(self.source)
        if isinstance(thing, str):
            return make(thing, env, seed=seed, **self.settings)
        if self.is_factory:
            return _agent_from(partial(thing, **self.settings) if self.settings else thing, env, seed)
        policy, others = self._policy()
        return make(policy, env, seed=seed, **others)

    def described(self, interface: Interface) -> dict[str, Any]:
        """All that its results depend on. One of our agents is made for this, which checks its settings."""
        if self.is_factory:
            return {**self.settings, "factory": str(self.source) if isinstance(self.source, Imported) else self.source}
        agent = self.make(interface, None)
        policy = agent.player.policy
        if isinstance(self.source, str):
            found: dict[str, Any] = {"name": self.source}
        else:
            found = {"name": type(policy).__name__, "policy": {"source": self.digest, **vars(policy)}}
        belief = {"belief": self.settings["belief"]} if self.settings.get("belief") else {}
        arguments = agent.player.arguments()
        if isinstance(policy, Prompted):  # Only a file's function can be compared, and the columns are data.
            found = {"name": "Prompted", "source": self.digest}
            del arguments["reply"], arguments["columns"]
        return {**found, **belief, **arguments, **agent.settings.stored()}

    def _policy(self) -> tuple[Policy, dict[str, Any]]:
        """The policy, with the settings that are fields of its own, and then the other settings."""
        thing = loaded(self.source)
        names = [field.name for field in fields(thing) if field.init]
        checks.known_keys("setting", self.settings, [*names, *POLICY_SETTINGS, "reg_times"])
        own = {name: value for name, value in self.settings.items() if name in names}
        others = {name: value for name, value in self.settings.items() if name not in names}
        if isinstance(thing, Policy):
            return replace(thing, **own) if own else thing, others
        if not _takes(thing, **own):
            raise ValueError(f"{thing.__name__} has a field with no default. Give it a value, or pass an object")
        return thing(**own), others


def is_agent(thing: object) -> bool:
    return not inspect.isclass(thing) and hasattr(thing, "act") and hasattr(thing, "update")


def entries_of(agents: object) -> dict[str, Entry]:
    """Each agent, by its label."""
    if isinstance(agents, str) or _is_code(agents) or _is_one_agents_settings(agents):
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


def only_entry(call: str, agent: Any) -> tuple[str, Entry]:
    """The label and the entry of the one agent that `call` takes."""
    has_settings = isinstance(agent, Mapping) and "name" in agent
    entries = entries_of([agent] if has_settings else agent)
    if len(entries) > 1:
        raise ValueError(f"{call} plays one agent, and got {len(entries)}. For several, call it with one seed for each")
    return next(iter(entries.items()))


def own_label(agent: Any) -> str:
    """What an agent is called if it is given no label."""
    if isinstance(agent, Mapping) and "name" in agent:
        return own_label(agent["name"])
    if _is_code(agent):
        return str(getattr(agent, "__name__", type(agent).__name__))
    return Path(agent).name if is_import_path(agent) else spelt_name(agent)


def settings_label(settings: Mapping[str, Any]) -> str:
    """Such as `LinUCB, alpha=2`."""
    words = [f"{key}={getattr(one, '__name__', redacted(one, key))}" for key, one in settings.items() if key != "name"]
    return ", ".join([*([own_label(settings)] if "name" in settings else []), *words])


def values_of(name: str, values: object) -> list[Any]:
    """The values to try for one setting, checked, and as Python's own types."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"{name} needs a list of values, got {checks.brief(values)}")
    found = list(itertools.islice(values, MAX_COMBINATIONS + 1))
    if not 1 <= len(found) <= MAX_COMBINATIONS:
        raise ValueError(f"{name} needs from 1 to {MAX_COMBINATIONS:,} values")
    return [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in found]


def combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Each way to take one value for each setting."""
    if math.prod(map(len, grid.values())) > MAX_COMBINATIONS:
        raise ValueError(f"the grid has more combinations than the limit of {MAX_COMBINATIONS:,}")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _label(label: object) -> str:
    if not isinstance(label, str) or not label:
        raise ValueError(f"an agent's label must be text, got {checks.brief(label)}")
    return label


def _entry(label: str, given: object) -> Entry:
    if isinstance(given, Entry):
        return given
    settings = {"name": given} if isinstance(given, str) or _is_code(given) else given
    if not isinstance(settings, Mapping) or {"seed", "env"} & settings.keys():
        raise ValueError(
            f"agent {label!r} must be a name, a Policy, a dict of settings without seed or env, "
            f"or a factory (env, seed) -> agent, got {checks.brief(given)}"
        )
    settings = dict(settings)
    source = settings.pop("name", label)
    if is_import_path(source):
        source = Imported.found("agent", source)
        if not _is_code(thing := loaded(source)):
            path = f"{source.module}:{source.name}"
            raise ValueError(f"{path} must be an agent or a factory of them, or a Policy, got {checks.brief(thing)}")
    elif not _is_code(source):
        source = preset_name(source)
    entry = Entry(source, settings)
    if entry.is_factory and settings:
        _check_keywords(label, loaded(source), settings)
    return entry


def _check_keywords(label: str, factory: Any, settings: dict[str, Any]) -> None:
    if _is_copied(factory):
        raise ValueError(f"agent {label!r} is already made, so it takes no settings. Pass its class or a factory")
    try:
        inspect.signature(factory).bind_partial(**settings)
    except TypeError as error:
        raise ValueError(f"the factory of {label!r} cannot take its settings: it {error}") from None


def _is_one_agents_settings(agents: object) -> bool:
    """Such as `{"name": "LinUCB", "alpha": 2}`. A number is no agent, so those keys cannot be labels."""
    return isinstance(agents, Mapping) and "name" in agents and any(isinstance(one, Real) for one in agents.values())


def _is_policy(thing: object) -> bool:
    return isinstance(thing, Policy) or (inspect.isclass(thing) and issubclass(thing, Policy))


def _is_code(thing: object) -> bool:
    return callable(thing) or isinstance(thing, Policy) or is_agent(thing)


def _agent_from(thing: Any, env: EnvLike, seed: int | None) -> Any:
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


def _is_copied(thing: object) -> bool:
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
