"""The named columns behind a log's contexts, which a `Bandit` reads by its own rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bandit_tables.columns.cells import as_text


def compact(columns: Mapping[str, pd.Series], rows: int) -> pd.DataFrame:
    """A copy, in which every column is numbers or a categorical of text."""
    return pd.DataFrame({name: _compact(cells) for name, cells in columns.items()}, pd.RangeIndex(rows), copy=False)


def _compact(cells: pd.Series) -> Any:
    if cells.dtype.kind == "f":
        return cells.to_numpy(float, copy=True)
    codes, levels = as_text(cells).factorize()
    return pd.Categorical.from_codes(codes, levels.tolist())


def stored(frame: pd.DataFrame | None) -> tuple[Any, dict[str, np.ndarray]]:
    """For the header: the count of rows, and each column's name and levels. The arrays hold numbers or codes."""
    if frame is None:
        return None, {}
    columns = []
    arrays = {}
    for at, (name, cells) in enumerate(frame.items()):
        is_text = isinstance(cells.dtype, pd.CategoricalDtype)
        columns.append([name, cells.cat.categories.tolist() if is_text else None])
        arrays[f"cells_{at}"] = (cells.cat.codes if is_text else cells).to_numpy()
    return {"rows": len(frame), "columns": columns}, arrays


def restored(header: Any, arrays: Mapping[str, np.ndarray]) -> pd.DataFrame | None:
    if header is None:
        return None
    columns = {
        name: arrays[f"cells_{at}"] if levels is None else pd.Categorical.from_codes(arrays[f"cells_{at}"], levels)
        for at, (name, levels) in enumerate(header["columns"])
    }
    return pd.DataFrame(columns, pd.RangeIndex(header["rows"]))
