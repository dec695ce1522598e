"""What an experiment found."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents.experiments.plan.metrics import (
    ALWAYS_RECORDED,
    AUDIT,
    AUDIT_DOUBT,
    FAILED_ROUND,
    FAILURE,
    FINAL_BOUND,
    INVALID_SHARE,
    LARGEST_GAP,
    MEASURES,
    METRICS,
    TRANSCRIPT,
    VOID,
    Curves,
    own_key,
    sampled_rounds,
    unpacked,
)
from bandit_agents.experiments.results.folder import MANIFEST, Folder
from bandit_agents.experiments.results.intervals import welch
from bandit_common import checks

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class RunTable:
    """Every run of every agent on one problem. Each kind of result is a view of such tables."""

    problem: str
    settings: dict[str, Any]  # Everything that the runs depend on, defaults included.
    notes: dict[str, Any]  # What a reader needs besides: the title, how the data were prepared, and the versions.
    arrays: Mapping[str, Curves]  # By agent, and then by name. Each has a row a run.

    @property
    def agents(self) -> list[str]:
        """Their labels."""
        return list(self.settings["agents"])

    @property
    def metrics(self) -> list[str]:
        """The names that `curves` and `plot` take."""
        built_in = [metric for metric in METRICS if any(metric in arrays for arrays in self.arrays.values())]
        return built_in + self.own_metrics

    @property
    def own_metrics(self) -> list[str]:
        """Those of them that were given as `metrics`."""
        return [name for name, _ in self.settings.get("metrics", ())]

    @property
    def measures(self) -> list[str]:
        """Those of them whose last value is a result, which the tables give."""
        return [name for name in MEASURES if name in self.metrics] + self.own_metrics

    @property
    def regret(self) -> dict[str, np.ndarray]:
        """Each agent's cumulative regret, of shape (runs, horizon)."""
        return self.curves("regret")

    def curves(self, metric: str = "regret") -> dict[str, np.ndarray]:
        """`metric` for each agent that has it, with a row a run and a column for each of `rounds(metric)`."""
        metric = self.recorded(metric)
        key = own_key(self.own_metrics.index(metric)) if metric in self.own_metrics else metric
        return {agent: self.arrays[agent][key] for agent in self.agents if key in self.arrays[agent]}

    def finals(self, metric: str = "regret") -> dict[str, np.ndarray]:
        """Each agent's `metric` at the end of each run. It is NaN where a run failed, or the agent has none."""
        ends = {agent: rows[:, -1] for agent, rows in self.curves(metric).items()}
        regret = self.regret
        return {
            agent: np.where(np.isnan(regret[agent][:, -1]), math.nan, ends.get(agent, math.nan)) for agent in regret
        }

    def rounds(self, metric: str = "regret") -> np.ndarray:
        """The rounds, counted from 1, at which `metric` was recorded."""
        is_full = checks.one_of("metric", metric, [*METRICS, *self.own_metrics]) in ALWAYS_RECORDED
        return sampled_rounds(self.settings["horizon"], 1 if is_full else self.settings["record_every"])

    def summary(self) -> pd.DataFrame:
        """One row an agent, of means over the runs.

        `trivial_bound` is the horizon times the largest gap: a `regret_bound` above it says nothing. `bound_kind` is
        "guarantee"; "diagnostic" where rewards are not known to be linear, θ* drifts or the agent forgets; or "void"
        where S or R was too small.
        With an audit, `audit_lower`, `audit_estimate` and `audit_upper` follow. Each of the `measures` has `NAME_mean`
        and `NAME_se`, for its last value. `invalid_share` is that of a language model's replies.
        If any run failed, `failed` counts them, and that agent's means are NaN.
        """
        import pandas as pd

        return pd.DataFrame([self._summary_row(agent) for agent in self.agents])

    def differences(self, metric: str = "regret", rival: str | None = None) -> pd.DataFrame:
        """A row an ordered pair: the `agent`'s final `metric` less the `rival`'s, with a 95% interval.

        The interval is Student's on the runs' differences. The agent surely loses less where `upper` is below 0.
        With a `rival`, there are only the rows against that one.
        """
        import pandas as pd

        finals = self.finals(metric)
        rows = []
        rivals = self.agents if rival is None else [checks.one_of("rival", rival, self.agents)]
        for agent, other in itertools.product(self.agents, rivals):
            if agent == other:
                continue
            with np.errstate(invalid="ignore"):  # A bound may be infinite.
                gaps = finals[agent] - finals[other]
                difference, margin = gaps.mean(), welch([gaps])[1]
            rows.append((agent, other, difference, difference - margin, difference + margin))
        return pd.DataFrame(rows, columns=["agent", "rival", "difference", "lower", "upper"])

    def failures(self) -> pd.DataFrame:
        """A row a failed run: its `agent`, `run`, `seed`, `round` and `reason`. Round 0 is the making of the agent."""
        import pandas as pd

        rows = []
        for agent in self.agents:
            reasons, rounds = self.by_run(agent, FAILURE), self.by_run(agent, FAILED_ROUND)
            for run in np.flatnonzero(reasons).tolist():
                at = int(rounds[run]) if len(rounds) else -1  # An earlier release did not keep the round.
                rows.append((agent, run, self.settings["seed"] + run, at, str(reasons[run])))
        return pd.DataFrame(rows, columns=["agent", "run", "seed", "round", "reason"])

    def transcripts(self) -> pd.DataFrame:
        """A row for each round of a `Prompted` agent: `agent`, `run`, `round`, `prompt`, `reply` and `is_valid`."""
        import pandas as pd

        rows = [
            (agent, run, number, *exchange)
            for agent in self.agents
            for run, transcript in enumerate(self.by_run(agent, TRANSCRIPT))
            for number, exchange in enumerate(unpacked(transcript), start=1)
        ]
        return pd.DataFrame(rows, columns=["agent", "run", "round", "prompt", "reply", "is_valid"])

    def __repr__(self) -> str:
        return self.summary().to_string(index=False)

    def bound_kind(self, agent: str) -> str:
        """What the agent's `regret_bound` is worth, as in `summary`."""
        arrays = self.arrays[agent]
        if not np.isfinite(arrays.get(FINAL_BOUND, math.nan)).all():
            return "none"
        if not self.notes["linear"] or VOID not in arrays or "forgetting" in self.settings["agents"][agent]:
            return "diagnostic"
        return "void" if arrays[VOID].any() else "guarantee"

    def failure(self, agent: str) -> str:
        """Why the first of the agent's runs to fail did so. Empty if none did."""
        return str(next(filter(None, self.by_run(agent, FAILURE)), ""))

    def by_run(self, agent: str, name: str) -> np.ndarray:
        """What was kept of each run under this name. It is empty if nothing was kept."""
        return self.arrays[agent].get(name, np.empty(0))

    def audit_holds(self, agent: str) -> bool:
        """Whether the agent was audited, on assumptions that are declared and that no run refuted."""
        return not np.any(self.arrays[agent].get(AUDIT_DOUBT, True))

    def recorded(self, metric: str) -> str:
        """The metric's name, checked."""
        return metric if metric in self.metrics else checks.one_of("recorded metric", metric, self.metrics)

    def _summary_row(self, agent: str) -> dict[str, Any]:
        arrays = self.arrays[agent]
        failed = np.count_nonzero(self.by_run(agent, FAILURE))
        mean, se = mean_and_se(arrays["regret"][:, -1])
        theorems = [metric for metric in self.metrics if metric in ("theorem1", "theorem1_oracle")]
        row = {
            "problem": self.problem,
            "agent": agent,
            "runs": self.settings["runs"],
            "regret_mean": mean,
            "regret_se": se,
            "oful_fraction": math.nan if failed else np.mean(arrays.get("oful", math.nan)),
            "regret_bound": np.mean(arrays.get(FINAL_BOUND, math.nan)),
            "trivial_bound": self.settings["horizon"] * arrays[LARGEST_GAP].mean(),
            "bound_kind": self.bound_kind(agent),
            **{f"{name}_bound": arrays[name][:, -1].mean() if name in arrays else math.nan for name in theorems},
            **{name: arrays[name].mean() for name in AUDIT if name in arrays},
        }
        if any(INVALID_SHARE in others for others in self.arrays.values()):
            row[INVALID_SHARE] = np.mean(arrays.get(INVALID_SHARE, math.nan))
        for name in self.measures:
            row[f"{name}_mean"], row[f"{name}_se"] = mean_and_se(self.finals(name)[agent])
        return row | ({"failed": failed} if any(map(self.failure, self.agents)) else {})


def store(all_results: Iterable[RunTable], path: Path) -> None:
    """Write the runs of these results into one folder, unless that holds others."""
    by_name = {results.problem: results for results in all_results}
    with Folder.opened_alone(path) as folder:
        folder.claim({name: {"settings": one.settings, "notes": one.notes} for name, one in by_name.items()})
    for name, results in by_name.items():
        folder.store(name, results.arrays)


def load_table(path: Path, problem: str | None) -> RunTable:
    """The whole runs of one problem in a folder. It need not be named if it is the only one."""
    opened = Folder(path)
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
    return RunTable(problem, entry["settings"], entry["notes"], collector.arrays)


def place_of(run: int, round_number: int, runs: int = 1) -> str:
    """Where a failure happened, in words."""
    which = f"run {run}" if runs == 1 else f"runs {run} to {run + runs - 1}, which were one batch"
    return f"{which}, round {round_number}" if round_number > 0 else f"{which}, before its first round"


def mean_and_se(runs: np.ndarray) -> tuple[Any, Any]:
    """The mean over the first axis, and its standard error. That is NaN for a single run."""
    mean = runs.mean(axis=0)
    if len(runs) == 1:
        return mean, mean * math.nan
    with np.errstate(invalid="ignore"):  # An infinite bound has no spread.
        return mean, runs.std(axis=0, ddof=1) / math.sqrt(len(runs))
