"""From chunks of runs to whole arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bandit_agents.experiments.plan.metrics import FAILURE, Curves


class Collector:
    """Gathers chunks of runs, in any order, into whole arrays. A number that a run lacks is NaN."""

    def __init__(self, runs: int) -> None:
        self.done = np.zeros(runs, dtype=bool)
        self.arrays: dict[str, Curves] = {}

    def add(self, runs: range, chunk: Mapping[str, Curves]) -> None:
        """It takes the place of all that these agents had on these runs."""
        for agent, curves in chunk.items():
            whole = self.arrays.setdefault(agent, {})
            for name, rows in curves.items():
                if name not in whole:
                    whole[name] = np.full((len(self.done), *rows.shape[1:]), _blank(rows), rows.dtype)
            for name, array in whole.items():
                array[runs.start : runs.stop] = curves[name] if name in curves else _blank(array)
        self.done[runs.start : runs.stop] = True

    def add_stored(self, runs: range, chunk: Mapping[str, Curves]) -> None:
        """A failed run may have been tried again, in another chunk. Its failure must not hide its success."""
        if not any(FAILURE in curves for curves in chunk.values()):
            self.add(runs, chunk)
            return
        for row in np.flatnonzero(~self.succeeded()[runs.start : runs.stop]).tolist():
            one = {agent: {name: rows[row : row + 1] for name, rows in own.items()} for agent, own in chunk.items()}
            self.add(runs[row : row + 1], one)

    def succeeded(self) -> np.ndarray:
        """Which runs are done, and failed for no agent."""
        reasons = [curves[FAILURE] for curves in self.arrays.values() if FAILURE in curves]
        return np.logical_and.reduce([self.done, *(reason == "" for reason in reasons)])


def _blank(array: np.ndarray) -> Any:
    return np.nan if array.dtype.kind == "f" else array.dtype.type()
