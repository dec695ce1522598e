"""Choose the target column, and turn it into classes."""

from collections import Counter

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.checks import brief
from bandit_envs.data.cells import Column, as_text
from bandit_envs.data.limits import MAX_CLASSES
from bandit_envs.data.table import as_seen, folded

USUAL_TARGETS = ("class", "target", "label")


def find_target(frame: pd.DataFrame, target: object) -> int:
    names = [str(name) for name in frame.columns]
    if target is None:
        usual = [position for position, name in enumerate(names) if folded(name) in USUAL_TARGETS]
        if len(usual) > 1:
            raise ValueError(f"name the target: it could be any of {checks.listing(names[index] for index in usual)}")
        nominal = [position for position, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype)]
        ends_in_fractions = frame.dtypes.iloc[-1].kind == "f" and (frame.iloc[:, -1].dropna() % 1 != 0).any()
        return usual[0] if usual else nominal[0] if len(nominal) == 1 and ends_in_fractions else len(names) - 1
    exact = [position for position, name in enumerate(names) if name == str(target)]
    found = exact or [position for position, name in enumerate(names) if folded(name) == folded(target)]
    if not found:
        raise checks.unknown("target column", target, names)
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {brief(target)}. Rename all but the target")
    return found[0]


def encode_labels(column: Column) -> tuple[np.ndarray, tuple[str, ...]]:
    """Class indices and names, for a column with no missing values."""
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
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"the target {name} has {len(classes):,} classes, past the limit of {MAX_CLASSES:,}")
    if len(classes) == len(labels) > 10:
        raise ValueError(f"the target {name} differs in every row, like an identifier. Name another target")
    return labels, classes


def sorted_levels(values: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes (−1 if missing) and level names, in an order that depends on neither the rows' order nor the format."""
    if values.dtype.kind == "f":
        codes, numbers = pd.factorize(values, sort=True)
        return codes, tuple(f"{number:.15g}" for number in numbers)
    codes, spellings = pd.factorize(as_text(values))
    visible = [as_seen(spelling) for spelling in spellings.tolist()]
    names = sorted(set(visible))
    if all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in names):
        names.sort(key=int)
    rank = {name: code for code, name in enumerate(names)}
    return np.array([*map(rank.get, visible), -1])[codes], tuple(names)


def look_alikes(names: tuple[str, ...]) -> list[str]:
    """Names that differ only in case or a full stop: a slip, as in "Yes" and "yes", or not, as in "Aa" and "AA"."""
    keys = [name.casefold().rstrip(".") for name in names]
    counts = Counter(keys)
    return [name for name, key in zip(names, keys, strict=True) if counts[key] > 1 and len(key) > 1]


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
