"""Numba's disk cache, made so that no failure of it is worse than compiling again, and so that it can be read-only."""

import functools
import gc
import os
import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

_unkept: list[str] = []  # The kernels that this process has compiled, and could not store.


def is_all_kept() -> bool:
    return not _unkept


@functools.cache
def _kernels_in(folder: str) -> set[str]:
    """Those that had machine code there when this process first looked. Their files are named module.kernel-line."""
    with suppress(OSError):
        return {name.partition("-")[0].partition(".")[2] for name in os.listdir(folder)}  # noqa: PTH208
    return set()


def _for_reading_too(locator: Any) -> Any:
    """Numba passes over a folder that it cannot write to, even if that has the machine code already."""

    class Locator(locator):  # type: ignore[misc]
        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self.kernel = function.__qualname__

        def ensure_cache_path(self) -> None:
            if self.kernel not in _kernels_in(self.get_cache_path()):
                super().ensure_cache_path()

        def get_source_stamp(self) -> int:
            """A kernel's name has its sources' checksum. Their times may change when an image is unpacked."""
            return 0

    return Locator


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would not raise, but crash the process."""

    _locator_classes = [_for_reading_too(one) for one in CompileResultCacheImpl._locator_classes]  # noqa: SLF001

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(cres))
        return zlib.crc32(content), content

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, content = payload
        if zlib.crc32(content) != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(target_context, pickle.loads(content))


class _ForgivingCache(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first loads all that compiling needs, which takes half a second and 60 MB."""
        try:
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # Damaged bytes surface as many unrelated types.
            with suppress(OSError):
                self.flush()  # So that what is compiled next replaces them.
            return None
        # Two processes that save at once can leave one's code under the other's types.
        return found if found and found.signature.args == tuple(normalize_signature(sig)[0]) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # A full disk, or an index that is damaged and could not be replaced.
            _unkept.append(self._name)


class ForgivingDispatcher(CPUDispatcher):
    def enable_caching(self) -> None:
        with suppress(RuntimeError, OSError):  # There is no writable folder.
            self._cache = _ForgivingCache(self.py_func)

    def compile(self, sig: Any) -> Any:
        """Numba makes so many lasting objects that the garbage collector's fruitless passes would slow the start."""
        was_collecting = gc.isenabled()
        gc.disable()
        if not isinstance(self._cache, _ForgivingCache):
            _unkept.append(self.py_func.__name__)
        try:
            return super().compile(sig)
        finally:
            if was_collecting:
                gc.enable()
