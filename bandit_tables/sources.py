"""The kinds of `data` that hold a table."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bandit_common.arrays import as_pandas
from bandit_common.checks import blaming, brief
from bandit_common.redaction import redacted
from bandit_tables import limits
from bandit_tables.options import ReadingOptions, stem
from bandit_tables.reading.files import FORMATS, read_file
from bandit_tables.table import Table, within

BUNDLED = ("digits", "wine")
KINDS = f"a {FORMATS} file, a DataFrame, a pair (X, y), 'digits' or 'wine'"


@contextmanager
def opened(data: Any, options: ReadingOptions) -> Iterator[tuple[str, Table]]:
    """The name and the table of `data`. A complaint about it, here or in the caller's block, says which file it is."""
    if isinstance(data, str) and data.lower() in BUNDLED:
        import sklearn.datasets

        name = data.lower()
        data = getattr(sklearn.datasets, f"load_{data.lower()}")(as_frame=True).frame
    else:
        name = "table"
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        with blaming("the data"):
            yield name, from_frame(data, options)
    elif isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        if not os.path.isfile(path):  # noqa: PTH113  Unlike `Path.is_file`, it has an answer for every string.
            raise FileNotFoundError(f"no such file: '{redacted(os.fspath(data))}'. data must be {KINDS}")
        with blaming(path.name):
            table = read_file(path, options)
            with within(table.part):
                yield stem(path), table
    else:
        raise ValueError(f"data must be {KINDS}, got {brief(data)}")


def from_frame(frame: pd.DataFrame, options: ReadingOptions) -> Table:
    options.refuse("data in memory", "header", "sheet")
    limits.check_shape(*frame.shape)
    return Table(frame.set_axis(pd.RangeIndex(len(frame), name="row")), has_nulls=True)
