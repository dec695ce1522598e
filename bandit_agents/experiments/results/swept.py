"""What a sweep found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bandit_agents.experiments.results.intervals import jackknife_variance, quantile, welch
from bandit_agents.experiments.results.table import RunTable

if TYPE_CHECKING:
    import pandas as pd


class LogLine(NamedTuple):
    """The least-squares line through the logarithms of the values and of the means."""

    slope: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    intercept: float = math.nan


class Sweep:
    """A table of runs for each value of one setting."""

    def __init__(self, over: str, results: Mapping[Any, RunTable]) -> None:
        self.over = over
        self.results = results
        self.agents = next(iter(results.values())).agents

    @property
    def has_scale(self) -> bool:
        """Whether the values are numbers above 0, which a log axis and a slope need."""
        return all(type(value) in (int, float) and 0 < value < math.inf for value in self.results)

    def summary(self, metric: str = "regret") -> pd.DataFrame:
        """A row for each value and `agent`, with the mean of the final `metric`, its error and its 95% interval.

        The columns are named as the setting and the metric are, such as `dim`, `agent`, `regret`, `regret_se`, `lower`
        and `upper`. If any run failed, `failed` counts them, and the mean that needs them is NaN.
        """
        import pandas as pd

        rows = []
        for value, results in self.results.items():
            failed = results.failures()["agent"].tolist()
            for agent, finals in results.finals(metric).items():
                mean, (error, margin) = finals.mean(), welch([finals])
                rows.append((value, agent, mean, error, mean - margin, mean + margin, failed.count(agent)))
        table = pd.DataFrame(rows, columns=[self.over, "agent", metric, f"{metric}_se", "lower", "upper", "failed"])
        return table if table["failed"].any() else table.drop(columns="failed")

    def slopes(self, metric: str = "regret") -> pd.DataFrame:
        """A row an `agent`: the `slope` of its mean on log axes, with a 95% interval from `lower` to `upper`.

        A slope of 0.5 over the horizon is regret that grows as its root. The interval allows for the luck of the runs,
        and not for a curve that bends. A slope is NaN unless the values and the means are all above 0.
        """
        import pandas as pd

        rows = [(agent, *self.line(agent, metric)[:3]) for agent in self.agents]
        return pd.DataFrame(rows, columns=["agent", "slope", "lower", "upper"])

    def line(self, agent: str, metric: str = "regret") -> LogLine:
        """One agent's fitted line. A seed is played at every value, so the jackknife leaves it out of all at once."""
        finals = np.column_stack([results.finals(metric)[agent] for results in self.results.values()])
        means = finals.mean(axis=0)
        if not (self.has_scale and len(means) > 1 and np.all((means > 0) & np.isfinite(means))):
            return LogLine()
        logs = np.log(list(self.results))
        weights = (logs - logs.mean()) / (len(logs) * logs.var())  # A slope is the log means times these.
        slope = np.log(means) @ weights
        runs = len(finals)
        without = (finals.sum(axis=0) - finals) / max(runs - 1, 1)
        variance = jackknife_variance(np.log(without) @ weights) if np.all(without > 0) else math.nan
        margin = quantile(runs - 1) * math.sqrt(variance)
        return LogLine(slope, slope - margin, slope + margin, np.log(means).mean() - slope * logs.mean())

    def __repr__(self) -> str:
        tables = [self.summary(), *([self.slopes()] if self.has_scale else [])]
        return "\n\n".join(table.to_string(index=False, float_format="{:.4g}".format) for table in tables)
