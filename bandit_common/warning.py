"""Warnings that point at the user's line, however deep in the library they arise."""

import inspect
import warnings


def warn_outside(message: str, category: type[Warning]) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("bandit_agents.", "bandit_common.", "bandit_tables.")
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
