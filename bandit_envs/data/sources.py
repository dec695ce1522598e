"""The kinds of `data` that `Classification` takes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_common.checks import brief
from bandit_envs.data import limits
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.encoding import encode
from bandit_envs.data.files import FORMATS, read_file
from bandit_envs.data.table import Table

BUNDLED = ("digits", "wine")
KINDS = f"a {FORMATS} file, a DataFrame, a pair (X, y), 'digits' or 'wine'"


def load_dataset(data: Any, target: object = None) -> Dataset:
    if isinstance(data, Dataset):
        return data
    if isinstance(data, str) and data.lower() in BUNDLED:
        import sklearn.datasets

        frame = getattr(sklearn.datasets, f"load_{data.lower()}")(as_frame=True).frame
        return _from_frame(data.lower(), frame, target)
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {str(path)!r}. data must be {KINDS}")
        with blaming(path.name):
            return encode(path.stem, read_file(path, None if target is None else str(target)), target)
    if isinstance(data, pd.DataFrame):
        return _from_frame("table", data, target)
    if isinstance(data, tuple | list) and len(data) == 2:
        if target is not None:
            raise ValueError("target names a column of a table. With data=(X, y), leave it out")
        return _from_pair(*data)
    raise ValueError(f"data must be {KINDS}, got {brief(data)}")


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the name of the data before any complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot use {source}: {error}") from error.__cause__


def _from_frame(name: str, frame: pd.DataFrame, target: object, may_have_identifiers: bool = True) -> Dataset:
    table = Table(frame.set_axis(pd.RangeIndex(len(frame), name="row")), may_have_identifiers=may_have_identifiers)
    with blaming("the data"):
        return encode(name, table, target)


def _from_pair(features: Any, labels: Any) -> Dataset:
    with blaming("(X, y)"):
        shape, label_shape = np.shape(features), np.shape(labels)
        if len(shape) != 2 or 0 in shape or label_shape not in (shape[:1], (*shape[:1], 1)):
            raise ValueError(
                f"X must be 2-D and not empty, and y must have a label a row, got shapes {shape} and {label_shape}"
            )
        limits.check_shape(*shape)
    is_frame = isinstance(features, pd.DataFrame)
    frame = pd.DataFrame(features.toarray() if hasattr(features, "toarray") else features).reset_index(drop=True)
    target = "y"
    while target in frame.columns:
        target += "_"
    frame[target] = pd.DataFrame(labels).iloc[:, 0].array
    return _from_frame("table", frame, target, may_have_identifiers=is_frame)
