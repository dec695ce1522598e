"""A column of tags, as a flag for each."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bandit_common.files import frozen
from bandit_tables.columns import lists
from bandit_tables.columns.cells import missing_words
from bandit_tables.columns.spellings import as_words
from bandit_tables.encoding.feature import MANY_LEVELS, are_common, fingerprint

MOST_TAGS = 256


@dataclass(frozen=True)
class Tags:
    """An empty cell has no tags, since a file cannot tell that from a missing one."""

    name: str
    separator: str
    levels: tuple[str, ...]  # The tags that have flags.
    shares: tuple[float, ...] = ()  # Of the sample's rows that have each tag.
    rare: tuple[int, ...] = ()  # The fingerprints of the sample's other tags, which have no flags.
    missing: tuple[str, ...] | None = None

    @classmethod
    def fitted(
        cls, name: str, separator: str, cells: Sequence[str], counts: np.ndarray, missing: tuple[str, ...] | None
    ) -> Self:
        """`cells` all differ, and `counts` says how many rows have each."""
        # A cell that lacks the separator may use another, or be one tag with a comma. The other cells tell which.
        other_separator = re.compile(f"[{lists.SEPARATORS.replace(separator, '')}]")
        is_doubtful = [separator not in cell and bool(other_separator.search(cell)) for cell in cells]
        known = set()
        if any(is_doubtful):
            sure_cells = (cell for cell, doubt in zip(cells, is_doubtful, strict=True) if not doubt)
            known = {tag for cell in sure_cells for tag in lists.pieces(cell, separator)}
        draft = cls(name, separator, tuple(known), missing=missing)
        found = Counter[str]()
        for cell, count in zip(cells, counts.tolist(), strict=True):
            for tag in draft.tags_in(cell):
                found[tag] += count

        rows = int(counts.sum())
        kept = sorted(found, key=lambda tag: (-found[tag], tag))
        if len(kept) > MANY_LEVELS:
            common = are_common(np.array([found[tag] for tag in kept]), rows).sum()
            kept = kept[: min(common, MOST_TAGS)]
        tags = tuple(sorted(kept))
        rare = tuple(sorted(map(fingerprint, found.keys() - set(tags))))
        return replace(draft, levels=tags, shares=tuple(found[tag] / rows for tag in tags), rare=rare)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        tags = cls(**frozen(header))
        if len(tags.shares) != len(tags.levels) or not np.isfinite(tags.shares).all():
            raise ValueError("its tags do not fit their shares")
        return tags

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}, {}

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}={tag}" for tag in self.levels]

    def encode(self, cells: Sequence[str]) -> np.ndarray:
        """The centred flags, with a row a cell. Like a category's, they keep their scale."""
        width, places = len(self.levels), self._places
        flags = np.zeros((len(cells), width))
        tags = ((row, tag) for row, cell in enumerate(cells) for tag in self.tags_in(cell))
        flags.put([row * width + places[tag] for row, tag in tags if tag in places], 1.0)
        flags -= self.shares
        return flags

    def tags_in(self, cell: str) -> list[str]:
        if cell.strip().lower() in missing_words(self.missing):
            return []
        return lists.pieces(cell, self.separator, self._places)

    def unseen_in(self, cell: object) -> list[str]:
        """The cell's tags that the sample never had."""
        without_flags = [tag for tag in self.tags_in(as_words(cell)) if tag not in self._places]
        return [tag for tag in without_flags if fingerprint(tag) not in self._rare]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {tag: place for place, tag in enumerate(self.levels)}

    @cached_property
    def _rare(self) -> frozenset[int]:
        return frozenset(self.rare)
