"""A table that is ready to be played."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np


class LabelLeakWarning(UserWarning):
    """Some features give the label away."""


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    features: np.ndarray = field(repr=False)
    labels: np.ndarray = field(repr=False)  # Indices into `classes`.
    classes: tuple[str, ...] = field(repr=False)
    summary: str = field(repr=False)
    leak: str = field(repr=False)  # A sentence on the features that copy the label, if any do.

    def digest(self) -> str:
        digest = hashlib.sha256(self.labels.data)
        digest.update(self.features.data)
        return digest.hexdigest()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing changes a dataset, so copies of an environment share it."""
        return self
