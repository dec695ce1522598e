"""A lock that threads share, and that a fork leaves usable."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any


class Shared:
    """A fork waits until no other thread is inside, so that the child's copy is whole. Then the child is told."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        shared = super().__new__(cls)
        shared.lock = threading.RLock()
        with _registry_lock:
            _everyone.add(shared)
        return shared

    lock: Any
    last_write: threading.Event | None = None

    def write_in_turn(self, snapshot: Callable[[], Any], write: Callable[[Any], None]) -> None:
        """Writes land in the order of their snapshots, so the newest is last. No decision waits for the disk."""
        done = threading.Event()
        try:
            with self.lock:
                state = snapshot()
                before = self.last_write
                self.last_write = done
            if before:
                before.wait()
            write(state)
        finally:
            done.set()

    def copied(self) -> None:
        """Called on a copy, whether it was forked, loaded or unpickled."""


_everyone: "weakref.WeakSet[Shared]" = weakref.WeakSet()
_registry_lock = threading.RLock()
_held: list[Shared] = []


def _hold_all() -> None:
    _registry_lock.acquire()
    _held[:] = _everyone
    for shared in _held:
        shared.lock.acquire()


def _release_all(is_child: bool = False) -> None:
    while _held:
        shared = _held.pop()
        shared.lock.release()
        if is_child:
            shared.last_write = None  # Its thread is not in this process.
            shared.copied()
    _registry_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_all, after_in_parent=_release_all, after_in_child=lambda: _release_all(True))
