"""The features of a `Bandit`'s arms, and how a new or a changed item's are encoded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.state import Arrays
from bandit_common import checks
from bandit_common.arrays import Room
from bandit_common.checks import brief, listing
from bandit_common.files import prefixed, under
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.keyed import Keyed
from bandit_tables.encoding.products import LATE_SCALE, Products

CHUNK_ITEMS = 2048


@dataclass
class Catalogue:
    encoding: Contexts  # Of the items' columns.
    products: Products
    columns: list[str]  # Those of the table, used or not.
    # With a row an item, its cells as the encoder reads them. A bandit from an earlier release has none.
    codes: np.ndarray | None
    room: Room = field(default_factory=Room)

    @classmethod
    def of(cls, items: Keyed, places: np.ndarray, products: Products) -> Self:
        """The catalogue of the items at these places of the table."""
        encoder = items.encoding.encoder
        room = Room()
        codes = room.empty((len(places), len(encoder.source_of_code)))
        for start in range(0, len(places), CHUNK_ITEMS):
            chunk = slice(start, start + CHUNK_ITEMS)
            codes[chunk] = encoder.codes(items.rows.columns, places[chunk])
        return cls(items.encoding, products, items.names, codes, room)

    @property
    def summary(self) -> str:
        return f"{self.encoding.summary_of('Item')} {self.products.summary}"

    def write_vectors(self, vectors: np.ndarray) -> None:
        """Fill in each item's v, for a new catalogue."""
        assert self.codes is not None
        for start in range(0, len(vectors), CHUNK_ITEMS):
            encoded = self.encoding.encoder.encode(self.codes[start : start + CHUNK_ITEMS])
            vectors[start : start + CHUNK_ITEMS] = np.c_[encoded, np.ones(len(encoded))] @ self.products.right

    def new_row(self, features: Any) -> Mapping[Any, Any]:
        """A new item's cells, by name."""
        if features is None:
            columns = listing(self.encoding.encoder.sources, 20)
            raise ValueError(f"a new item needs its features: {columns}. Give None for any that is not known")
        return self.encoding.row(features)

    def changed_cells(self, features: Any) -> dict[str, Any]:
        """Those of an update's cells that are features."""
        sources = self.encoding.encoder.watched
        given = {str(name): cell for name, cell in self.encoding.row(features).items()}
        changed = {name: cell for name, cell in given.items() if name in sources}
        unknown = [name for name in given if name not in sources and name not in self.columns]
        if unknown and (self.columns or not changed):
            raise ValueError(checks.unknown("item column", unknown[0], sources))
        if not changed:
            raise ValueError(f"an update needs some of the features: {listing(sources, 20)}. Got {brief(given)}")
        is_whole = changed.keys() >= self.encoding.encoder.sources.keys()
        if self.codes is None and self.products.is_reduced and not is_whole:
            raise ValueError(
                f"an earlier release did not keep this item's columns, so give all: {listing(sources, 20)}"
            )
        return changed

    def filled(self, changed: Mapping[str, Any]) -> dict[str, Any]:
        """A whole row, whose other cells are missing."""
        return dict.fromkeys(self.encoding.encoder.sources) | dict(changed)

    def with_encoding(self, encoding: Contexts) -> Self:
        """The catalogue whose items have the late levels of this encoding."""
        added = len(encoding.labels) - len(self.encoding.labels)
        return replace(self, encoding=encoding, products=self.products.widened(0, added))

    def add(self, row: Mapping[Any, Any]) -> None:
        if self.codes is not None:
            self.codes = self.room.appended(self.codes, self.encoding.encoder.codes_of_one(row))

    def remove(self, place: int) -> None:
        if self.codes is not None:
            self.codes = self.room.moved_in(np.delete(self.codes, place, axis=0))

    def update(self, place: int, vector: np.ndarray, changed: Mapping[str, Any]) -> np.ndarray:
        """Take on an item's changed cells. `vector` is its v so far, and the new one is returned."""
        encoder = self.encoding.encoder
        row = self.filled(changed)
        sources = [*self.encoding.source_of_each, None]
        is_changed = np.array([source in changed for source in sources])
        step = self.encoding.one(row, is_watched=False)[0] - self.encoded(place, vector)
        if self.codes is not None:
            is_recoded = [source in changed for source in encoder.source_of_code]
            self.codes[place, is_recoded] = encoder.codes_of_one(row)[is_recoded]
        return vector + step[is_changed] @ self.products.right[is_changed]

    def encoded(self, place: int, vector: np.ndarray) -> np.ndarray:
        """An item's row before the axes turned it into `vector`."""
        if self.codes is None:
            return vector @ np.linalg.pinv(self.products.right)
        late_flags = vector[-1 - len(self.encoding.late.levels) : -1] / LATE_SCALE
        return np.concatenate([self.encoding.encoder.encode(self.codes[place]), late_flags, [1.0]])

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.products.stored()
        encoding, own_arrays = self.encoding.stored()
        if self.codes is not None:
            own_arrays["codes"] = self.codes.copy()
        return encoding | header | {"names": self.columns}, arrays | prefixed("catalogue_", own_arrays)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Arrays, belief: Any) -> Self:
        own_arrays = under("catalogue_", arrays)
        encoding, products = Contexts.restored(header, own_arrays), Products.restored(header, arrays)
        catalogue = cls(encoding, products, list(header.get("names", ())), None)
        if "codes" in own_arrays:
            catalogue.codes = catalogue.room.moved_in(own_arrays["codes"])
        if not (isinstance(belief, ItemBelief) and catalogue._fits(belief)):
            raise ValueError("its axes do not fit its items")
        return catalogue

    def _fits(self, belief: ItemBelief) -> bool:
        items, item_size = belief.items.shape
        has_codes_for_all = self.codes is None or self.codes.shape == (items, len(self.encoding.encoder.source_of_code))
        shapes = self.products.left.shape, self.products.right.shape
        return has_codes_for_all and shapes == (belief.context_axes.shape, (len(self.encoding.labels), item_size))
