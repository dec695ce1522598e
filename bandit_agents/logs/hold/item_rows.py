"""The items of a log whose arms have features."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_common import checks


class Items(NamedTuple):
    """An action's features are u ⊗ v, where u is its round's context and v is its item's row of `features`."""

    features: np.ndarray
    slots: np.ndarray  # The item of each action of each round, end to end. It is empty if action k is always item k.

    @property
    def width(self) -> int:
        return int(self.features.shape[1])

    @property
    def are_fixed(self) -> bool:
        """Whether an arm is the same item in every round."""
        return not len(self.slots)

    def at(self, slot_starts: np.ndarray, rounds: np.ndarray, actions: Any) -> np.ndarray:
        """The features of the items behind these actions. An action that a round lacks stands for its last."""
        if self.are_fixed:
            return self.features[actions]
        slots = np.minimum(slot_starts[rounds] + actions, slot_starts[rounds + 1] - 1)
        return self.features[self.slots[slots]]

    def arrays(self) -> dict[str, np.ndarray]:
        return {"items": self.features, "slots": self.slots}

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], dim: int) -> Self:
        items = cls(checks.finite("items", arrays["items"]), arrays["slots"])
        has_a_slot_each = items.slots.shape in ((0,), (arrays["slot_starts"][-1],))
        are_indices = items.slots.dtype == np.int64 and np.isin(items.slots, range(len(items.features))).all()
        if not (has_a_slot_each and are_indices) or dim % items.width:
            raise ValueError("its items do not fit its rounds")
        return items
