"""The features of a `Bandit`'s arms, and how a new item's are encoded."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.model import Arrays
from bandit_common import checks
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.products import Products


class Catalogue(NamedTuple):
    encoding: Contexts  # Of the items' columns.
    products: Products

    @property
    def summary(self) -> str:
        return f"{self.encoding.summary_of('Item')} {self.products.summary}"

    def encode(self, features: Any) -> np.ndarray:
        """A new item's row, as the belief takes it."""
        if features is None:
            columns = checks.listing(self.encoding.encoder.sources, 20)
            raise ValueError(f"a new item needs its features: {columns}. Give None for any that is not known")
        return self.encoding.one(features) @ self.products.right

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.products.stored()
        return self.encoding.stored()[0] | header, arrays

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Arrays, belief: Any) -> Self:
        catalogue = cls(Contexts.restored(header, arrays), Products.restored(header, arrays))
        left, right = catalogue.products.left, catalogue.products.right
        fits_columns = len(right) == len(catalogue.encoding.labels)
        if not fits_columns or right.shape[1] != belief.items.shape[1] or left.shape != belief.context_axes.shape:
            raise ValueError("its axes do not fit its items")
        return catalogue
