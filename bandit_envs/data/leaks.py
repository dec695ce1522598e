"""Features that give the class away, and other signs that a labelled table is not what its owner thinks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bandit_common.checks import brief, listing
from bandit_tables.columns.cells import look_alikes
from bandit_tables.columns.row_numbers import are_whole
from bandit_tables.encoding.encoder import Worded
from bandit_tables.encoding.feature import POOLED, Coded
from bandit_tables.encoding.selection import Selection
from bandit_tables.encoding.text import Text

CHANCE = 0.01  # A pattern that luck would give more often than this is no sign.
FEWEST_FOR_A_COPY = 30  # Of rows. In fewer, a feature may match the label by luck.
COPY = "copy the label"


def cautions(
    selected: Sequence[Coded | Worded], labels: np.ndarray, target: str, classes: tuple[str, ...]
) -> Iterator[str]:
    columns = [coded for column in selected for coded in _coded(column)]
    leaks: dict[str, list[str]] = {}
    is_sorted = int(np.count_nonzero(np.diff(labels))) < len(classes) < len(labels) / 3
    for column in columns:
        if leak := _leak(column, labels, len(classes), is_sorted, tries=len(columns)):
            leaks.setdefault(leak, []).append(column.name)
    for leak, names in leaks.items():
        yield f"Features {leak}, so results will look too good: {listing(names, most=10)}."
    named = [column if isinstance(column, Coded) else column.rule for column in selected]
    for name, levels in [(target, classes), *((one.name, one.levels) for one in named if not isinstance(one, Text))]:
        if alike := look_alikes(levels):
            yield f"In {brief(name)}, {listing(map(brief, alike))} look alike but are kept apart."


def drop_copies(selection: Selection, labels: np.ndarray, classes: int) -> None:
    """Drop what gives every class away: one column, or flags for all of them. A flag for one class is no copy."""
    if len(labels) < FEWEST_FOR_A_COPY:
        return
    copies = {}
    for at, column in enumerate(selection.columns):
        if parts := [part for part in _coded(column) if _leak(part, labels, classes, False, tries=1) == COPY]:
            copies[at] = parts
    dropped = [at for at, parts in copies.items() if _classes_told_apart(parts, labels) == classes]
    others = [at for at in copies if at not in dropped]
    if others and _classes_told_apart([part for at in others for part in copies[at]], labels) == classes:
        dropped += others
    for at in sorted(dropped):
        column = selection.columns[at]
        name = column.name if isinstance(column, Coded) else column.rule.name
        selection.done["Dropped as a copy of the label, unless named in features"].append(name)
    selection.columns = [column for at, column in enumerate(selection.columns) if at not in dropped]


def _classes_told_apart(columns: list[Coded], labels: np.ndarray) -> int:
    """Each of these columns has one value for each class."""
    values = np.full((labels.max() + 1, len(columns)), np.inf)
    for at, column in enumerate(columns):
        known = ~np.isnan(column.values)
        values[labels[known], at] = column.values[known]
    return len(np.unique(values, axis=0))


def _coded(column: Coded | Worded) -> list[Coded]:
    """A tag may copy the label, as any column may."""
    if isinstance(column, Coded):
        return [column]
    if isinstance(column.rule, Text):
        return []
    flags = zip(column.rule.labels, column.encoded.T > 0, strict=True)
    return [Coded(label, "numbers", is_set[column.places].astype(np.float32)) for label, is_set in flags]


def _leak(column: Coded, labels: np.ndarray, classes: int, is_sorted: bool, tries: int) -> str:
    known = ~np.isnan(column.values)
    if known.mean() < 0.5:  # Then it says nothing about most rows.
        return ""
    if column.levels[-1:] == (POOLED,):
        known &= column.values < len(column.levels) - 1
    values = column.values[known]
    labels = labels[known]
    if len(values) < 3 * classes or values.min() == values.max():
        return ""
    if _fixes(labels, values):  # As it does for a renamed or one-hot copy.
        return COPY
    if not are_whole(values):
        return ""
    if is_sorted and (np.diff(values) > 0).all():
        return "follow the order of the rows, which are sorted by class"
    return "have one class for each of their values" if _is_subject(values, labels, tries) else ""


def _is_subject(values: np.ndarray, labels: np.ndarray, tries: int) -> bool:
    """Whether the value fixes the class, as a patient's id does, over more repeats than luck would allow."""
    first = slice(10_000)  # Most columns fail early, which saves sorting them whole.
    if not _fixes(np.unique(values[first], return_inverse=True)[1], labels[first]):
        return False
    levels, codes = np.unique(values, return_inverse=True)
    agreement = ((np.bincount(labels) / len(labels)) ** 2).sum()
    luck = (len(values) - len(levels)) * math.log(agreement) + math.log(max(tries / 2, 1))
    return 3 * len(levels) <= len(values) and luck < math.log(CHANCE) and _fixes(codes, labels)


def _fixes(codes: np.ndarray, values: np.ndarray) -> bool:
    value_of = np.empty(codes.max() + 1)
    value_of[codes] = values
    return bool((value_of[codes] == values).all())
