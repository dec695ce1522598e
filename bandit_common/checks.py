"""Argument checks. Each returns the value in its plain form, or raises a ValueError that says what it may be."""

import difflib
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import InvalidOperation
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bandit_common.arrays import as_array, unit
from bandit_common.redaction import redacted

# Squares and sums of numbers this large still fit a float, with digits to spare for the ridge update.
MAX_MAGNITUDE = 1e15
MIN_PROBABILITY = 1 / MAX_MAGNITUDE  # Its inverse is a weight.
FINITE = f"finite and at most {MAX_MAGNITUDE:g} in size"
FLOAT = np.dtype(np.float64)

Given = ParamSpec("Given")
Result = TypeVar("Result")

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60


def brief(value: object) -> str:
    """A user's value for a message. Secrets go first, since a shortened one could no longer be recognised."""
    try:
        return _brief.repr(redacted(value))
    except RecursionError:
        return f"a {type(value).__name__} that is nested too deeply"


def refusing_unreadable(read: Callable[Given, Result]) -> Callable[Given, Result]:
    """Let a reader of users' values raise the usual `ValueError` for those that Python cannot even print or compare."""

    @wraps(read)
    def guarded(*arguments: Given.args, **keywords: Given.kwargs) -> Result:
        try:
            return read(*arguments, **keywords)
        except RecursionError:
            raise ValueError("a value is nested too deeply to be read. Pass numbers, text or flat lists") from None
        except InvalidOperation:
            raise ValueError("a value is a Decimal that is a signalling NaN. For a missing one, pass None") from None

    return guarded


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be an integer {allowed}, got {brief(value)}")
    return int(value)


def number(name: str, value: Any, low: float = 0.0, high: float = MAX_MAGNITUDE, *, strict: bool = False) -> float:
    """Check a real number in [low, high], or in (low, high) if `strict`."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not is_real or not (low < value < high if strict else low <= value <= high):
        allowed = f"above {low:g} and below {high:g}" if strict else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number {allowed}, got {brief(value)}")
    return float(value)


def share(name: str, value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) <= 1:
        raise ValueError(f"{name} must be a number above 0 and at most 1, got {brief(value)}")
    return float(value)


def rising_pair(name: str, value: object, low: float, high: float) -> tuple[float, float]:
    """Check two numbers in [low, high], of which the second is not the smaller."""
    first, second = finite(name, value, (2,)).tolist()
    if not low <= first <= second <= high:
        raise ValueError(f"{name} must be two numbers from {low:g} to {high:g}, the smaller first, got {brief(value)}")
    return first, second


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def one_of(kind: str, value: object, options: Collection[str]) -> str:
    """Find `value` among `options`, in any letter case."""
    for option in options:
        if isinstance(value, str) and option.casefold() == value.strip().casefold():
            return option
    raise unknown(kind, value, options)


def known_keys(kind: str, keys: Iterable[str], options: Collection[str]) -> None:
    for key in keys:
        if key not in options:
            raise unknown(kind, key, options)


def unknown(kind: str, value: object, options: Collection[str]) -> ValueError:
    """The error for a name that is not among `options`, with the nearest one suggested."""
    by_folded = {option.casefold(): option for option in options}
    nearest = difflib.get_close_matches(str(value).casefold(), by_folded, n=1)
    suggestion = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return ValueError(f"unknown {kind} {brief(value)}.{suggestion} Choose from: {listing(options, most=20)}")


def listing(names: Iterable[object], most: int = 6) -> str:
    texts = [str(name) for name in names]
    shown = ", ".join(text if len(text) <= 60 else f"{text[:59]}…" for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def _array(name: str, value: object, kinds: str, description: str) -> np.ndarray:
    array = value if type(value) is np.ndarray and value.dtype.kind in kinds else as_array(value)
    if array is None or array.dtype.kind not in kinds:
        raise ValueError(f"{name} must be {description}, got {brief(value)}")
    return array


def floats(name: str, value: object) -> np.ndarray:
    """Convert to the one array type that the kernels are compiled for: writable, C-ordered float64."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.carray:
        return value
    array = _array(name, value, "fiub", "numeric").astype(np.float64, order="C", copy=False)
    return array if array.flags.writeable else array.copy()


def finite(name: str, value: object, shape: tuple[int, ...] | None = None) -> np.ndarray:
    if type(value) is float and shape == () and abs(value) <= MAX_MAGNITUDE:  # As each single reward is.
        return np.array(value)
    array = floats(name, value)
    if shape is not None and array.shape != shape:
        expected = f"have shape {shape}" if shape else "be one number"
        raise ValueError(f"{name} must {expected}, got shape {array.shape}")
    in_range = np.abs(array) <= MAX_MAGNITUDE
    if not in_range.all():
        raise ValueError(f"{name} must be {FINITE}, got {array[~in_range][0]}")
    return array


def finite_rows(name: str, values: Any) -> np.ndarray:
    """Check a number a row, and name the first row that has none."""
    try:
        return finite(name, values, np.shape(values)[:1] or (1,))
    except ValueError:
        for row, value in enumerate(values if isinstance(values, Iterable) else ()):
            with in_row(row):
                finite(name, value, ())
        raise


def indices(name: str, value: object, count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Check choices among `count` actions. They come back flat, so that one run looks like a batch of one."""
    allowed = f"{f'integers of shape {shape}' if shape else 'an integer'} from 0 to {count - 1}"
    array = _array(name, value, "iu", allowed)
    chosen = array.astype(np.int64).reshape(-1)
    # Seen as unsigned, a negative index is huge: one pass checks both ends.
    if array.shape != shape or chosen.view(np.uint64).max(initial=0) >= count:
        raise ValueError(f"{name} must be {allowed}, got {brief(value)}")
    return chosen


def index(name: str, value: object, count: int) -> int:
    """Like `indices`, for one choice."""
    if (type(value) is int or isinstance(value, np.integer)) and 0 <= value < count:
        return int(value)
    return indices(name, value, count, ()).item()


def mask(name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """Check which actions are allowed, along the last axis."""
    array = _array(name, value, "fiub", "an array of 0 and 1, or of booleans")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, an entry for each action, got shape {array.shape}")
    allowed = array == 1
    if array.dtype != bool and np.count_nonzero(array) != np.count_nonzero(allowed):
        raise ValueError(f"{name} must hold only 0 and 1, or booleans, got {brief(value)}")
    offers = allowed.any(axis=-1)
    if not offers.all():
        raise ValueError(f"{name} allows no action{f' in row {offers.argmin()}' if len(shape) > 1 else ''}")
    return allowed


def refuse_masked(name: str, actions: ArrayLike, allowed: np.ndarray) -> None:
    """Refuse an action that its mask does not allow. The actions have been checked, and may be a batch."""
    actions = np.reshape(actions, -1)
    is_allowed = allowed.reshape(len(actions), -1)[np.arange(len(actions)), actions]
    if not is_allowed.all():
        row = f" in row {is_allowed.argmin()}" if len(actions) > 1 else ""
        raise ValueError(f"{name} {actions[is_allowed.argmin()]}{row} is one that the mask does not allow")


@contextmanager
def blaming(source: str, form: str = "cannot use {}: ") -> Iterator[None]:
    """Put the name of the data, if it has one, before any complaint about it."""
    try:
        yield
    except ValueError as error:
        if not source:
            raise
        raise ValueError(f"{form.format(source)}{error}") from error.__cause__


def in_row(row: object) -> AbstractContextManager[None]:
    """Say which row of a batch a complaint is about."""
    return blaming(f"row {row}", "in {}, ")


def directions(name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """Check actions on the sphere, and scale them to length 1."""
    if type(value) is np.ndarray and value.dtype.char in "fd" and value.shape == shape:
        vectors = value.astype(np.float64, order="C")
        squares = float(vectors.dot(vectors) if len(shape) == 1 else np.vdot(vectors, vectors))
        if squares <= MAX_MAGNITUDE**2:  # One pass shows that every entry is in range.
            return vectors * (1 / (math.sqrt(squares) or 1.0)) if len(shape) == 1 else unit(vectors)
    return unit(finite(name, value, shape))
