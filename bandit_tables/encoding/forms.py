"""The forms in which contexts come: dicts, rows, named tuples, frames, lists and arrays."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_common.checks import brief
from bandit_tables.columns import embeddings
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.tags import Tags

is_list_like = pd.api.types.is_list_like


class Encoded(NamedTuple):
    """Contexts that are vectors already, with a row each."""

    vectors: np.ndarray


def as_row(context: Any) -> Any:
    """A mapping, if this is one context with names."""
    if context is None:
        return {}
    if isinstance(context, pd.Series):
        refuse_repeats(list(map(str, context.index)))
        return context.to_dict()
    if hasattr(type(context), "_asdict") and not isinstance(context, Encoded):
        return context._asdict()
    return vars(context) if dataclasses.is_dataclass(context) and hasattr(context, "__dict__") else context


def as_frame(rows: object) -> pd.DataFrame:
    """A DataFrame, from another frame, a list of dicts, a dict of columns or an array."""
    rows = as_pandas(rows)
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, Mapping):
        if not any(map(is_list_like, rows.values())):
            return pd.DataFrame([rows])
        is_matrix = {name: isinstance(cells, np.ndarray) and cells.ndim == 2 for name, cells in rows.items()}
        return pd.DataFrame({name: list(cells) if is_matrix[name] else cells for name, cells in rows.items()})
    if not isinstance(rows, list | tuple | np.ndarray):
        raise ValueError(f"a context must be a dict, a Series or a DataFrame, got {brief(rows)}")
    if not isinstance(rows, np.ndarray) and all(isinstance(as_row(row), Mapping) for row in rows):
        return pd.DataFrame([dict(as_row(row)) for row in rows])
    return pd.DataFrame(rows if np.ndim(rows) != 1 or getattr(getattr(rows, "dtype", None), "names", None) else [rows])


def refuse_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"there are two columns {brief(next(name for name in names if names.count(name) > 1))}")


def frame_of(rows: object, encoder: Encoder) -> pd.DataFrame:
    """One context or many, with a row each."""
    rows = as_row(rows)
    if isinstance(rows, Mapping):
        if not _holds_columns(rows, encoder):
            return frame_of([rows], encoder)
        used = {name: cells for name, cells in rows.items() if str(name) in encoder.watched}
        return as_frame(used or rows)
    if isinstance(rows, list | tuple) and all(isinstance(as_row(row), Mapping) for row in rows):
        rows = [encoder.flags | dict(as_row(row)) for row in rows]
        frame = pd.DataFrame(rows)
        for at, row in enumerate(rows):
            if len(row) < frame.shape[1]:  # The frame would hide a key that it lacks.
                with checks.in_row(at):
                    encoder.cells_of(row)
        return frame
    return as_frame(rows)


def _holds_columns(named: Mapping[Any, Any], encoder: Encoder) -> bool:
    """A dict is one context, unless it has a list for a feature that takes one cell."""
    if not encoder.sources:
        return bool(named) and all(map(is_list_like, named.values()))
    return any(_is_column(str(name), cells, encoder) for name, cells in named.items() if is_list_like(cells))


def _is_column(name: str, cells: Iterable[object], encoder: Encoder) -> bool:
    """Whether this list has a cell for each row, and is not one cell's numbers or tags."""
    if name in encoder.vectors:
        return embeddings.vector_of(cells) is None
    if name not in encoder.sources:
        return False
    rule = encoder.with_levels.get(name)
    # A bandit from an earlier release may have each whole list as a level.
    if isinstance(rule, Tags) or (rule and any(level.startswith("['") for level in rule.levels)):
        return isinstance(cells, pd.Series) or any(is_list_like(cell) or "|" in str(cell) for cell in cells)
    return True
