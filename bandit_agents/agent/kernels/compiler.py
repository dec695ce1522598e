"""The decorators that compile kernels and cache them on disk."""

import functools
import types
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from bandit_agents.agent.kernels.cache import ForgivingDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


@functools.cache
def _checksum(folder: Path) -> int:
    """Of the sources in `folder`, as they were when the first kernel there was imported."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _cache_key(function: Any) -> str:
    """A name that changes with all that a kernel may use: its neighbours, and the kernels here.

    Numba's cache notices edits to a kernel's own file, but not to the kernels that it calls. It is filed under this
    name, so no edit can leave stale code. The name must be made at import: by the first call, an upgrade may have put
    other sources on disk than those that are running.
    """
    own = _checksum(Path(function.__code__.co_filename).parent)
    shared = _checksum(Path(__file__).parent)
    return f"{function.__qualname__}_{own:08x}{shared:08x}"


def _dispatcher(function: Any, key: str, for_python: bool, options: dict[str, Any]) -> Any:
    twin = types.FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{key}_{for_python:d}"
    common = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": not for_python}
    dispatcher = (ForgivingDispatcher if for_python else _Inner)(twin, locals={}, targetoptions=common | options)
    dispatcher.enable_caching()
    return dispatcher


class _Inner(ForgivingDispatcher):
    """A kernel for other kernels. The glue for calls from Python is a third of the compiling, so it waits for one."""

    make_callable: Callable[[], Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.make_callable()(*arguments)


def _compile(function: Function, **options: Any) -> Function:
    if not IS_COMPILED:
        return function
    key = _cache_key(function)
    inner = _dispatcher(function, key, False, options)
    inner.make_callable = functools.cache(lambda: _dispatcher(function, key, True, options))
    return inner


def kernel(function: Function) -> Function:
    """A kernel that makes no array. It then keeps no reference counts, which cost more than a small problem's sums."""
    return _compile(function, fastmath=False, _nrt=False)


def part(function: Function) -> Function:
    """A named part of a kernel, which is pasted into it. Compiled alone, it would be optimised twice."""
    return _compile(function, fastmath=False, _nrt=True, inline="always")


def allocating(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compile(function, fastmath=False, _nrt=True)


def vectorised(function: Function) -> Function:
    """A small, inlined kernel whose sums may be reordered, which SIMD needs. Infinities and NaNs keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract"}, forceinline=True, _nrt=False)


def fused(function: Function) -> Function:
    """A kernel that may fuse a multiplication with an addition, but whose sums keep their order."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def entry_point(*, allocates: bool = False, is_slow: bool = False) -> Callable[[Function], Function]:
    """A kernel that Python calls every round, always with the same types.

    Numba takes a microsecond or two to recognise each named tuple, which is more than the arithmetic on a small
    problem. So the types are looked up on the first call only, after which the machine code takes the function's place
    in its module.
    Callers must pass writable, C-ordered arrays of fixed dtypes. Other threads may run beside one that `is_slow`.
    """

    def decorate(function: Function) -> Function:
        key = _cache_key(function)
        compiled = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                options = {"fastmath": False, "_nrt": allocates, "nogil": is_slow}
                dispatcher = _dispatcher(function, key, True, options)
                compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
                function.__globals__[function.__name__] = compiled
            return compiled(*arguments)

        return cast(Function, call) if IS_COMPILED else function

    return decorate
