"""From chunks of runs to whole arrays."""

from collections.abc import Mapping

import numpy as np

from bandit_agents.experiments.plan.metrics import Curves


class Collector:
    """Gathers chunks of runs, in any order, into whole arrays."""

    def __init__(self, runs: int) -> None:
        self.done = np.zeros(runs, dtype=bool)
        self.arrays: dict[str, Curves] = {}

    def add(self, runs: range, chunk: Mapping[str, Curves]) -> None:
        for agent, curves in chunk.items():
            whole = self.arrays.setdefault(agent, {})
            for name, rows in curves.items():
                if name not in whole:
                    whole[name] = np.zeros((len(self.done), *rows.shape[1:]), rows.dtype)
                whole[name][runs.start : runs.stop] = rows
        self.done[runs.start : runs.stop] = True
