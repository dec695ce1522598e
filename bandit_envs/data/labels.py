"""Choose the target column, and turn it into classes."""

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.checks import brief
from bandit_tables.columns.cells import Column, sorted_levels
from bandit_tables.columns.spellings import are_versions
from bandit_tables.limits import MAX_CLASSES
from bandit_tables.options import ReadingOptions
from bandit_tables.table import USUAL_TARGETS, Table, folded


def find_target(table: Table, target: object, options: ReadingOptions) -> int:
    if target is not None:
        return table.find("target", [target])[0]
    spoken_for = {*table.find("feature", options.features or ()), *table.find("ignored", options.ignore)}
    names = table.names
    dtypes = list(table.frame.dtypes)
    free = [at for at in range(len(names)) if at not in spoken_for]
    if not free:
        raise ValueError("every column is a feature or is ignored, so none is left as the target")
    usual = [at for at in free if folded(names[at]) in USUAL_TARGETS]
    if len(usual) > 1:
        raise ValueError(f"name the target: it could be any of {checks.listing(names[at] for at in usual)}")
    nominal = [at for at in free if isinstance(dtypes[at], pd.CategoricalDtype)]
    ends_in_fractions = dtypes[free[-1]].kind == "f" and (table.frame.iloc[:, free[-1]].dropna() % 1 != 0).any()
    if usual:
        return usual[0]
    return nominal[0] if len(nominal) == 1 and ends_in_fractions else free[-1]


def encode_labels(column: Column, cells: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Class indices and names, for a column with no missing values. `cells` are as they were spelt."""
    name = brief(column.name)
    if column.kind == "dates":
        raise ValueError(f"the target {name} holds dates, not classes. Name another target")
    labels, classes = sorted_levels(column.values)
    if len(classes) < 2:
        found = f"a single class, {brief(classes[0])}" if classes else "no labels"
        raise ValueError(f"the target {name} has {found}, and a bandit needs at least two classes")
    if column.kind == "numbers" and _is_continuous(np.unique(column.values), np.bincount(labels)):
        raise ValueError(
            f"the target {name} is continuous, with {len(classes):,} different numbers in {len(labels):,} rows. "
            "Name a column of classes as the target, cut this one into bins, or write class codes as words"
        )
    if column.kind == "numbers" and cells.dtype.kind != "f" and are_versions((as_spelt := sorted_levels(cells))[1]):
        labels, classes = as_spelt
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"the target {name} has {len(classes):,} classes, past the limit of {MAX_CLASSES:,}")
    if len(classes) == len(labels) > 10:
        raise ValueError(f"the target {name} differs in every row, like an identifier. Name another target")
    return labels, classes


def _is_continuous(levels: np.ndarray, counts: np.ndarray) -> bool:
    if not np.isfinite(levels).all():
        return True
    mostly_unique = len(levels) > counts.sum() / 2
    if (levels % 1 != 0).any():
        return len(levels) > 10 or mostly_unique
    # Class codes count from 0 or 1 without gaps, or else each has many rows. Ages and prices do neither.
    counts_up = levels[0] in (0, 1) and levels[-1] - levels[0] < len(levels)
    thinly_spread = counts.mean() < 20 or (counts <= 2).mean() > 0.1
    return (len(levels) > 10 and mostly_unique) or (len(levels) > 20 and thinly_spread and not counts_up)
