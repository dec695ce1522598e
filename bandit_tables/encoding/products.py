"""The features of a context and an item together: every product of one of each's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_common import checks

MAX_PRODUCTS = 2048  # A decision costs their square.
# Of a side's features, beside its 1. Under one λ, a product's prior variance is then half a main effect's.
MEAN_SQUARE = 0.5
SAMPLE = 5000
LATE_SCALE = math.sqrt(MEAN_SQUARE)  # Of a flag that is added later. It has the prior of an item's own intercept.
MOST_WITH_LATE = 3072  # Products.


@dataclass(frozen=True, eq=False)
class Products:
    """Each side maps encoded rows that end in a 1 to u or v, which end in a 1 too. The features are u ⊗ v."""

    left: np.ndarray  # (the contexts' columns, p)
    right: np.ndarray  # (the items' columns, q)
    is_reduced: bool = False

    @classmethod
    def fitted(cls, contexts: Any, items: Any, most: int = MAX_PRODUCTS, compact: bool = False) -> Self:
        """The axes for a sample of contexts and one of items.

        If there would be over `most` products, a side keeps its principal components.

        With `compact`, it also drops directions that no row has, as one in each set of indicators. That loses nothing.
        """
        sides = [side[np.random.default_rng(0).permutation(len(side))[:SAMPLE]][:, :-1] for side in (contexts, items)]
        with threadpool_limits(1):  # A sum that is split among threads rounds differently.
            sizes = [1 + (_rank(side) if compact else side.shape[1]) for side in sides]
            if is_reduced := math.prod(sizes) > most:
                sizes = [min(size, len(side)) for size, side in zip(sizes, sides, strict=True)]
                narrow = int(np.argmin(sizes))
                sizes[narrow] = min(sizes[narrow], math.isqrt(most))
                sizes[1 - narrow] = min(sizes[1 - narrow], most // sizes[narrow])
            return cls(_axes(sides[0], sizes[0]), _axes(sides[1], sizes[1]), is_reduced)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        left, right = (checks.finite(name, arrays[name]) for name in ("context_axes", "item_axes"))
        return cls(left, right, bool(header["is_reduced"]))

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"is_reduced": self.is_reduced}, {"context_axes": self.left, "item_axes": self.right}

    def widened(self, left: int, right: int) -> Self:
        """With this many more flags before each side's 1."""
        return replace(self, left=_with_flags(self.left, left), right=_with_flags(self.right, right))

    @property
    def room(self) -> tuple[int, int]:
        """How many more flags the contexts could take, and how many the items could."""
        p, q = self.left.shape[1], self.right.shape[1]
        return MOST_WITH_LATE // q - p, MOST_WITH_LATE // p - q

    @property
    def size(self) -> int:
        return self.left.shape[1] * self.right.shape[1]

    @property
    def summary(self) -> str:
        whole_p, p = self.left.shape
        whole_q, q = self.right.shape
        reduced = f", reduced from {whole_p:,} × {whole_q:,} by principal components" if self.is_reduced else ""
        return f"The model has {p:,} × {q:,} products of context and item features{reduced}."


def products(contexts: np.ndarray, items: np.ndarray) -> np.ndarray:
    """u ⊗ v along the last axis. The other axes broadcast."""
    outer = contexts[..., :, None] * items[..., None, :]
    return outer.reshape(*outer.shape[:-2], outer.shape[-2] * outer.shape[-1])


def _with_flags(axes: np.ndarray, count: int) -> np.ndarray:
    from scipy.linalg import block_diag

    return block_diag(axes[:-1, :-1], LATE_SCALE * np.eye(count), 1.0) if count else axes


def _rank(sample: np.ndarray) -> int:
    """Too few rows cannot show that a direction is unused."""
    is_telling = 0 < 4 * sample.shape[1] <= min(len(sample), MAX_PRODUCTS)
    return int(np.linalg.matrix_rank(sample)) if is_telling else sample.shape[1]


def _axes(sample: np.ndarray, size: int) -> np.ndarray:
    own = np.eye(sample.shape[1], size - 1)
    if 0 < size - 1 < sample.shape[1]:
        from sklearn.utils.extmath import randomized_svd

        own = randomized_svd(sample, size - 1, random_state=0)[2].T
    axes = np.zeros((sample.shape[1] + 1, size))
    axes[:-1, :-1] = own * math.sqrt(MEAN_SQUARE / (np.mean(np.sum((sample @ own) ** 2, axis=1)) or 1))
    axes[-1, -1] = 1
    return axes
