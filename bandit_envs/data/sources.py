"""From whatever `Classification` takes to a `Dataset`, with an account of what was done."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_common.arrays import as_array, as_pandas
from bandit_common.checks import blaming, brief, listing
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.leaks import cautions, drop_copies
from bandit_tables import limits
from bandit_tables.columns.cells import (
    TYPED,
    Column,
    as_text,
    has_na_among_codes,
    in_one_case,
    interpret,
    sorted_levels,
)
from bandit_tables.columns.spellings import are_versions
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.selection import select
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import from_frame, opened
from bandit_tables.table import USUAL_TARGETS, Table, folded


def load_dataset(data: object, target: object = None, **chosen: Any) -> Dataset:
    options = ReadingOptions.checked(target, **chosen)
    if isinstance(data, Dataset):
        return data
    if isinstance(data, tuple | list) and len(data) == 2:
        if target is not None:
            raise ValueError("target names a column of a table. With data=(X, y), leave it out")
        with blaming("(X, y)"):
            table = _from_pair(data[0], data[1], options)
            return prepare("table", table, table.names[-1], options)
    with opened(data, options) as (name, table):
        return prepare(name, table, target, options)


def prepare(name: str, table: Table, target: object, options: ReadingOptions, keep_all: bool = False) -> Dataset:
    frame = table.frame
    if frame.shape[1] < 2 or not len(frame):
        raise ValueError(f"it needs rows, a target and a feature, but has shape {frame.shape}")
    position = _find_target(table, target, options)
    options = table.for_cells(options)
    cells, note = in_one_case(frame.iloc[:, position])
    notes = [*table.notes, *filter(None, [note])]
    if options.missing is None and cells.dtype.kind not in TYPED and has_na_among_codes(as_text(cells)):
        raise ValueError(
            f"in column {brief(str(cells.name))}, NA may be a class or a missing label. To keep it, pass missing='' "
            "(--missing ''), and to drop its rows, missing='NA'"
        )
    (column,) = interpret(cells.to_frame(), table.maybe_decimal_comma, options.missing)
    labelled = column.values.notna().to_numpy(bool)
    if not labelled.all():
        notes.append(_unlabelled(frame.iloc[~labelled, position], column))
        table = replace(table, frame=frame[labelled])
        column.values = column.values[labelled]
    labels, classes = _encode_labels(column, table.frame.iloc[:, position])

    selection = select(table, [position], options, keep_all)
    if options.features is None and not keep_all:
        drop_copies(selection, labels, len(classes))
    if not selection.columns:
        raise ValueError(f"no feature is left. {' '.join(selection.notes)}")
    encoder = Encoder.fitted(selection.columns)
    matrix = encoder.matrix(selection.columns, len(labels))
    caution = [*selection.cautions, *cautions(selection.columns, labels, column.name, classes)]
    headline = (
        f"{name}: {len(labels):,} rows, {matrix.shape[1]:,} features, "
        f"{len(classes):,} classes in {brief(column.name)} ({listing(classes)})."
    )
    summary = " ".join([headline, *notes, *selection.notes, *caution])
    return Dataset(name, matrix, labels.astype(np.int64), classes, summary, " ".join(caution), encoder.in_words())


def _find_target(table: Table, target: object, options: ReadingOptions) -> int:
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
        raise ValueError(f"name the target: it could be any of {listing(names[at] for at in usual)}")
    if usual:
        return usual[0]
    nominal = [at for at in free if isinstance(dtypes[at], pd.CategoricalDtype)]
    ends_in_fractions = dtypes[free[-1]].kind == "f" and (table.frame.iloc[:, free[-1]].dropna() % 1 != 0).any()
    return nominal[0] if len(nominal) == 1 and ends_in_fractions else free[-1]


def _encode_labels(column: Column, cells: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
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
    if len(classes) > limits.MAX_CLASSES:
        raise ValueError(f"the target {name} has {len(classes):,} classes, past the limit of {limits.MAX_CLASSES:,}")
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


def _unlabelled(cells: pd.Series, column: Column) -> str:
    note = f"Dropped {len(cells):,} of the rows for having no label."
    spellings = [brief(text) for text in as_text(cells).dropna().unique() if text and column.kind == "categories"]
    return f"{note} If {listing(spellings)} is a class, pass missing='' (--missing '')." if spellings else note


def _from_pair(features: ArrayLike, labels: ArrayLike, options: ReadingOptions) -> Table:
    shape = tuple(np.shape(features))
    label_shape = tuple(np.shape(labels))
    if len(shape) != 2 or 0 in shape or label_shape not in (shape[:1], (*shape[:1], 1)):
        raise ValueError(
            f"X must be 2-D and not empty, and y must have a label a row, got shapes {shape} and {label_shape}"
        )
    limits.check_shape(*shape)
    frame = _as_frame(features)
    target = "y"
    while target in frame.columns:
        target += "_"
    frame = pd.concat([frame, _as_frame(labels).set_axis([target], axis="columns")], axis="columns")
    return replace(from_frame(frame, options), may_have_identifiers=isinstance(features, pd.DataFrame))


def _as_frame(values: object) -> pd.DataFrame:
    is_foreign = hasattr(values, "toarray") or hasattr(values, "detach")
    return pd.DataFrame(as_array(values) if is_foreign else as_pandas(values)).reset_index(drop=True)
