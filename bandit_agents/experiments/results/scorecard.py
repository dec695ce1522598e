"""How agents did on a suite, against the best of the reference agents on each problem."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.experiments.plan.suite_parts import Suite
from bandit_agents.experiments.results.intervals import DrawnLogScore, LogScore
from bandit_agents.experiments.results.records import Published, Record, published
from bandit_agents.experiments.results.table import mean_and_se

if TYPE_CHECKING:
    import pandas as pd

ENOUGH_RUNS = 100  # With these, even an erratic agent gets no warning.
SUMMARY = ["agent", "score", "lower", "upper", "worst", "se", "microseconds", "needs_more_runs"]
IN_PRINT = ["problem", "agent", "source", "regret", "regret_se", "reward", "knew_horizon", "knew_prior"]


class Scores:
    """Each agent's final regrets on a suite, as scores."""

    def __init__(
        self,
        records: Mapping[str, Record],
        problems: Sequence[str],
        suite: Suite,
        rivals: Sequence[str] = (),
        yardstick: Published | None = None,
    ) -> None:
        self.problem_names = list(problems)
        self.suite = suite.name
        self.definition = suite
        self.rivals = list(rivals)
        self._yardstick = yardstick  # The references, if they were played with these agents.
        self._hold(records)

    @property
    def yardstick(self) -> Published:
        """The references that the agents of this scorecard were measured against."""
        return self._yardstick or published(self.suite)

    @property
    def published(self) -> Published:
        """The suite's shipped references, and the built-in agents' figures. A suite of your own has no such figures."""
        return published(self.suite) if self.definition.is_built_in else self.yardstick._replace(records={})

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

    def summary(self) -> pd.DataFrame:
        """A row an agent: the geometric mean of its scores, a 95% interval for that, and its `worst` score.

        An agent that could not play every problem has none of them. The row also has the score's standard error `se`,
        the `microseconds` that a decision and its update take, as a mean over the problems, and `needs_more_runs`.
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
        return pd.DataFrame(rows, columns=SUMMARY)

    def problems(self) -> pd.DataFrame:
        """A row an agent and a problem, with its mean `regret`, the best reference agent's, and the score.

        The row also has `regret_se`, `score_se`, `microseconds`, and the `rival` that gave the reference.
        """
        return self.by_name()

    def by_name(self) -> pd.DataFrame:
        """As `problems`, but in a suite that draws its problems, those of one kind share a row."""
        import pandas as pd

        return pd.DataFrame([self._row(agent, name) for agent in self.agents for name in self.problem_names])

    def in_print(self) -> pd.DataFrame:
        """Each figure that a source printed for these problems, and each agent's beside it.

        The columns are `problem`, `agent`, `source`, `regret`, `regret_se`, `reward`, `knew_horizon` and `knew_prior`.
        The source is empty for the agents that were played. Only `published-v1` has such figures built in.
        """
        return beside_printed(self.definition, self.problem_names, self.records)

    def differences(self) -> pd.DataFrame:
        """A row an ordered pair: the `agent`'s score over the `rival`'s as a `ratio`, with a 95% interval.

        The agent is surely better where `lower` is above 1. Agents that had the same seeds are compared run by run.
        """
        import pandas as pd

        log_scores: dict[str, Any] = {agent: self._log_score(agent) for agent in self.agents}
        seeds = {agent: (record.notes.get("seed"), record.notes["runs"]) for agent, record in self.records.items()}
        rows = []
        for agent, rival in itertools.permutations(self.agents, 2):
            own, other = log_scores[agent], log_scores[rival]
            interval = own.ratio_interval(other, is_paired=seeds[agent] == seeds[rival])
            rows.append((agent, rival, math.exp(own.value - other.value), *interval))
        return pd.DataFrame(rows, columns=["agent", "rival", "ratio", "lower", "upper"])

    def tags(self) -> pd.DataFrame:
        """The score on each tag's problems, with a row an agent."""
        scores = self.by_name().groupby(["agent", "tag"], sort=False)["score"].agg(geometric_mean)
        return scores.unstack(sort=False)

    def beside_published(self) -> Self:
        """This scorecard, with the built-in agents' published figures before its own.

        A label that is taken gets "(published)".
        """
        shipped = {
            f"{label} (published)" if label in self.records else label: record
            for label, record in self.published.records.items()
            if self.records.get(label) is not record
        }
        return self.with_records(shipped | self.records)

    def with_records(self, records: Mapping[str, Record]) -> Self:
        """The same problems and references, for other agents."""
        other = copy.copy(self)
        other._hold(records)  # noqa: SLF001
        return other

    def remarks(self) -> list[str]:
        """What a reader must know besides the figures."""
        found = [*self.warnings.values(), *remarks_on_print(self.definition, self.problem_names, self.records)]
        seeds = [record.notes.get("seed", math.inf) for record in self.records.values()]
        if min(seeds, default=math.inf) < (tuning_seeds := self.definition.tuning_seeds):
            found.append(f"Seeds below {tuning_seeds:,} are for tuning. For a result to report, use another seed.")
        return found

    def _hold(self, records: Mapping[str, Record]) -> None:
        self.records = dict(records)
        self.agents = list(records)
        failures = {
            agent: {name: record.failures[name] for name in self.problem_names if name in record.failures}
            for agent, record in records.items()
        }
        self.failures = {agent: reasons for agent, reasons in failures.items() if reasons}

    def _regrets(self, agent: str, problem: str) -> np.ndarray:
        record = self.records[agent]
        return record.regrets.get(problem, np.full(record.notes["runs"], math.nan))

    def _microseconds(self, agent: str, problem: str) -> float:
        return 1e6 * self.records[agent].seconds.get(problem, math.nan)

    def _row(self, agent: str, problem: str) -> dict[str, Any]:
        regret, error = mean_and_se(self._regrets(agent, problem))
        score = self.yardstick.score(problem, regret)
        score_error = score * error / (regret + self.yardstick.floor(problem))
        return self._named(agent, problem, (regret, error), self.yardstick.reference(problem), (score, score_error))

    def _named(
        self, agent: str, problem: str, regret: tuple[float, float], reference: float, score: tuple[float, float]
    ) -> dict[str, Any]:
        """The regret and the score each come with their standard error."""
        return {
            "agent": agent,
            "problem": problem,
            "tag": self.definition.problems[problem].tag,
            "regret": regret[0],
            "reference": reference,
            "score": score[0],
            "regret_se": regret[1],
            "score_se": score[1],
            "microseconds": self._microseconds(agent, problem),
            "rival": self.yardstick.winners[problem],
        }

    def _log_score(self, agent: str) -> LogScore | DrawnLogScore:
        names, figures = self.problem_names, self.yardstick
        regrets = np.column_stack([self._regrets(agent, name) for name in names])
        scales = [np.array(list(map(part, names))) for part in (figures.reference, figures.floor, figures.random)]
        return LogScore.of(regrets, *scales)


def geometric_mean(scores: ArrayLike) -> Any:
    return np.exp(np.log(np.asarray(scores)).mean(axis=-1))


def beside_printed(suite: Suite, names: Sequence[str], records: Mapping[str, Record]) -> pd.DataFrame:
    import pandas as pd

    rows: list[tuple[Any, ...]] = []
    for problem in (suite.problems[name] for name in names if suite.problems[name].printed):
        source = suite.sources[problem.source]
        best_total = math.nan if problem.best_total is None else problem.best_total
        for agent, regret in problem.printed_regrets.items():
            knew = agent in source.knew_horizon, agent in source.knew_prior
            rows.append((problem.name, agent, source.cite, regret, math.nan, best_total - regret, *knew))
        for agent, record in records.items():
            regret, error = mean_and_se(record.regrets.get(problem.name, np.full(1, math.nan)))
            knew = record.notes["knew_horizon"], record.notes["knew_prior"]
            rows.append((problem.name, agent, "", regret, error, best_total - regret, *knew))
    return pd.DataFrame(rows, columns=IN_PRINT)


def remarks_on_print(suite: Suite, names: Sequence[str], records: Mapping[str, Record]) -> list[str]:
    """A remark for each source whose figures rest on far more runs than some agent's."""
    fewest = min((record.notes["runs"] for record in records.values()), default=math.inf)
    used = dict.fromkeys(suite.problems[name].source for name in names if suite.problems[name].printed)
    return [
        f"The figures of {source.cite} are means of {source.runs:,} runs. With {fewest:,}, those beside them are rough."
        for source in map(suite.sources.__getitem__, used)
        if source.runs and source.runs > 5 * fewest
    ]
