"""Which of a column's levels or tags are too rare to be features."""

import zlib

import numpy as np

# In a column with more levels than this, those that have under this share of the rows, or this count, are rare.
MANY_LEVELS, RARE_SHARE, RARE_COUNT = 100, 0.002, 5


def are_common(counts: np.ndarray, rows: int) -> np.ndarray:
    """For each level, whether it has rows enough to be a feature by itself."""
    return counts >= max(RARE_SHARE * rows, RARE_COUNT)


def fingerprint(level: str) -> int:
    """Rare levels are remembered by this, so that they are never taken for new ones. They may be people's names."""
    return zlib.crc32(level.encode(errors="replace"))
