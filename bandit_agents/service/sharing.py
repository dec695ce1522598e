"""A lock that threads share, and that a fork leaves usable."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bandit_common.refitting import LETTING_GO


class Shared:
    """A fork waits until no other thread is inside, so that the child's copy is whole. Then the child is told."""

    def __new__(cls, *arguments: object, **keywords: object) -> Any:
        shared = super().__new__(cls)
        shared.lock = threading.RLock()
        shared.refit_ended = threading.Condition(shared.lock)
        with _registry_lock:
            _everyone.add(shared)
        return shared

    lock: Any
    refit_ended: threading.Condition
    is_refitting = False  # Whether a thread that is learning has let go of the lock.
    refusal_of_change = ""  # For a copy whose changes would be lost.
    was_changed = False  # Since it was made or loaded.
    last_write: threading.Event | None = None

    def wait_for_refit(self) -> None:
        """Call it with the lock held, before anything is changed or saved."""
        while self.is_refitting:
            self.refit_ended.wait()

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self.lock:
            self._prepare_to_change()
            yield

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Hold the lock, except while a model is refitted."""
        with self.lock:
            self._prepare_to_change()
            token = LETTING_GO.set(self._letting_go)
            try:
                yield
            finally:
                LETTING_GO.reset(token)

    def _prepare_to_change(self) -> None:
        if self.refusal_of_change:
            raise ValueError(self.refusal_of_change)
        self.wait_for_refit()
        self.was_changed = True

    @contextmanager
    def _letting_go(self) -> Iterator[None]:
        self.is_refitting = True
        self.lock.release()
        try:
            yield
        finally:
            self.lock.acquire()
            self.is_refitting = False
            self.refit_ended.notify_all()  # They wake once the lock is free.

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
        shared.wait_for_refit()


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
