"""How a worker keeps up with its store's model."""

import os
import threading
import weakref
from typing import NamedTuple

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records
from bandit_agents.service.store.revisions import Head, Revisions

SMALL_MODEL_BYTES = 2_000_000  # Such a model loads in a few milliseconds, so a decision may as well wait for it.


class Version(NamedTuple):
    """A revision of the store, with its model."""

    head: Head
    bandit: Bandit


def load_newest(revisions: Revisions) -> Version:
    head, content = revisions.newest()
    return Version(head, records.unpacked(content, revisions.database.name))


class Follower:
    """One thread loads a new model, and all then share it.

    Attributes:
        serving: what decisions are made by.
        is_catching_up: whether a thread is loading a later revision in the background.
    """

    def __init__(self, revisions: Revisions) -> None:
        self.revisions = revisions
        self.serving = load_newest(revisions)
        self.has_failed = False  # Whether the last load in the background did.
        self.start_afresh()
        _followers.add(self)

    def start_afresh(self) -> None:
        self._loading = threading.Lock()
        self.is_catching_up = False

    def catch_up(self) -> Version:
        """What to decide by now. If a large model has only learnt more, that is the last one, while the next loads."""
        head = self.revisions.head()
        serving = self.serving
        if head.revision == serving.head.revision:
            return serving
        has_only_learnt = head.edited <= serving.head.revision < head.revision
        if has_only_learnt and head.size > SMALL_MODEL_BYTES and not self.has_failed:
            self._load_in_background()
            return serving
        with self._loading:
            if self.serving.head.revision != self.revisions.head().revision:  # Another thread may have loaded it.
                self.serving = load_newest(self.revisions)
            self.has_failed = False
            return self.serving

    def take(self, learnt: Version) -> None:
        """Serve the model that this worker has just saved, so that it need not be loaded."""
        learnt.bandit.copied()
        with self._loading:
            if learnt.head.revision > self.serving.head.revision:
                self.serving = learnt

    def _load_in_background(self) -> None:
        def load() -> None:
            try:
                self.serving = load_newest(self.revisions)
            except Exception:  # The next decision loads it itself, and so gives the error to a caller.
                self.has_failed = True
            finally:
                self.is_catching_up = False
                self._loading.release()

        if self._loading.acquire(blocking=False):
            self.is_catching_up = True
            threading.Thread(target=load, name="linbandit load").start()


_followers: "weakref.WeakSet[Follower]" = weakref.WeakSet()


def _in_child() -> None:
    """A thread that was loading is not in this process."""
    for follower in _followers:
        follower.start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
