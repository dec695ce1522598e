"""Numba's disk cache, made so that no failure of it is worse than compiling again."""

import gc
import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would not raise, but crash the process."""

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
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # Damaged bytes surface as many unrelated types.
            with suppress(OSError):
                self.flush()  # So that what is compiled next replaces them.
            return None
        # Two processes that save at once can leave one's code under the other's types.
        return found if found and found.signature.args == tuple(normalize_signature(sig)[0]) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # A full disk, or an index that is damaged and could not be replaced.
            super().save_overload(sig, data)


class ForgivingDispatcher(CPUDispatcher):
    def enable_caching(self) -> None:
        with suppress(RuntimeError, OSError):  # There is no writable folder.
            self._cache = _ForgivingCache(self.py_func)

    def compile(self, sig: Any) -> Any:
        """Numba makes so many lasting objects that the garbage collector's fruitless passes would slow the start."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_collecting:
                gc.enable()
