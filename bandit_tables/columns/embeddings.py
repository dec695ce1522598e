"""A column whose cells are lists of numbers, as that many columns."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bandit_common.arrays import as_array
from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.columns.cells import describe_cell
from bandit_tables.columns.spellings import spelt

SAMPLE = 200
USUAL_SHARE = 0.8  # Of the cells. Lists whose lengths vary more than this are no embeddings.


def part_names(name: str, length: int) -> list[str]:
    return [f"{name}[{at}]" for at in range(length)]


def vector_of(cell: object) -> np.ndarray | None:
    """From a list, an array, or the text that either becomes in a CSV file. None for anything else."""
    if isinstance(cell, str):
        cell = cell.strip()
        if not cell.startswith("[") or not cell.endswith("]"):
            return None
        try:
            return np.array(cell[1:-1].replace(",", " ").split(), float)
        except ValueError:
            return None
    if not pd.api.types.is_list_like(cell):
        return None
    if isinstance(cell, list | tuple):
        cell = [np.nan if part is None else part for part in cell]
    array = as_array(cell)
    return array.astype(float) if array is not None and array.ndim == 1 and array.dtype.kind in "fiub" else None


def usual_length(cells: pd.Series) -> int:
    """That of the column's vectors, or 0 if it holds something else."""
    if cells.dtype.kind not in "OU" or isinstance(cells.dtype, pd.CategoricalDtype):
        return 0
    first = cells.array[: 50 * SAMPLE]
    filled = (cell for cell in first if pd.api.types.is_list_like(cell) or spelt(cell))
    if vector_of(next(filled, None)) is None:
        return 0
    sample = [cell for cell in first[~pd.isna(first)][:SAMPLE] if not isinstance(cell, str) or cell.strip()]
    if isinstance(sample[0], str) and len(set(map(str, sample))) <= len(sample) / 2:
        return 0  # Text that repeats, such as the age group [20, 30], is a category.
    counts = np.bincount([0 if (vector := vector_of(cell)) is None else len(vector) for cell in sample])
    return int(counts.argmax()) if counts.max() >= USUAL_SHARE * len(sample) else 0


def spread(cells: pd.Series, length: int) -> pd.DataFrame:
    """A missing vector is missing in every part."""
    limits.check_shape(len(cells), length)
    parts = np.full((len(cells), length), np.nan)
    is_arrow = isinstance(cells.dtype, pd.ArrowDtype)
    for row, cell in enumerate(pa.array(cells.array).to_pylist() if is_arrow else cells):
        vector = vector_of(cell)
        if vector is not None and len(vector) == length:
            parts[row] = vector
        elif pd.api.types.is_list_like(cell) or spelt(cell):
            where = describe_cell(cells, np.arange(len(cells)) == row)
            raise ValueError(f"{where} is not a list of {length:,} numbers, as the other cells are")
    return pd.DataFrame(parts, cells.index, part_names(str(cells.name), length))


def spread_one(name: str, cell: object, length: int) -> dict[str, float]:
    vector = vector_of(cell)
    if vector is None and not pd.api.types.is_list_like(cell) and not spelt(cell):
        vector = np.full(length, np.nan)
    if vector is None or len(vector) != length:
        raise ValueError(f"{brief(cell)} in column {brief(name)} is not a list of {length:,} numbers")
    return dict(zip(part_names(name, length), vector.tolist(), strict=True))
