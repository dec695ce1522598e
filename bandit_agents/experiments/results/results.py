"""What an experiment found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents import reporter
from bandit_agents.experiments.plan.metrics import (
    ALWAYS_RECORDED,
    AUDIT,
    AUDIT_DOUBT,
    FAILURE,
    FINAL_BOUND,
    LARGEST_GAP,
    METRICS,
    VOID,
    Curves,
    sampled_rounds,
)
from bandit_agents.experiments.results.folder import MANIFEST, Folder
from bandit_common import checks
from bandit_common.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Results:
    """Every run of every agent on one problem.

    Attributes:
        problem: the problem's name.
        agents: the agents' labels.
        settings: everything that the results depend on, defaults included.

    >>> from bandit_agents import evaluate
    >>> evaluate("example3", ["OFUL"], runs=2, horizon=50).regret["OFUL"].shape
    (2, 50)
    """

    def __init__(
        self, problem: str, settings: dict[str, Any], notes: dict[str, Any], arrays: Mapping[str, Curves]
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.agents: list[str] = list(settings["agents"])
        self._notes = notes
        self._arrays = arrays

    @property
    def notes(self) -> dict[str, Any]:
        """What a reader needs besides the settings: the title, how the data were prepared, and the versions."""
        return self._notes

    @property
    def metrics(self) -> list[str]:
        """The names that `curves` and `plot` take."""
        return [metric for metric in METRICS if any(metric in arrays for arrays in self._arrays.values())]

    @property
    def regret(self) -> dict[str, np.ndarray]:
        """Each agent's cumulative regret, of shape (runs, horizon)."""
        return self.curves("regret")

    def curves(self, metric: str = "regret") -> dict[str, np.ndarray]:
        """`metric` for each agent that has it, with a row a run and a column for each of `rounds(metric)`."""
        metric = checks.one_of("recorded metric", metric, self.metrics)
        return {agent: self._arrays[agent][metric] for agent in self.agents if metric in self._arrays[agent]}

    def rounds(self, metric: str = "regret") -> np.ndarray:
        """The rounds, counted from 1, at which `metric` was recorded."""
        is_full = checks.one_of("metric", metric, METRICS) in ALWAYS_RECORDED
        return sampled_rounds(self.settings["horizon"], 1 if is_full else self.settings["record_every"])

    def summary(self) -> pd.DataFrame:
        """One row an agent, of means over the runs.

        `trivial_bound` is the horizon times the largest gap: a `regret_bound` above it says nothing. `bound_kind` is
        "guarantee"; "diagnostic" where rewards are not known to be linear, θ* drifts or the agent forgets; or "void"
        where S or R was too small.
        With an audit, `audit_lower`, `audit_estimate` and `audit_upper` come last.
        """
        import pandas as pd

        return pd.DataFrame([self._summary_row(agent) for agent in self.agents])

    def plot(self, metric: str = "regret") -> Figure:
        """A Matplotlib figure of `metric` over time. Its `savefig` writes PNG, PDF or SVG."""
        return reporter.load().plot_results(self, checks.one_of("recorded metric", metric, self.metrics))

    def save(self, folder: PathLike) -> None:
        """Write `summary.csv`, the curves, the figures and `report.html`. `load_results` opens the folder again."""
        Folder(Path(folder)).store(self.problem, {"settings": self.settings, "notes": self._notes}, self._arrays)
        reporter.load().write_results(Path(folder), [self])

    def __repr__(self) -> str:
        return self.summary().to_string(index=False)

    def bound_kind(self, agent: str) -> str:
        """What the agent's `regret_bound` is worth, as in `summary`."""
        arrays = self._arrays[agent]
        if not np.isfinite(arrays.get(FINAL_BOUND, math.nan)).all():
            return "none"
        if not self._notes["linear"] or VOID not in arrays or "forgetting" in self.settings["agents"][agent]:
            return "diagnostic"
        return "void" if arrays[VOID].any() else "guarantee"

    def failure(self, agent: str) -> str:
        """Why the agent could not play a problem of the suite. Empty if it could."""
        return str(next(filter(None, self.by_run(agent, FAILURE)), ""))

    def by_run(self, agent: str, name: str) -> np.ndarray:
        """What a suite keeps of each run under this name. It is empty if nothing was kept."""
        return self._arrays[agent].get(name, np.empty(0))

    def audit_holds(self, agent: str) -> bool:
        """Whether the agent was audited, on assumptions that are declared and that no run refuted."""
        return not np.any(self._arrays[agent].get(AUDIT_DOUBT, True))

    def _summary_row(self, agent: str) -> dict[str, Any]:
        arrays = self._arrays[agent]
        mean, se = mean_and_se(arrays["regret"][:, -1])
        theorems = [metric for metric in self.metrics if metric.startswith("theorem1")]
        return {
            "problem": self.problem,
            "agent": agent,
            "runs": self.settings["runs"],
            "regret_mean": mean,
            "regret_se": se,
            "oful_fraction": np.mean(arrays.get("oful", math.nan)),
            "regret_bound": np.mean(arrays.get(FINAL_BOUND, math.nan)),
            "trivial_bound": self.settings["horizon"] * arrays[LARGEST_GAP].mean(),
            "bound_kind": self.bound_kind(agent),
            **{f"{name}_bound": arrays[name][:, -1].mean() if name in arrays else math.nan for name in theorems},
            **{name: arrays[name].mean() for name in AUDIT if name in arrays},
        }


def mean_and_se(runs: np.ndarray) -> tuple[Any, Any]:
    """The mean over the first axis, and its standard error. That is NaN for a single run."""
    mean = runs.mean(axis=0)
    if len(runs) == 1:
        return mean, mean * math.nan
    with np.errstate(invalid="ignore"):  # An infinite bound has no spread.
        return mean, runs.std(axis=0, ddof=1) / math.sqrt(len(runs))


def load_results(folder: PathLike, problem: str | None = None) -> Results:
    """Open the results that `evaluate`, `Results.save` or the command wrote.

    Args:
        folder: where they are.
        problem: which to open, if the folder holds several.

    >>> import tempfile
    >>> from bandit_agents import evaluate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = evaluate("example3", ["OFUL"], runs=2, horizon=50, out=folder)
    ...     load_results(folder).agents
    ['OFUL']
    """
    opened = Folder(Path(folder))
    if not opened.problems:
        raise FileNotFoundError(f"{opened.path} holds no results: there is no {MANIFEST}")
    if problem is None and len(opened.problems) > 1:
        raise ValueError(f"{opened.path} holds several problems. Name one of: {', '.join(opened.problems)}")
    problem = checks.one_of("problem", problem or next(iter(opened.problems)), opened.problems)
    entry = opened.problems[problem]
    collector = opened.collect(problem)
    if not collector.done.all():
        raise ValueError(
            f"{opened.path} holds {collector.done.sum()} whole runs of {len(collector.done)}; the rest are unfinished "
            "or damaged. Run the same command again to complete them"
        )
    return Results(problem, entry["settings"], entry["notes"], collector.arrays)
