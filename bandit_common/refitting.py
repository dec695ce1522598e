"""Slow work that nobody else should have to wait for.

Refitting a forest takes up to a second, and a decision a tenth of a millisecond. So whoever holds a lock around
learning lets go of it for the refit. A context variable carries the way to do that, since the refit lies several calls
inside `Belief.learn`, whose signature is released and is written by users too.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar

# Whoever holds a lock around the work puts here a way to let go of it for a while.
LETTING_GO: ContextVar[Callable[[], AbstractContextManager[None]]] = ContextVar("letting_go", default=nullcontext)


def others_may_decide() -> AbstractContextManager[None]:
    """Inside this, other threads may decide, but not learn or save. So change nothing that a decision reads."""
    return LETTING_GO.get()()
