"""How agents did on the suite, against the best of the reference agents on each problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bandit_agents import reporter
from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.results.records import PUBLISHED, Record, read_records
from bandit_common.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FLOOR_SHARE = 0.01  # Of Random's regret. It keeps a ratio of two tiny regrets from deciding a score.
RESAMPLES, LEVEL = 2000, 0.95


class Reference(NamedTuple):
    """The best of the reference agents on a problem, and its mean regret there."""

    agent: str
    regret: float


class Scorecard:
    """A score of 100 on a problem is as good as the best reference agent there, and 50 is about twice its regret.

    Attributes:
        agents: the agents' labels.
        failures: for each agent that could not play some problems, the reason for each.

    >>> from bandit_agents import score
    >>> score().summary().columns.tolist()
    ['agent', 'score', 'lower', 'upper', 'worst']
    """

    def __init__(self, records: Mapping[str, Record], problems: Sequence[str]) -> None:
        self.records = dict(records)
        self.problem_names = list(problems)
        self.agents = list(records)
        failures = {
            agent: {name: record.failures[name] for name in problems if name in record.failures}
            for agent, record in records.items()
        }
        self.failures = {agent: reasons for agent, reasons in failures.items() if reasons}

    def summary(self) -> pd.DataFrame:
        """A row an agent: the geometric mean of its scores, a 95% interval for that, and its `worst` score.

        An agent that could not play every problem has none of them.
        """
        import pandas as pd

        rows = []
        for agent in self.agents:
            scores = self._scores(agent)
            rows.append((agent, geometric_mean(scores), *self._interval(agent), scores.min()))
        return pd.DataFrame(rows, columns=["agent", "score", "lower", "upper", "worst"])

    def problems(self) -> pd.DataFrame:
        """A row an agent and a problem, with its mean `regret`, the best reference agent's, and the score."""
        import pandas as pd

        rows = [
            (agent, name, suite.PROBLEMS[name].tag, self._regrets(agent, name).mean(), reference(name).regret, score)
            for agent in self.agents
            for name, score in zip(self.problem_names, self._scores(agent), strict=True)
        ]
        return pd.DataFrame(rows, columns=["agent", "problem", "tag", "regret", "reference", "score"])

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
            for label, record in published().records.items()
            if self.records.get(label) is not record
        }
        return Scorecard(shipped | self.records, self.problem_names)

    def plot(self) -> Figure:
        """A Matplotlib figure of the scores, overall and by tag, beside the built-in agents' published ones."""
        return reporter.load().plot_scores(self)

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, the figures, `summary.csv`, `problems.csv`, and `scores` as CSV, Markdown and LaTeX."""
        reporter.load().write_scores(Path(folder), self)

    def __repr__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.1f}".format)

    def _regrets(self, agent: str, problem: str) -> np.ndarray:
        record = self.records[agent]
        return record.regrets.get(problem, np.full(record.notes["runs"], math.nan))

    def _scores(self, agent: str, runs: Any = slice(None)) -> np.ndarray:
        """The agent's scores on these runs, with the problems along the last axis."""
        scores = [score_on(name, self._regrets(agent, name)[runs].mean(axis=-1)) for name in self.problem_names]
        return np.stack(scores, axis=-1)

    def _interval(self, agent: str) -> tuple[float, float]:
        """A run has one seed on every problem, and several share their rounds. So it is resampled on all at once."""
        runs = self.records[agent].notes["runs"]
        if runs == 1:
            return math.nan, math.nan
        generator = np.random.default_rng(0)
        batches = (generator.integers(runs, size=(100, runs)) for _ in range(RESAMPLES // 100))
        scores = np.concatenate([geometric_mean(self._scores(agent, batch)) for batch in batches])
        lower, upper = np.quantile(scores, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
        return lower, upper


def overall(card: Scorecard) -> pd.Series:
    """Each agent's score, without the cost of its interval."""
    return card.problems().groupby("agent", sort=False)["score"].agg(geometric_mean)


def geometric_mean(scores: Any) -> Any:
    return np.exp(np.log(np.asarray(scores)).mean(axis=-1))


def score_on(problem: str, regret: Any) -> Any:
    return 100 * (reference(problem).regret + floor(problem)) / (regret + floor(problem))


@cache
def floor(problem: str) -> float:
    """The regret that is added to both sides of a score's ratio."""
    return FLOOR_SHARE * float(published().records["Random"].regrets[problem].mean())


@cache
def reference(problem: str) -> Reference:
    played = {label: published().records[label].regrets.get(problem) for label in suite.RIVALS}
    means = {label: float(regrets.mean()) for label, regrets in played.items() if regrets is not None}
    best = min(means, key=lambda label: means[label])
    return Reference(best, means[best])


@cache
def published() -> Scorecard:
    return Scorecard(read_records(PUBLISHED), list(suite.PROBLEMS))
