"""What an experiment found, whose runs stop when they are sure."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents.experiments.plan.metrics import ANSWER, HAS_STOPPED, LEAST, LOSS, ROUNDS
from bandit_agents.experiments.results.table import RunTable, mean_and_se

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class Stops:
    table: RunTable

    @property
    def agents(self) -> list[str]:
        """Their labels."""
        return self.table.agents

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the results depend on, defaults included."""
        return self.table.settings

    def runs(self) -> "pd.DataFrame":
        """A row for each `run` of each `agent`: its `rounds`, and whether it `has_stopped` by then.

        Its `answer` is its best action at the end, and `loss` what that truly loses in a round. `regret` is what the
        search cost, and `least` the fewest rounds that its problem allows on average. A failed run has NaN rounds.
        """
        import pandas as pd

        frames = []
        for agent in self.agents:
            arrays = self.table.arrays[agent]
            columns = {name: list(arrays[name]) if name in arrays else math.nan for name in (ROUNDS, ANSWER, LOSS)}
            frame = pd.DataFrame({"agent": agent, "run": range(self.settings["runs"]), **columns})
            frame.insert(3, HAS_STOPPED, arrays.get(HAS_STOPPED, False))
            frames.append(frame.assign(regret=arrays["regret"][:, -1], least=arrays[LEAST]))
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> "pd.DataFrame":
        """One row an agent: `rounds_mean`, `rounds_se`, `wrong`, `unfinished` and `least`.

        `wrong` is the share of the runs that stopped on an action that loses more than `epsilon`. `unfinished` is the
        number that reached the limit. Each of those counts as the limit, so with any, the mean is too low.
        If any run failed, `failed` counts them, and that agent's means are NaN.
        """
        import pandas as pd

        rows = []
        for agent, runs in self.runs().groupby("agent", sort=False):
            mean, se = mean_and_se(runs[ROUNDS].to_numpy())
            is_wrong = runs[HAS_STOPPED] & (runs[LOSS] > self.settings["stopping"]["epsilon"])
            failed = int(runs[ROUNDS].isna().sum())
            row = {"agent": agent, "rounds_mean": mean, "rounds_se": se}
            row["wrong"] = math.nan if failed else is_wrong.mean()
            row["unfinished"] = np.count_nonzero(~runs[HAS_STOPPED]) - failed
            rows.append(row | {LEAST: runs[LEAST].mean(), "failed": failed})
        summary = pd.DataFrame(rows)
        return summary if summary["failed"].any() else summary.drop(columns="failed")

    def failures(self) -> "pd.DataFrame":
        """A row a failed run, as `Results` gives them."""
        return self.table.failures()

    def __repr__(self) -> str:
        return self.summary().to_string(index=False)
