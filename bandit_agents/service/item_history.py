"""What an item's features were before it changed, so that a decision is learnt with those that it was made with.

They are kept as cells by column, which a bandit with another encoding can read too.
"""

import copy
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.service.bandit import Bandit
from bandit_agents.service.catalogue import Catalogue
from bandit_tables.arms import Arm
from bandit_tables.columns.embeddings import part_names
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.tags import Tags
from bandit_tables.encoding.text import Text

# By column, values that JSON gives back unchanged. A catalogue does not keep a text, so that cell is a dict with its
# `components` and the mark of the `rule` that made them.
Cells = dict[str, Any]


class Snapshot(NamedTuple):
    """A bandit's arms, and its items if it has any."""

    arms: list[Any]
    catalogue: Catalogue | None
    vectors: np.ndarray

    @classmethod
    def of(cls, bandit: Bandit) -> Self:
        return cls(
            bandit.names.names, bandit.kind.catalogue, _belief(bandit).items if bandit.kind.catalogue else np.empty(0)
        )

    def copy(self) -> "Snapshot":
        """One that stays as it is while the bandit changes."""
        catalogue = copy.copy(self.catalogue)
        if catalogue and catalogue.codes is not None:
            catalogue.codes = catalogue.codes.copy()
        return Snapshot(list(self.arms), catalogue, self.vectors.copy())

    def cells(self, place: int) -> Cells:
        assert self.catalogue
        encoding = self.catalogue.encoding
        encoded = self.catalogue.encoded(place, self.vectors[place])
        codes = encoding.encoder.decode(encoded) if self.catalogue.codes is None else self.catalogue.codes[place]
        cells = _cells_of(encoding, codes)
        for level, flag in zip(encoding.late.levels, encoded[encoding.encoder.width :], strict=False):
            if flag > 0.5:
                own = cells[level.column]
                rule = encoding.encoder.with_levels[level.column]
                cells[level.column] = sorted([*own, level.name]) if isinstance(rule, Tags) else rule.cell_in(level.name)
        return cells


def former_cells(before: Snapshot, after: Snapshot) -> dict[Any, Cells]:
    """What each item was `before`, if it has gone `after`, or differs in a column that both have."""
    if not before.catalogue:
        return {}
    new_places = {name: place for place, name in enumerate(after.arms)}
    places = np.array([new_places.get(name, -1) for name in before.arms])
    former = {before.arms[place]: before.cells(place) for place in np.flatnonzero(places < 0).tolist()}
    for place in _may_differ(before, after, places).tolist():
        old, new = before.cells(place), after.cells(places[place])
        if any(old[column] != new[column] for column in old.keys() & new.keys()):
            former[before.arms[place]] = old
    return former


def vector_of(bandit: Bandit, place: int, cells: Cells) -> np.ndarray:
    """The v of the item at this place, if it had these cells. Its other columns are today's, or else average."""
    catalogue = bandit.kind.catalogue
    assert catalogue
    encoding = catalogue.encoding
    texts = {rule.name: rule for rule in encoding.encoder.worded if isinstance(rule, Text)}
    plain = {name: cell for name, cell in cells.items() if name not in texts and not isinstance(cell, dict)}
    encoded = encoding.one(encoding.readable(plain), is_watched=False)[0]
    sources = np.array([*encoding.source_of_each, None], object)
    if place >= 0:
        is_today = [source not in plain for source in sources]
        encoded[is_today] = catalogue.encoded(place, _belief(bandit).items[place])[is_today]
    for name, rule in texts.items():
        if isinstance(cells.get(name), dict) and cells[name]["rule"] == _mark_of(rule):
            encoded[sources == name] = cells[name]["components"]
    return encoded @ catalogue.products.right


@contextmanager
def as_it_was(bandit: Bandit, arm: Arm, cells: Cells | None) -> Iterator[None]:
    """Let an item have these cells for a while. The belief keeps each reward with the features that it came under."""
    if not (cells and bandit.kind.catalogue):
        yield
        return
    place = bandit.names.place(arm)
    today = _belief(bandit).items[place].copy()
    _belief(bandit).update_arm(place, vector_of(bandit, place, cells))
    try:
        yield
    finally:
        _belief(bandit).update_arm(place, today)


def _belief(bandit: Bandit) -> ItemBelief:
    assert isinstance(bandit.player.belief, ItemBelief)
    return bandit.player.belief


def _may_differ(before: Snapshot, after: Snapshot, new_places: np.ndarray) -> np.ndarray:
    """The places of the items that both have, without those that are plainly the same. To read cells is slow."""
    if not (before.catalogue and after.catalogue):
        return np.empty(0, np.int64)
    kept = np.flatnonzero(new_places >= 0)
    old, new = before.catalogue, after.catalogue
    axes = old.products.right[:-1, :-1]
    columns, size = axes.shape  # Levels that have come since lie between these entries and the last.
    has_same_labels = old.encoding.labels[:columns] == new.encoding.labels[:columns]
    has_same_scales = old.encoding.encoder.features == new.encoding.encoder.features
    if not (has_same_labels and has_same_scales and np.array_equal(axes, new.products.right[:columns, :size])):
        return kept
    vectors = after.vectors[new_places[kept]]
    return kept[(vectors[:, :size] != before.vectors[kept, :size]).any(axis=1) | vectors[:, size:-1].any(axis=1)]


def _cells_of(encoding: Contexts, codes: np.ndarray) -> Cells:
    encoder = encoding.encoder
    cells: Cells = {one.name: one.cell_of(code) for one, code in zip(encoder.features, codes.tolist(), strict=False)}
    cells |= dict.fromkeys(one.name for one in encoder.constants)
    for name, length in encoder.vectors.items():
        cells[name] = [cells.pop(part, None) for part in part_names(name, length)]
    start = len(encoder.features)
    for rule in encoder.worded:
        own = codes[start : start + len(rule.labels)]
        start += len(own)
        if isinstance(rule, Tags):
            cells[rule.name] = [tag for tag, flag in zip(rule.levels, own + rule.shares, strict=True) if flag > 0.5]
        else:
            cells[rule.name] = {"rule": _mark_of(rule), "components": own.tolist()}
    return cells


def _mark_of(rule: Text) -> int:
    return zlib.crc32(rule.centres.tobytes())
