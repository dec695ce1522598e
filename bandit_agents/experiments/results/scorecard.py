"""How agents did on a suite, against the best of the reference agents on each problem."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents import reporter
from bandit_agents.experiments.plan.suite import FIRST_SUITE, NEWEST_CORE, load_suite
from bandit_agents.experiments.results.intervals import LogScore, ratio_interval
from bandit_agents.experiments.results.records import Published, Record, published
from bandit_agents.experiments.results.results import mean_and_se
from bandit_common.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

ENOUGH_RUNS = 100  # With these, even an erratic agent gets no warning.
SUMMARY = ["agent", "score", "lower", "upper", "worst"]
BY_PROBLEM = ["agent", "problem", "tag", "regret", "reference", "score"]


class Scorecard:
    """A score of 100 on a problem is as good as the best reference agent there, and 50 is about twice its regret.

    Attributes:
        suite: the suite's name.
        agents: the agents' labels.
        rivals: those of them that are built-in agents, played only for comparison.
        failures: for each agent that could not play some problems, the reason for each.

    >>> from bandit_agents import score
    >>> score().summary().columns.tolist()
    ['agent', 'score', 'lower', 'upper', 'worst']
    """

    suite = FIRST_SUITE
    rivals: Sequence[str] = ()

    def __init__(
        self,
        records: Mapping[str, Record],
        problems: Sequence[str],
        suite: str = FIRST_SUITE,
        rivals: Sequence[str] = (),
    ) -> None:
        self.records = dict(records)
        self.problem_names = list(problems)
        self.suite = suite
        self.agents = list(records)
        self.rivals = list(rivals)
        failures = {
            agent: {name: record.failures[name] for name in problems if name in record.failures}
            for agent, record in records.items()
        }
        self.failures = {agent: reasons for agent, reasons in failures.items() if reasons}

    @property
    def published(self) -> Published:
        """The suite's references, and the built-in agents' figures."""
        return published(self.suite)

    @property
    def warnings(self) -> dict[str, str]:
        """For each agent whose interval cannot be trusted, the reason."""
        found = {}
        for agent in self.agents:
            runs = self.records[agent].notes["runs"]
            if runs == 1:
                found[agent] = f"{agent} needs more runs: one gives no interval."
            elif runs < ENOUGH_RUNS and self._log_score(agent).is_erratic:
                found[agent] = (
                    f"{agent} needs more runs. It gets stuck in some runs and not in others, so a few may hold most of "
                    f"its regret, and {runs} can miss them. Play {ENOUGH_RUNS} before you trust its interval."
                )
        return found

    @property
    def tracebacks(self) -> dict[str, str]:
        """For each agent whose own code raised an error, the traceback of the first."""
        traces = {agent: filter(None, record.tracebacks.values()) for agent, record in self.records.items()}
        firsts = {agent: next(found, "") for agent, found in traces.items()}
        return {agent: trace for agent, trace in firsts.items() if trace}

    def summary(self, details: bool | None = None) -> pd.DataFrame:
        """A row an agent: the geometric mean of its scores, a 95% interval for that, and its `worst` score.

        An agent that could not play every problem has none of them.

        Args:
            details: add the score's standard error `se`, the `microseconds` that a decision and its update take, as a
                mean over the problems, and `needs_more_runs`. They are there by default, except on `core-v1`.
        """
        import pandas as pd

        warned = self.warnings
        rows = []
        for agent in self.agents:
            log_score = self._log_score(agent)
            score = math.exp(log_score.value)
            worst = np.min([self._row(agent, name)["score"] for name in self.problem_names])
            time = np.mean([self._microseconds(agent, name) for name in self.problem_names])
            error = score * log_score.standard_error
            rows.append((agent, score, *log_score.interval(), worst, error, time, agent in warned))
        table = pd.DataFrame(rows, columns=[*SUMMARY, "se", "microseconds", "needs_more_runs"])
        return table if self._wants(details) else table[SUMMARY]

    def problems(self, details: bool | None = None) -> pd.DataFrame:
        """A row an agent and a problem, with its mean `regret`, the best reference agent's, and the score.

        Args:
            details: add `regret_se`, `score_se`, `microseconds`, and the `rival` that gave the reference. They are
                there by default, except on `core-v1`.
        """
        import pandas as pd

        table = pd.DataFrame([self._row(agent, name) for agent in self.agents for name in self.problem_names])
        return table if self._wants(details) else table[BY_PROBLEM]

    def differences(self) -> pd.DataFrame:
        """A row an ordered pair: the `agent`'s score over the `rival`'s as a `ratio`, with a 95% interval.

        The agent is surely better where `lower` is above 1. Agents that had the same seeds are compared run by run.
        """
        import pandas as pd

        log_scores = {agent: self._log_score(agent) for agent in self.agents}
        seeds = {agent: (record.notes.get("seed"), record.notes["runs"]) for agent, record in self.records.items()}
        rows = []
        for agent, rival in itertools.permutations(self.agents, 2):
            own, other = log_scores[agent], log_scores[rival]
            interval = ratio_interval(own, other, is_paired=seeds[agent] == seeds[rival])
            rows.append((agent, rival, math.exp(own.value - other.value), *interval))
        return pd.DataFrame(rows, columns=["agent", "rival", "ratio", "lower", "upper"])

    def tags(self) -> pd.DataFrame:
        """The score on each tag's problems, with a row an agent."""
        scores = self.problems().groupby(["agent", "tag"], sort=False)["score"].agg(geometric_mean)
        return scores.unstack(sort=False)

    def beside_published(self) -> Scorecard:
        """This scorecard, with the built-in agents' published figures before its own.

        A label that is taken gets "(published)".
        """
        shipped = {
            f"{label} (published)" if label in self.records else label: record
            for label, record in self.published.records.items()
            if self.records.get(label) is not record
        }
        return Scorecard(shipped | self.records, self.problem_names, self.suite, self.rivals)

    def plot(self) -> Figure:
        """A Matplotlib figure of the scores, overall and by tag, beside the rivals' or the published ones."""
        return reporter.load().plot_scores(self)

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, the figures as PNG and PDF, and the tables as CSV, Markdown and LaTeX."""
        reporter.load().write_scores(Path(folder), self)

    def remarks(self) -> list[str]:
        """What a reader must know besides the figures."""
        outdated = (
            f"{FIRST_SUITE} has weak references, and problems that can be gamed. For a result to report, "
            f"use {NEWEST_CORE} (--suite {NEWEST_CORE})."
        )
        return [*self.warnings.values(), *([outdated] if self.suite == FIRST_SUITE else [])]

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(index=False, float_format="{:.1f}".format), *self.remarks()])

    def _wants(self, details: bool | None) -> bool:
        return self.suite != FIRST_SUITE if details is None else details

    def _regrets(self, agent: str, problem: str) -> np.ndarray:
        record = self.records[agent]
        return record.regrets.get(problem, np.full(record.notes["runs"], math.nan))

    def _microseconds(self, agent: str, problem: str) -> float:
        return 1e6 * self.records[agent].seconds.get(problem, math.nan)

    def _row(self, agent: str, problem: str) -> dict[str, Any]:
        regret, error = mean_and_se(self._regrets(agent, problem))
        score = self.published.score(problem, regret)
        return {
            "agent": agent,
            "problem": problem,
            "tag": load_suite(self.suite).problems[problem].tag,
            "regret": regret,
            "reference": self.published.reference(problem),
            "score": score,
            "regret_se": error,
            "score_se": score * error / (regret + self.published.floor(problem)),
            "microseconds": self._microseconds(agent, problem),
            "rival": self.published.winners[problem],
        }

    def _log_score(self, agent: str) -> LogScore:
        names, figures = self.problem_names, self.published
        regrets = np.column_stack([self._regrets(agent, name) for name in names])
        scales = [np.array(list(map(part, names))) for part in (figures.reference, figures.floor, figures.random)]
        return LogScore.of(regrets, *scales)


def geometric_mean(scores: Any) -> Any:
    return np.exp(np.log(np.asarray(scores)).mean(axis=-1))
