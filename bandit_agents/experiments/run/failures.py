"""An error of a scored agent, which is a result and not the end of the experiment."""

import traceback

import numpy as np

from bandit_agents.experiments.plan.metrics import FAILURE, FAILURE_TYPE, TRACEBACK, TRACEBACK_LENGTH, Curves
from bandit_common.redaction import redacted


def failure_curves(error: BaseException, runs: int) -> Curves:
    reason = redacted(" ".join(f"{type(error).__name__}: {error}".split()))
    trace = redacted(_users_traceback(error))[-TRACEBACK_LENGTH:]
    return {FAILURE: np.full(runs, reason, FAILURE_TYPE), TRACEBACK: np.full(runs, trace, f"U{TRACEBACK_LENGTH}")}


def _users_traceback(error: BaseException) -> str:
    """From the first line of the user's code. Empty if none of it was running, as when it played an invalid action."""
    step = error.__traceback__
    while step is not None and _is_a_library(step.tb_frame.f_globals.get("__name__", "")):
        step = step.tb_next
    return "" if step is None else "".join(traceback.format_exception(type(error), error, step)).rstrip()


def _is_a_library(module: str) -> bool:
    return module.partition(".")[0] in ("bandit_agents", "bandit_common", "bandit_envs", "gymnasium", "numpy")
