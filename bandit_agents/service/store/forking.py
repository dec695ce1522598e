"""No connection crosses a fork.

A child that inherits an open SQLite file believes that it holds its parent's locks. It may then wait for ever, or
write to a journal that another process deletes. So a fork waits for the calls in progress, and closes every connection.
"""

import os
import threading
from collections.abc import Callable

_forking = threading.RLock()  # Held from before a fork until after it.
_closers: set[Callable[[], None]] = set()


class _Gate:
    """A thread is inside whenever it uses a connection. It never stays long, and runs no user's code there."""

    def __init__(self) -> None:
        self.open_afresh()

    def open_afresh(self) -> None:
        self.is_shut = False
        self.inside = 0
        self.changed = threading.Condition(threading.Lock())

    def __enter__(self) -> None:
        with self.changed:
            while self.is_shut:
                self.changed.wait()
            self.inside += 1

    def __exit__(self, *error: object) -> None:
        with self.changed:
            self.inside -= 1
            if self.is_shut:
                self.changed.notify_all()

    def shut(self) -> None:
        with self.changed:
            self.is_shut = True
            self.changed.wait_for(lambda: not self.inside)

    def open(self) -> None:
        with self.changed:
            self.is_shut = False
            self.changed.notify_all()


GATE = _Gate()


def close_before_forks(close: Callable[[], None]) -> None:
    _closers.add(close)


def close_for_good(close: Callable[[], None]) -> None:
    """For the garbage collector, which must never wait. During a fork, that fork or the next does the closing."""
    if _forking.acquire(blocking=False):
        try:
            close()
            _closers.discard(close)
        finally:
            _forking.release()


def _before_fork() -> None:
    _forking.acquire()
    GATE.shut()
    for close in list(_closers):
        close()


def _in_parent() -> None:
    GATE.open()
    _forking.release()


def _in_child() -> None:
    GATE.open_afresh()  # A thread that is not in this process may have held its lock.
    _forking.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_in_parent, after_in_child=_in_child)
