"""Whether a column only numbers or names the rows. As a feature, it would give away the class of a sorted table."""

import math
import re

import numpy as np

# What pandas, readr and Arrow call a column that had no name, once it has been read and written again.
NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+|__index_level_\d+__")
INDEX_NAME = re.compile(r"(?i:index|idx|level_\d+|row([ ._]?(names?|num(ber)?|no))?|n[or]\.?|#)|X(\.\d+)?")
RANK_NAME = re.compile(r"(?i)rank|position|place|priority|percentile")
TIME_NAME = re.compile(r"(?i)time|date|epoch|created|updated|(^|[\W_])(ts|at)$")
UNIX_SECONDS = 9e8, 2.2e9  # From 1998 to 2039.
MAX_PIECES = 4  # Of a concatenation. More ascending stretches than this are a cycle, such as the hour of the day.
LIKELY, POSSIBLE = math.log(100), math.log(5)


def is_index_name(name: str) -> bool:
    return bool(INDEX_NAME.fullmatch(name) or NO_NAME.fullmatch(name))


def are_whole(values: np.ndarray) -> bool:
    return bool((np.floor(values) == values).all())


def index_points(values: np.ndarray) -> float:
    """Minus the log of the chance that a real feature would ascend, or avoid repeats, as much as these numbers do."""
    if len(values) < 2 or not (np.isfinite(values).all() and (values >= 0).all() and are_whole(values)):
        return 0.0
    count = len(values)
    steps = np.diff(values)
    pieces = 1 + np.count_nonzero(steps <= 0)
    ascending = math.lgamma(count + 1) - count * math.log(pieces) if pieces <= MAX_PIECES else 0.0
    distinct = count * (count - 1) / (2 * (values.max() + 1)) if len(np.unique(values)) == count else 0.0
    return max(ascending, distinct)


def counts_rows(values: np.ndarray) -> bool:
    """Whether these are different whole numbers with few gaps, in any order."""
    is_dense = len(values) >= 5 and are_whole(values) and values.max() - 1.25 * len(values) < values.min()
    return is_dense and len(np.unique(values)) == len(values)


def are_unix_times(name: str, values: np.ndarray) -> bool:
    """Whether these are Unix times, in seconds or down to nanoseconds.

    Their size alone does not show it, but their order or their name may.
    """
    low, high = values.min(), values.max()
    if not any(UNIX_SECONDS[0] <= low / unit and high / unit <= UNIX_SECONDS[1] for unit in (1, 1e3, 1e6, 1e9)):
        return False
    steps = np.sign(np.diff(values))
    is_ordered = abs(steps.sum()) >= max(0.8 * np.count_nonzero(steps), 8)  # Events may be logged a little late.
    return bool(is_ordered or TIME_NAME.search(name))


def is_measured(values: np.ndarray) -> bool:
    """Whether these are mostly fractions in no order, as no index is."""
    return np.mean(values % 1 > 0) > 0.5 and bool((np.diff(values) < 0).any())


def could_name_rows(cells: list[str]) -> bool:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return len(set(cells)) == len(cells)
    if not np.isfinite(values).all() or not len(values) or is_measured(values):
        return False
    return len(set(cells)) == len(cells) or index_points(values) > LIKELY
