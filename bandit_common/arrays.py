"""One way into NumPy for whatever is numeric, and what NumPy lacks. It imports no other library of arrays."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from bandit_common.memory import check_room

MOST_LISTED = 1_000_000  # A list takes four times the memory of an array.
SPARE_SHARE, LEAST_SPARE = 0.5, 16

Vectors = TypeVar("Vectors", bound=Any)  # NumPy's or JAX's.


def as_array(value: Any) -> np.ndarray | None:
    """A dense array, of a numeric dtype if `value` holds only numbers. None if it is no array at all."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        check_room(math.prod(value.shape), f"a dense matrix of shape {value.shape}", "Pass fewer rows at a time")
        return value.toarray()
    try:
        if hasattr(value, "detach"):  # PyTorch, whose bfloat16 NumPy lacks
            value = value.detach().to_dense()
            return (value.double() if value.is_floating_point() else value).numpy()
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            return np.ma.filled(value.astype(float), np.nan)
        if hasattr(value, "columns") and hasattr(value, "iloc") and all(kind.kind in "fiub" for kind in value.dtypes):
            return value.to_numpy(float, na_value=np.nan)  # NumPy would make objects of mixed or nullable columns.
        array = np.asarray(value)
        return _from_objects(array) if array.dtype == object else array
    except (ValueError, TypeError, RuntimeError, OverflowError):
        return None


def namespace(array: np.ndarray | np.generic) -> Any:
    """NumPy; or for another library's array, the module with the same functions for those."""
    return np if isinstance(array, np.ndarray | np.generic) else array.__array_namespace__()


def as_pandas(value: Any) -> Any:
    """A frame or a series of Polars or Arrow as one of pandas. Anything else stays as it is."""
    return value.to_pandas() if hasattr(type(value), "to_pandas") else value


def without_arrays(value: Any) -> Any:
    """The value with lists in place of its numeric arrays, through any nesting. A very large one stays."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub" and value.size <= MOST_LISTED:
        return value.tolist()
    if type(value) is dict:
        return {key: without_arrays(item) for key, item in value.items()}
    return type(value)(map(without_arrays, value)) if type(value) in (list, tuple) else value


def _from_objects(array: np.ndarray) -> np.ndarray:
    """Such as a row of a frame with columns of several dtypes."""
    if not all(issubclass(kind, Real | Decimal | np.bool_) for kind in set(map(type, array.flat))):
        return array
    inferred = np.array(array.tolist())
    return inferred.astype(float) if inferred.dtype == object else inferred


def unit(vectors: Vectors, length: float = 1.0) -> Vectors:
    """Scale the last axis to `length`. Zero stays zero."""
    xp = namespace(vectors)
    squares = xp.vecdot(vectors, vectors)[..., None]
    return vectors * (length / xp.sqrt(squares + (squares == 0)))


class Room:
    """Spare rows behind an array. The system gives them no memory until they are used."""

    def __init__(self) -> None:
        self.whole = np.empty(0)

    def moved_in(self, rows: np.ndarray) -> np.ndarray:
        """A copy of `rows` that has room behind it."""
        new = self.empty(rows.shape, rows.dtype)
        new[:] = rows
        return new

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
        self.whole = np.empty((shape[0] + int(SPARE_SHARE * shape[0]) + LEAST_SPARE, *shape[1:]), dtype)
        return self.whole[: shape[0]]

    def appended(self, rows: np.ndarray, row: np.ndarray | float) -> np.ndarray:
        """`rows` with one more."""
        if rows.base is not self.whole or len(rows) == len(self.whole):
            self.moved_in(rows)
        self.whole[len(rows)] = row
        return self.whole[: len(rows) + 1]
