"""From whatever `Classification` takes to a `Dataset`, with an account of what was done."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bandit_common.arrays import as_array, as_pandas
from bandit_common.checks import blaming, brief, listing
from bandit_envs.data.cautions import cautions, drop_copies
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.labels import encode_labels, find_target
from bandit_tables import limits
from bandit_tables.columns.cells import Column, as_text, has_na_among_codes, in_one_case, interpret
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.selection import select
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import from_frame, opened
from bandit_tables.table import Table


def load_dataset(data: Any, target: object = None, **chosen: Any) -> Dataset:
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
    position = find_target(table, target, options)
    options = table.for_cells(options)
    cells, note = in_one_case(frame.iloc[:, position])
    notes = [*table.notes, *filter(None, [note])]
    if options.missing is None and cells.dtype.kind not in "biufcMm" and has_na_among_codes(as_text(cells)):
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
    labels, classes = encode_labels(column, table.frame.iloc[:, position])

    selection = select(table, [position], options, keep_all)
    if options.features is None and not keep_all:
        drop_copies(selection, labels, len(classes))
    if not selection.columns:
        raise ValueError(f"no feature is left. {' '.join(selection.notes)}")
    matrix = Encoder.fitted(selection.columns).matrix(selection.columns, len(labels))
    caution = [*selection.cautions, *cautions(selection.columns, labels, column.name, classes)]
    headline = (
        f"{name}: {len(labels):,} rows, {matrix.shape[1]:,} features, "
        f"{len(classes):,} classes in {brief(column.name)} ({listing(classes)})."
    )
    summary = " ".join([headline, *notes, *selection.notes, *caution])
    return Dataset(name, matrix, labels.astype(np.int64), classes, summary, " ".join(caution))


def _unlabelled(cells: pd.Series, column: Column) -> str:
    note = f"Dropped {len(cells):,} of the rows for having no label."
    spellings = [brief(text) for text in as_text(cells).dropna().unique() if text and column.kind == "categories"]
    return f"{note} If {listing(spellings)} is a class, pass missing='' (--missing '')." if spellings else note


def _from_pair(features: Any, labels: Any, options: ReadingOptions) -> Table:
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
