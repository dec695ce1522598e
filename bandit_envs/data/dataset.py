"""A table that is ready to be played."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bandit_common.prompts import Legend


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    features: np.ndarray = field(repr=False)
    labels: np.ndarray = field(repr=False)  # Indices into `classes`.
    classes: tuple[str, ...] = field(repr=False)
    summary: str = field(repr=False)
    caution: str = field(repr=False)  # The part of the summary that deserves a warning, if any.
    columns: tuple[Legend, ...] = field(default=(), repr=False)  # How to read the features as cells, if they can be.

    def mapped(self) -> Self:
        from threadpoolctl import threadpool_limits

        from bandit_tables.encoding.feature_map import KernelMap

        kernel = KernelMap.fitted(self.features)
        with threadpool_limits(1):  # The digest must not depend on the number of cores.
            features = kernel.transform(self.features)
        return replace(self, features=features, columns=(), summary=f"{self.summary} {kernel.summary}")

    @property
    def rows_a_run(self) -> int:
        """Each run holds an order of the rows."""
        return len(self.labels)

    def digest(self) -> str:
        digest = hashlib.sha256(self.labels.data)
        digest.update(self.features.data)
        return digest.hexdigest()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing changes a dataset, so copies of an environment share it."""
        return self
