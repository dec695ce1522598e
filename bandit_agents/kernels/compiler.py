"""The decorators that compile kernels and cache them on disk."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from bandit_agents.kernels.cache import ForgivingDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
SOURCE_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def _compile(function: Function, **options: Any) -> Function:
    if not IS_COMPILED:
        return function
    # Numba's cache notices edits to a kernel's own file, but not to the kernels that it calls. The cache is filed under
    # this name, so with the checksum in it no edit or upgrade can leave stale code.
    function.__qualname__ += f"_{SOURCE_CHECKSUM:08x}"
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = ForgivingDispatcher(function, locals={}, targetoptions=options)
    dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A kernel that makes no array. It then keeps no reference counts, which cost more than a small problem's sums."""
    return _compile(function, fastmath=False, _nrt=False)


def allocating(function: Function) -> Function:
    return _compile(function, fastmath=False, _nrt=True)


def vectorised(function: Function) -> Function:
    """A small, inlined kernel whose sums may be reordered, which SIMD needs. Infinities and NaNs keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract"}, forceinline=True, _nrt=False)


def fused(function: Function) -> Function:
    """Like `vectorised`, but its sums keep their order."""
    return _compile(function, fastmath={"contract"}, forceinline=True, _nrt=False)


def entry_point(*, allocates: bool = False) -> Callable[[Function], Function]:
    """A kernel that Python calls every round, always with the same types.

    Numba takes a microsecond or two to recognise each named tuple, which is more than the arithmetic on a small
    problem. So the types are looked up on the first call only, after which the machine code takes the function's place
    in its module.
    Callers must pass writable, C-ordered arrays of fixed dtypes.
    """

    def decorate(function: Function) -> Function:
        dispatcher: Any = allocating(function) if allocates else kernel(function)
        compiled = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
                function.__globals__[function.__name__] = compiled
            return compiled(*arguments)

        return cast(Function, call) if IS_COMPILED else function

    return decorate
