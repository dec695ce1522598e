"""The decorators that compile kernels. Only an entry point is cached on disk, with all that it calls inside it."""

import functools
import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

CONFIG: Any = numba.config
njit: Any = numba.njit  # Its stubs lack some options.
IS_COMPILED = not CONFIG.DISABLE_JIT
unstored: list[str] = []  # The entry points that this process has compiled, and could not store.


def _inner(**options: Any) -> Callable[[Function], Function]:
    """A kernel for other kernels. Called from Python, it runs as plain Python.

    Without `_nrt` it can make no array, and keeps no reference counts, which cost more than a small problem's sums.
    """

    def decorate(function: Any) -> Any:
        if IS_COMPILED:  # The glue for calls from Python would be a third of the compiling.
            usual = {"error_model": "numpy", "fastmath": False, "_nrt": False}
            dispatcher = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **usual | options)(function)
            # Other kernels take it for the dispatcher, which its type alone would not keep alive.
            vars(function).update(_numba_type_=numba.typeof(dispatcher), dispatcher=dispatcher)
        return function

    return decorate


kernel = _inner()
allocating = _inner(_nrt=True)
# It is pasted into its kernel. Compiled alone, it would be optimised twice.
part: Callable[[Function], Function] = njit(inline="always")
fused = _inner(fastmath={"contract"})  # It may fuse a multiplication with an addition, but its sums keep their order.
# Its sums may be reordered too, which SIMD needs. Infinities and NaNs keep their meaning.
vectorised = _inner(fastmath={"reassoc", "contract"}, forceinline=True)


def entry_point(
    *, allocates: bool = False, is_slow: bool = False, takes_any_types: bool = False
) -> Callable[[Function], Function]:
    """A kernel that Python calls. Other threads may run beside one that `is_slow`.

    Numba takes a microsecond or two to recognise each named tuple, which is more than the arithmetic on a small
    problem. So unless it `takes_any_types`, they are looked up on the first call only, after which the machine code
    takes the function's place in its module. Callers must then pass writable, C-ordered arrays of fixed dtypes.
    """

    def decorate(function: Function) -> Function:
        if not IS_COMPILED:
            return function
        dispatcher = _cached(function, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates, nogil=is_slow)
        compiled = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if takes_any_types:
                return _machine_code(dispatcher, arguments)(*arguments)
            if compiled is None:
                compiled = function.__globals__[function.__name__] = _machine_code(dispatcher, arguments)
            return compiled(*arguments)

        return cast(Function, call)

    return decorate


for_python = entry_point(allocates=True, takes_any_types=True)  # For what is not called in every round.


def _machine_code(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    types = tuple(map(numba.typeof, arguments))
    with _collector_paused():
        with suppress(OSError):  # A full or read-only disk must not stop a decision. The code is compiled by then.
            if types in dispatcher.overloads or dispatcher.stats.cache_path:
                return dispatcher.compile(types)
        unstored.append(dispatcher.__name__)
        return dispatcher.compile(types)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of small objects, and searching those for cycles would take a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _cached(function: Any, **options: Any) -> Any:
    """The locators are Numba's setting for the whole process, so a user's own functions get theirs back."""
    theirs = CONFIG.CACHE_LOCATOR_CLASSES
    CONFIG.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{locator.__name__}" for locator in LOCATORS)
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder to write to.
        return njit(**options)(function)
    finally:
        CONFIG.CACHE_LOCATOR_CLASSES = theirs


@functools.cache
def _checksum(package: str) -> int:
    """Of the sources in a package, as they were at import. By the first call, an upgrade may have replaced them."""
    files = sorted((file for file in resources.files(package).iterdir() if file.name.endswith(".py")), key=str)
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


class _ByChecksum:
    """Numba notices edits to a kernel's own file, but not to the kernels that it calls. So we name its files."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self.kernel = f"{Path(file).stem}.{function.__qualname__}"
        self.checksum = f"{_checksum(function.__globals__['__package__']):08x}{_checksum(__package__):08x}"

    def get_disambiguator(self) -> str:
        return self.checksum

    def get_source_stamp(self) -> int:
        return 0


class InChosenFolder(_ByChecksum, caching.UserProvidedCacheLocator):
    pass


class InInstall(_ByChecksum, caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """Numba would pass over a read-only install, even if that has the machine code already."""
        try:
            super().ensure_cache_path()
        except OSError:
            if not any(Path(self.get_cache_path()).glob(f"{self.kernel}-{self.checksum}.*")):
                raise


class InUsersFolder(_ByChecksum, caching.UserWideCacheLocator):
    pass


class OfZip(_ByChecksum, caching.ZipCacheLocator):
    pass


LOCATORS = InChosenFolder, InInstall, InUsersFolder, OfZip
