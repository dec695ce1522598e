"""What a saved agent holds. A class declares its state, and this saves it and carries it over a change of arms."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any, ClassVar, Self

import numpy as np

from bandit_common.checks import brief
from bandit_common.files import prefixed

Arrays = Mapping[str, np.ndarray]
Sources = Sequence[int | None]  # For each arm after a change, its place before. None stands for a new arm.
Names = Mapping[str, str | tuple[str | None, ...]]
OURS = "linbandit"  # Our own classes are saved under this in place of their modules, so that they may move.


class Stateful:
    """A user's class saves every attribute that is an array or a number. Ours save only what they name in `saved`."""

    version: ClassVar[int] = 1  # Of what is saved. Raise it when that changes, and migrate in `restore`.
    # Each attribute's name in a file, which stays if the attribute is renamed. A named tuple has one for each array.
    saved: ClassVar[Names] = {}
    # The attributes that are `Stateful` or named tuples of arrays, each with a prefix for its arrays' names.
    saved_parts: ClassVar[Mapping[str, str]] = {}
    not_saved: ClassVar[tuple[str, ...]] = ()  # The names of settings and of scratch space.
    kept_by_arm: ClassVar[tuple[str, ...]] = ()  # The names of the arrays with axes over the arms, or over `dim`.

    def state(self) -> dict[str, np.ndarray]:
        """What is saved."""
        found: dict[str, np.ndarray] = {}
        for attribute, names in self._names().items():
            value = attrgetter(attribute)(self)
            pairs = [(names, value)] if isinstance(names, str) else zip(names, value, strict=True)
            found |= {name: np.asarray(array) for name, array in pairs if name}
        for prefix, part in self._parts():
            found |= prefixed(prefix, part.state())
        return found

    def restore(self, state: Arrays, version: int) -> None:
        """Take on the `state` that was saved, by this `version` of the class or an earlier one.

        An array that an earlier one lacks stays as it is in a new object.
        """
        own = dict(state)
        for prefix, part in self._parts():
            part.restore({name: own.pop(prefix + name) for name in part.state() if prefix + name in own}, version)
        for attribute, names in self._names().items():
            path, _, last = attribute.rpartition(".")
            owner = attrgetter(path)(self) if path else self
            blank = getattr(owner, last)
            if not isinstance(names, str):
                arrays = (own.pop(name).copy() if name else array for name, array in zip(names, blank, strict=True))
                setattr(owner, last, blank._make(arrays))
            elif names in own:
                setattr(owner, last, _like(blank, own.pop(names)))
        if not is_built_in(self):  # It may have gained attributes as it learnt.
            vars(self).update({name: _like(getattr(self, name, None), stored) for name, stored in own.items()})
        self.after_restore()

    def check_fit(self, state: Arrays) -> None:
        """Raise a `ValueError` unless this new object could have saved that `state`. An empty axis may have grown."""
        for name, blank in self.state().items():
            stored = state[name]
            fits = all(length in (0, other) for length, other in zip(blank.shape, stored.shape, strict=True))
            if not fits or stored.dtype != blank.dtype or np.isnan(stored).any():
                raise ValueError(f"{name} has the wrong shape or values")

    def after_restore(self) -> None:
        """Raise a `ValueError` if the arrays do not fit each other, since kernels check no bounds."""

    def erase(self, rows: np.ndarray) -> None:
        """Keep no copy of a row whose features start with one of these. Whatever keeps single rows must override it."""
        for _, part in self._parts():
            part.erase(rows)

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """Take over what `old` knows, when a `Bandit` gains or loses an arm. This one is new, and has the new arms.

        Args:
            old: the one for the arms before the change.
            sources: for each arm, its place before. None stands for the new arm.
            lead: how far a new arm should start ahead of the best, or None if it should start from the prior.
        """
        blank, state = self.state(), old.state()
        for name in self.kept_by_arm:
            state[name] = carried_over(blank[name].copy(), state[name], sources)
        for attribute, prefix in self.saved_parts.items():
            if isinstance(part := getattr(self, attribute), Stateful):
                theirs = getattr(old, attribute)
                part.adopt(theirs, sources, lead)
                for name in theirs.state():  # It may have been of another class.
                    state.pop(prefix + name, None)
                blank |= prefixed(prefix, part.state())
                state |= prefixed(prefix, part.state())
        for name in blank.keys() & state.keys():
            if blank[name].shape != state[name].shape:
                raise ValueError(
                    f"{type(self).__name__}.{name} changes shape with the arms, so name it in kept_by_arm, "
                    f"or write {type(self).__name__}.adopt(old, sources, lead)"
                )
        self.restore(state, self.version)

    def is_all_saved(self) -> bool:
        """Whether its state is surely all that it has learnt. A user's class may keep more in other objects."""
        known = {*self._names(), *self.saved_parts, "plain", "_draw", "_whole_vectors"}
        others = [
            value for name, value in vars(self).items() if name not in known and not isinstance(value, str | None)
        ]
        return (is_built_in(self) or not others) and all(part.is_all_saved() for _, part in self._parts())

    def _parts(self) -> list[tuple[str, "Stateful"]]:
        parts = [(prefix, getattr(self, attribute)) for attribute, prefix in self.saved_parts.items()]
        return [(prefix, part) for prefix, part in parts if isinstance(part, Stateful)]

    def _names(self) -> Names:
        if is_built_in(self):
            return self.saved
        names: dict[str, Any] = {}
        for attribute, value in vars(self).items():
            if attribute in self.not_saved:
                continue
            if isinstance(value, list | dict | set) or getattr(value, "dtype", None) == np.dtype(object):
                raise ValueError(f"{type(self).__name__}.{attribute} cannot be saved. Keep a model's state in arrays")
            if isinstance(value, np.ndarray | np.generic | int | float):
                names[attribute] = attribute
            elif attribute in self.saved_parts and isinstance(value, tuple):
                fields = (self.saved_parts[attribute] + field for field in value._fields)  # type: ignore[attr-defined]
                names[attribute] = tuple(None if name in self.not_saved else name for name in fields)
        for cls in reversed(type(self).__mro__):
            names |= vars(cls).get("saved", {})
        return names


def _like(blank: object, stored: np.ndarray) -> Any:
    """A number stays a number."""
    return stored.copy() if stored.ndim or isinstance(blank, np.ndarray) else stored.item()


def carried_over(new: np.ndarray, old: np.ndarray, sources: Sources) -> np.ndarray:
    """`new`, in which each arm that stays has its entries of `old`, along every axis that grows with the arms."""
    stay = np.flatnonzero([source is not None for source in sources])
    came_from = np.array([source for source in sources if source is not None], int)
    targets: list[np.ndarray] = []
    origins: list[np.ndarray] = []
    for axis, (now, before) in enumerate(zip(new.shape, old.shape, strict=True)):
        each = 1 if (axis, now) == (1, len(sources)) else abs(now - before)  # An arm's entries, which lie together.
        for entries, arms in ((targets, stay), (origins, came_from)):
            entries.append((each * arms[:, None] + np.arange(each)).ravel() if each else np.arange(now))
    new[np.ix_(*targets)] = old[np.ix_(*origins)]
    return new


def old_places(old_size: int, new_size: int) -> np.ndarray:
    """Where the features are after more have come. The last stays last."""
    places = np.arange(old_size)
    places[-1:] = new_size - 1
    return places


def is_built_in(thing: object) -> bool:
    """Whether this class, or this object's class, is the library's own."""
    cls = thing if isinstance(thing, type) else type(thing)
    return cls.__module__.startswith("bandit_agents.")


def saved_name(cls: type) -> str:
    return vars(cls).get("saved_as", cls.__name__)


def saved_module(cls: type) -> str:
    return OURS if is_built_in(cls) else cls.__module__


class Registry:
    """Classes of one `kind`, by name and module. So a user's `LinUCB` never takes the place of ours.

    A file holds no code, so any class that it names must have been imported.
    """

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
