"""Which arms are on offer, from every form that `allowed` may take: names, or flags by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief
from bandit_common.offers import Offers, as_mask, as_masks
from bandit_tables.arms import REMOVED, Arms, listed
from bandit_tables.columns.spellings import spelt, truth

BY_NAME = "Pass a list of the allowed arms' names, or flags by name, such as {arm: True}"


def places(arms: Arms, allowed: object) -> np.ndarray | None:
    """The places of the arms on offer to one decision, in order.

    Naming a removed arm is no error: the list may have been made a moment before.
    """
    if allowed is None:
        return None
    if (frame := _as_frame(allowed)) is not None:
        return np.flatnonzero(_of_frame(arms, frame, pd.RangeIndex(1)))
    if isinstance(allowed, Mapping):
        labels, flags = list(allowed), _flags_of(allowed)
    elif isinstance(allowed, pd.Series) and _holds_flags(arms, allowed):
        labels = allowed.index.tolist()
        flags = _flags_of(dict(enumerate(allowed)))
    else:
        labels = _names(arms, allowed)
        flags = np.ones(len(labels), bool)
    found = arms.distinct_places(labels, "allowed")
    found = found[flags & (found != REMOVED)]
    if not len(found):
        raise ValueError("allowed names no arm that is on offer")
    return np.sort(found)


def by_row(arms: Arms, allowed: object, rows: pd.Index) -> Offers:
    """The offer of each of the `rows`, from one for all or one for each, in the form that is the quickest to make."""
    if allowed is None:
        return None
    if (frame := _as_frame(allowed)) is not None:
        return _of_frame(arms, frame, rows)
    if not isinstance(allowed, Mapping | np.ndarray | pd.Series):
        allowed = listed("allowed", allowed)
    if isinstance(allowed, Mapping) or (len(allowed) > 0 and all(map(np.isscalar, allowed))):
        return [places(arms, allowed)] * len(rows)
    if len(allowed) != len(rows):
        raise ValueError(f"allowed must be a list of arms, or one for each of {len(rows):,} rows, got {len(allowed):,}")
    check_order("allowed", allowed, rows)
    found = []
    for row, own in enumerate(allowed):
        with checks.in_row(row):
            found.append(places(arms, own))
    return found


def mask(arms: Arms, allowed: object) -> np.ndarray | None:
    """`places`, as a flag for each arm."""
    return as_mask(places(arms, allowed), len(arms))


def masks(arms: Arms, allowed: object, rows: pd.Index) -> np.ndarray | None:
    """`by_row`, as a flag for each row and arm."""
    return as_masks(by_row(arms, allowed, rows), len(arms))


def check_order(name: str, values: object, rows: pd.Index | None) -> None:
    """Rows are matched by position, which is ambiguous if `values` has the labels of `rows` in another order."""
    if rows is None or not isinstance(values, pd.Series | pd.DataFrame) or len(values) != len(rows):
        return
    if values.index.equals(rows) or not (values.index.isin(rows).all() and rows.isin(values.index).all()):
        return
    raise ValueError(
        f"{name} has the same row labels as the contexts, but in another order. To match them by label, pass "
        f"{name}.loc[contexts.index], and by position, {name}.to_numpy()"
    )


def _as_frame(allowed: object) -> pd.DataFrame | None:
    """A column of flags for each arm, if `allowed` has that form."""
    if isinstance(allowed, Mapping) and allowed and all(isinstance(one, list | np.ndarray) for one in allowed.values()):
        is_columns = all(truth(cell) is not None for column in allowed.values() for cell in column)
        return pd.DataFrame(dict(allowed)) if is_columns else None
    frame = as_pandas(allowed) if hasattr(allowed, "columns") else None
    return frame if isinstance(frame, pd.DataFrame) else None


def _of_frame(arms: Arms, frame: pd.DataFrame, rows: pd.Index) -> np.ndarray:
    if len(frame) not in (1, len(rows)):
        raise ValueError(f"allowed must have one row, or one for each of {len(rows):,} contexts, got {len(frame):,}")
    check_order("allowed", frame, rows)
    flags = np.empty(frame.shape, bool)
    for at, (label, cells) in enumerate(frame.items()):
        flags[:, at] = flags_in(cells, f"allowed[{brief(label)}]")
    found = arms.by_label(frame.columns, flags, "allowed")
    offers = found.any(axis=1)
    if not offers.all():
        raise ValueError(f"in row {offers.argmin()}, allowed names no arm that is on offer")
    return np.broadcast_to(found, (len(rows), len(arms))).copy()


def flags_in(cells: pd.Series, name: str) -> np.ndarray:
    codes, values = pd.factorize(cells.astype(str) if cells.dtype == object else cells)
    flags = np.array([*map(truth, values), None], float)[codes]
    wrong = np.isnan(flags)
    if wrong.any():
        where = f"{cells.index.name or 'row'} {cells.index[wrong.argmax()]}"
        raise ValueError(f"{name} must be true or false, got {brief(spelt(cells.iloc[wrong.argmax()]))} at {where}")
    return flags > 0


def _flags_of(named: Mapping[Any, object]) -> np.ndarray:
    """Where no value could mean "no", as in a dict of prices, the keys are the offer."""
    flags = list(map(truth, named.values()))
    if None not in flags:
        return np.array(flags, bool)
    if False in flags or not all(map(spelt, named.values())):
        odd = next(value for value, flag in zip(named.values(), flags, strict=True) if flag is None)
        raise ValueError(f"allowed has {brief(odd)} where it should be true or false. {BY_NAME}")
    return np.ones(len(flags), bool)


def _holds_flags(arms: Arms, series: pd.Series) -> bool:
    """A Series may have flags under the arms' names, or be a column of names."""
    values = series.tolist()
    as_names = list(map(arms.find, values))
    labels = list(map(arms.find, series.index))
    if _are_stray_booleans(arms, values):
        return None not in labels or not isinstance(series.index, pd.RangeIndex)
    flags = list(map(truth, values))
    if None in labels or None in flags or not values:
        return False
    if None in as_names or len(set(as_names)) < len(as_names):
        return True
    if len(values) == len(arms) or not pd.api.types.is_integer_dtype(series.index):
        raise ValueError(f"allowed could be names or flags: {brief(series.to_dict())}. {BY_NAME}")
    return False


def _names(arms: Arms, allowed: object) -> list[Any]:
    names = listed("allowed", allowed)
    is_gymnasiums = getattr(allowed, "dtype", None) in (np.int8, np.uint8) and len(names) == len(arms)
    if _are_stray_booleans(arms, names) or (is_gymnasiums and set(names) <= {0, 1}):
        raise ValueError(f"allowed has flags with no names, {brief(names)}. {BY_NAME}")
    return names


def _are_stray_booleans(arms: Arms, values: list[object]) -> bool:
    """Python takes True for 1, which may be an arm."""
    has_booleans = any(isinstance(value, bool | np.bool_) for value in values)
    return has_booleans and not any(isinstance(name, bool) for name in arms.names)
