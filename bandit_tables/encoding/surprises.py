"""Warn, once for each column, of contexts that are unlike the sample."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.columns.spellings import spelt
from bandit_tables.encoding.feature import Feature

WINDOW = 1000  # Rows. The count then starts again, or a long good past would hide a column that has just broken.
WILD_PART = 3.0  # Times its limit. Among an embedding's hundreds of parts, some pass theirs by chance.
LUCK = 1.5  # By how many times the root of their number rows must pass one half. Ten in a row just do.


class Surprises:
    """Threads may lose a count here, which only delays a warning."""

    def __init__(self) -> None:
        self.rows = 0
        self.unseen = Counter[str]()
        self.warned: set[str] = set()

    def count(self, rows: int) -> None:
        if self.rows >= WINDOW:
            self.rows = 0
            self.unseen = Counter()
        self.rows += rows

    def notice(self, feature: Feature, cells: Sequence[Any]) -> None:
        name = brief(feature.name)
        shown = brief(spelt(cells[0]))
        if feature.kind == "numbers":
            low, high = feature.usual
            is_part = feature.name.endswith("]")
            if is_part and max(abs(feature.code_of(cell)) for cell in cells) < WILD_PART * max(-low, high):
                return
            fate = "are held there" if is_part else "are learnt in bands, if they recur"
            self.warn(
                feature.name.partition("[")[0],  # An embedding is one column.
                f"{shown} in column {name} is far outside the sample's range, so numbers that are not between "
                f"{low:.6g} and {high:.6g} {fate}. If it marks a missing value, name it in missing",
            )
            return
        self.unseen[feature.name] += len(cells)
        if self.unseen[feature.name] > self.rows * (1 + feature.rare_share) / 2 + LUCK * math.sqrt(self.rows):
            known = listing(map(brief, feature.levels or [feature.filling]))
            self.warn(feature.name, f"most values of column {name}, such as {shown}, are not the sample's: {known}")

    def warn(self, topic: str, message: str) -> None:
        """Only the first warning on each topic is given."""
        if topic not in self.warned:
            self.warned.add(topic)
            warn_outside(message, DataWarning)
