"""What a sweep found."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bandit_agents.experiments.results.intervals import jackknife_variance, quantile, welch
from bandit_agents.experiments.results.results import Results, store, written
from bandit_common.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class LogLine(NamedTuple):
    """The least-squares line through the logarithms of the values and of the means."""

    slope: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    intercept: float = math.nan


class Swept:
    """Every run of every agent, for each value of one setting.

    Attributes:
        over: the setting's name.
        results: the `Results` of each value.
        agents: the agents' labels.

    >>> from bandit_agents import sweep
    >>> swept = sweep("arms", ["Random"], over={"horizon": [10, 100, 1000]}, runs=200)
    >>> swept.slopes()["slope"].round(1).item()
    1.0
    """

    def __init__(self, over: str, results: dict[Any, Results]) -> None:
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

    def plot(self, metric: str = "regret", *, width: float | None = None) -> Figure:
        """A Matplotlib figure on log axes, with each agent's fitted line, and its slope in the legend.

        Args:
            metric: `"regret"`, or one of your own.
            width: in inches. A paper's column is about 3.3.
        """
        from bandit_agents.reports.experiment.sweep import plot_swept

        return plot_swept(self, metric, width)

    def to_latex(self, path: PathLike | None = None, *, metric: str = "regret") -> str:
        """A booktabs table with a row an agent, a column a value, and the slopes. It is also written to `path`."""
        from bandit_agents.reports.experiment.sweep import swept_latex

        return written(swept_latex(self, metric), path)

    def save(self, folder: PathLike) -> None:
        """Write the tables, the figures, the curves and `report.html`. `load_results` opens each value's again."""
        store(self.results.values(), Path(folder))
        from bandit_agents.reports.experiment.page import write_swept

        write_swept(Path(folder), self)

    def __repr__(self) -> str:
        tables = [self.summary(), *([self.slopes()] if self.has_scale else [])]
        return "\n\n".join(table.to_string(index=False, float_format="{:.4g}".format) for table in tables)
