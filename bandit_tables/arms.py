"""Arms by name. This is the one place where a name is matched to an arm."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_tables.columns.spellings import DECIMAL, is_padded, plain, spelt

Arm = str | int | float
REMOVED = -1
AS_A_NAME = "To give a name, give it as text, as in str(arm)"


class Arms:
    """An addition takes the same time however many there are. A removal gives new `Arms`."""

    def __init__(self, names: object, removed: Iterable[Arm] = ()) -> None:
        self.names = listed("arms", names)
        if not set(map(type, self.names)) <= {str, int}:  # These need no check, which in a large catalogue is slow.
            self.names = list(map(_checked, self.names))
        places = dict(zip(self.names, range(len(self.names)), strict=True))
        self._places: dict[Any, int] = dict.fromkeys(removed, REMOVED) | places
        if len(places) < len(self.names):
            repeated = next(name for at, name in enumerate(self.names) if places[name] != at)
            raise ValueError(f"the arm {brief(repeated)} is repeated")

    def __len__(self) -> int:
        return len(self.names)

    @property
    def removed(self) -> list[Arm]:
        return [name for name, place in self._places.items() if place == REMOVED]

    def find(self, arm: object) -> int | None:
        """The arm's place. It is None if the arm is unknown, and `REMOVED` if it was removed.

        A file may have turned 7 into "7", or back.
        """
        try:
            return self._places[arm]
        except KeyError:
            alike = [name for name in self._by_spelling.get(_spelling(arm), ()) if _may_be_retyped(arm, name)]
            return self._places[alike[0]] if len(alike) == 1 else None
        except TypeError:
            return None

    def place(self, arm: object) -> int:
        """Like `find`, but an unknown arm is an error."""
        place = self.find(arm)
        if place is None:
            raise ValueError(f"unknown arm {brief(arm)}. The arms are: {listing(map(brief, self.names), 20)}")
        return place

    def places(self, arms: object) -> np.ndarray:
        """The place of each of these arms, which are a row each."""
        if isinstance(arms, Mapping | Set | pd.DataFrame):
            raise ValueError(f"arms must be a list with a name for each row, got {brief(arms)}")
        found = list(map(self.find, names := listed("arms", arms)))
        if None in found:
            with checks.in_row(row := found.index(None)):
                self.place(names[row])
        return np.array(found, np.int64)

    def by_label(self, labels: Iterable[object], values: np.ndarray, name: str) -> np.ndarray:
        """Reorder the last axis of `values` from `labels` to the arms. An arm with no label gets 0."""
        places = self.distinct_places(labels, name)
        ordered = np.zeros((*values.shape[:-1], len(self)), values.dtype)
        ordered[..., places[places != REMOVED]] = values[..., places != REMOVED]
        return ordered

    def distinct_places(self, labels: Iterable[object], name: str) -> np.ndarray:
        places = np.array([self.place(label) for label in labels], np.int64)
        kept = places[places != REMOVED]
        if len(set(kept.tolist())) < len(kept):
            raise ValueError(f"the arm {brief(self.names[np.bincount(kept).argmax()])} is repeated in {name}")
        return places

    def index(self, action: object, name: str) -> Any:
        """For callers to whom a whole number is an index, unless it can only be a name. The index is not checked."""
        if not isinstance(action, int | np.integer) or isinstance(action, bool):
            return self.place(action) if isinstance(action, Arm | np.generic) else action
        place = self.find(action)
        if place is None or place == action:
            return action
        if not 0 <= action < len(self):
            if self._has_index_as_name:
                raise ValueError(f"{name} must be an index from 0 to {len(self) - 1}, got {action}. {AS_A_NAME}")
            return place
        raise ValueError(
            f"{name} {action} could be the arm of that name, or the index of the arm {brief(self.names[action])}. "
            f"{AS_A_NAME}"
        )

    def checked_as_new(self, arm: Arm) -> Arm:
        name = _checked(arm)
        if self._places.get(name, REMOVED) != REMOVED:
            raise ValueError(f"the arm {brief(name)} is repeated")
        return name

    def add(self, name: Arm) -> None:
        """Add an arm that has been `checked_as_new`."""
        if "_by_spelling" in vars(self) and name not in self._places:
            self._by_spelling[_spelling(name)].append(name)
        vars(self).pop("_has_index_as_name", None)
        self._places[name] = len(self.names)
        self.names.append(name)

    def without(self, arm: Arm) -> "Arms":
        place = self.place(arm)
        if place == REMOVED:
            raise ValueError(f"the arm {brief(arm)} has already been removed")
        return Arms(self.names[:place] + self.names[place + 1 :], [*self.removed, self.names[place]])

    @cached_property
    def _has_index_as_name(self) -> bool:
        return any(self.find(index) is not None for index in range(len(self)))

    @cached_property
    def _by_spelling(self) -> dict[str, list[Arm]]:
        groups = defaultdict(list)
        for name in self._places:
            groups[_spelling(name)].append(name)
        return groups


def listed(name: str, values: object) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of arms' names, got {brief(values)}")
    convert = next((getattr(values, way) for way in ("tolist", "to_pylist") if hasattr(values, way)), None)
    return convert() if convert else list(values)


def _checked(name: object) -> Arm:
    name = name.item() if isinstance(name, np.generic) else name
    if not isinstance(name, Arm) or name != name:
        raise ValueError(f"an arm's name must be text or a number, got {brief(name)}")
    return name


@checks.refusing_unreadable
def _spelling(name: object) -> str:
    text = spelt(name)
    return plain(text) if DECIMAL.fullmatch(text) else text


def _may_be_retyped(given: object, name: Arm) -> bool:
    """Two spellings of a number, such as "007" and "7", are different names while both are text."""
    if not isinstance(given, str):
        return isinstance(given, Arm | np.generic) and given == given
    return not DECIMAL.fullmatch(spelt(given)) if isinstance(name, str) else not is_padded(given)
