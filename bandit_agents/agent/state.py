"""A class declares its state, and this saves it, restores it, and carries it over a change of arms."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from bandit_common.files import prefixed

Arrays = Mapping[str, np.ndarray]
Sources = Sequence[int | None]  # For each arm after a change, its place before. None stands for a new arm.


class Stateful:
    """Every attribute that is an array or a number is saved under its name. Three declarations say the rest."""

    version: ClassVar[int] = 1  # Of what is saved. Raise it when that changes, and migrate in `restore`.
    # The attributes that are `Stateful` or named tuples of arrays, each with a prefix for its arrays' names.
    saved_parts: ClassVar[Mapping[str, str]] = {}
    not_saved: ClassVar[tuple[str, ...]] = ()  # The names of settings and of scratch space.
    kept_by_arm: ClassVar[tuple[str, ...]] = ()  # The names of the arrays whose second axis is the arms.

    def state(self) -> dict[str, np.ndarray]:
        """What is saved."""
        found = {}
        for name, value in vars(self).items():
            if isinstance(value, list | dict | set) or getattr(value, "dtype", None) == np.dtype(object):
                raise ValueError(f"{type(self).__name__}.{name} cannot be saved. Keep a model's state in arrays")
            if isinstance(value, np.ndarray | np.generic | int | float):
                found[name] = np.asarray(value)
        for attribute, prefix in self.saved_parts.items():
            part = getattr(self, attribute)
            found |= prefixed(prefix, part.state() if isinstance(part, Stateful) else part._asdict())
        return {name: array for name, array in found.items() if name not in self.not_saved}

    def restore(self, state: Arrays, version: int) -> None:
        """Take on the `state` that was saved, by this `version` of the class or an earlier one.

        An array that an earlier one lacks stays as it is in a new object.
        """
        own = dict(state)
        for attribute, prefix in self.saved_parts.items():
            part = getattr(self, attribute)
            if isinstance(part, Stateful):
                part.restore({name: own.pop(prefix + name) for name in part.state() if prefix + name in own}, version)
            else:
                names = [name for name in part._fields if prefix + name not in self.not_saved]
                setattr(self, attribute, part._replace(**{name: own.pop(prefix + name).copy() for name in names}))
        for name, stored in own.items():
            is_number = not stored.ndim and not isinstance(getattr(self, name, None), np.ndarray)
            setattr(self, name, stored.item() if is_number else stored.copy())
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
        for attribute in self.saved_parts:
            if isinstance(part := getattr(self, attribute), Stateful):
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


def carried_over(new: np.ndarray, old: np.ndarray, sources: Sources) -> np.ndarray:
    """`new`, in which each arm that stays now has its column of `old`."""
    new[:, [source is not None for source in sources]] = old[:, [source for source in sources if source is not None]]
    return new
