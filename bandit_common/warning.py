"""Warnings that point at the user's line, however deep in the library they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held warnings", default=None)


@contextmanager
def warning_afterwards() -> Iterator[None]:
    """Hold this thread's warnings until the block has ended, so that one which is an error cannot cut it short."""
    held: list[tuple[str, type[Warning]]] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    for message, category in held:
        warn_outside(message, category)


def warn_outside(message: str, category: type[Warning]) -> None:
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("bandit_agents.", "bandit_common.", "bandit_envs.", "bandit_tables.", "contextlib")
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
