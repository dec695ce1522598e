"""The table that a log was read from: facts about it, and the named columns, which a `Bandit` reads by its own rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_tables.columns.cells import as_text


@dataclass(frozen=True, eq=False)
class Origin:
    """The table that a log was read from."""

    reward: str  # The name of the reward's column.
    sources: list[str]  # The column behind each entry of a context. The last is the intercept's, which is empty.
    # Whether the features are known to have come before the action: the user named them, or the format says so.
    are_features_known: bool
    # The action that another policy would have played in each round. Vowpal Wabbit's `--eval` files have these.
    proposals: np.ndarray | None = field(default=None, repr=False)

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {"reward": self.reward, "sources": self.sources, "are_features_known": self.are_features_known}
        return header, {} if self.proposals is None else {"proposals": self.proposals}

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], arms: int) -> Self:
        proposals = arrays.get("proposals")
        if proposals is not None:
            proposals = checks.indices("proposals", proposals, arms, (proposals.size,))
        return cls(str(header["reward"]), list(header["sources"]), bool(header["are_features_known"]), proposals)


def compact(columns: Mapping[str, pd.Series], rows: int) -> pd.DataFrame:
    """A copy, in which every column is numbers or a categorical of text."""
    return pd.DataFrame({name: _compact(cells) for name, cells in columns.items()}, pd.RangeIndex(rows), copy=False)


def _compact(cells: pd.Series) -> np.ndarray | pd.Categorical:
    if cells.dtype.kind == "f":
        return cells.to_numpy(float, copy=True)
    codes, levels = as_text(cells).factorize()
    return pd.Categorical.from_codes(codes, levels.tolist())


def stored_cells(frame: pd.DataFrame | None) -> tuple[dict[str, Any] | None, dict[str, np.ndarray]]:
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


def restored_cells(header: Mapping[str, Any] | None, arrays: Mapping[str, np.ndarray]) -> pd.DataFrame | None:
    if header is None:
        return None
    columns = {
        name: arrays[f"cells_{at}"] if levels is None else pd.Categorical.from_codes(arrays[f"cells_{at}"], levels)
        for at, (name, levels) in enumerate(header["columns"])
    }
    return pd.DataFrame(columns, pd.RangeIndex(header["rows"]))
