"""An error in a run. It is kept as that run's result, so that the other runs can go on."""

import pickle
import traceback
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import (
    FAILED_ROUND,
    FAILURE,
    FAILURE_TYPE,
    LARGEST_GAP,
    TRACEBACK,
    TRACEBACK_LENGTH,
    Curves,
)
from bandit_common.redaction import redacted

CAUGHT = Exception, SystemExit  # A user's code may raise anything.


class Place:
    """Where play has come to. It says who failed and when, if an error ends it."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.round = 0  # Counted from 1, so this is before the first.


class Failure(NamedTuple):
    label: str
    seeds: range  # Of the runs that it ended. There are several only if the error is no single run's.
    round: int
    error: BaseException

    @classmethod
    def at(cls, place: Place, seeds: range, error: BaseException) -> "Failure":
        if isinstance(error, MemoryError):  # That may pass, so it must not be kept.
            raise error
        return cls(place.label, seeds, place.round, error)

    @property
    def reason(self) -> str:
        return redacted(" ".join(f"{type(self.error).__name__}: {self.error}".split()))

    def curves(self, experiment: Experiment) -> Curves:
        """What stands in the place of those runs."""
        runs = len(self.seeds)
        curves = {
            "regret": np.full((runs, experiment.curve_length), np.nan),
            LARGEST_GAP: np.full(runs, np.nan),
            FAILURE: np.full(runs, self.reason, FAILURE_TYPE),
            FAILED_ROUND: np.full(runs, self.round),
        }
        if experiment.keeps_failures:  # Otherwise the error itself is raised.
            trace = redacted(_users_traceback(self.error))[-TRACEBACK_LENGTH:]
            curves[TRACEBACK] = np.full(runs, trace, f"U{TRACEBACK_LENGTH}")
        return curves

    def __reduce__(self) -> Any:
        """For the way back from a worker. A traceback does not survive pickling, and some errors do not either."""
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:
            error = RuntimeError(self.reason)
        if trace := _users_traceback(self.error):
            error.add_note(f"In a worker:\n{redacted(trace)}")
        return Failure, (self.label, self.seeds, self.round, error)


def _users_traceback(error: BaseException) -> str:
    """From the first line of the user's code. Empty if none of it was running, as when it played an invalid action."""
    step = error.__traceback__
    while step is not None and _is_a_library(step.tb_frame.f_globals.get("__name__", "")):
        step = step.tb_next
    return "" if step is None else "".join(traceback.format_exception(type(error), error, step)).rstrip()


def _is_a_library(module: str) -> bool:
    return module.partition(".")[0] in ("bandit_agents", "bandit_common", "bandit_envs", "gymnasium", "numpy")
