"""The scorecard of a suite that draws its problems."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents.experiments.results.intervals import DrawnLogScore, score_of
from bandit_agents.experiments.results.records import Published
from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.experiments.results.table import mean_and_se
from bandit_common.redaction import redacted

if TYPE_CHECKING:
    import pandas as pd


class DrawnScores(Scores):
    """Each of its `problem_names` is a kind. A drawn problem has few runs, and a reference that played the same."""

    @property
    def warnings(self) -> dict[str, str]:
        has_one = [agent for agent in self.agents if min(map(len, self._log_score(agent).kinds)) == 1]
        return {agent: f"{agent} needs more runs: one problem of a kind gives no interval." for agent in has_one}

    def problems(self) -> pd.DataFrame:
        """A row an agent and a drawn problem, with what `evaluate` needs to play that problem again."""
        import pandas as pd

        rows = []
        trials: dict[tuple[str, int, int], Any] = {}  # The published agents share theirs.
        for agent, record in self.records.items():
            for kind in self.problem_names:
                key = kind, record.notes["runs"], record.notes["seed"]
                trials[key] = trials.get(key) or self.definition.problems[kind].trials(*key[1:])
                references = self._yardstick_of(agent).references.regrets[kind]
                figures = zip(self._regrets(agent, kind), references, self.scores(agent, kind), strict=True)
                for (problem, runs, seed), own in zip(trials[key], figures, strict=True):
                    settings = problem.env, problem.horizon, problem.feedback_every, runs, seed
                    arguments = json.dumps(redacted(problem.arguments), default=str)
                    rows.append((agent, problem.name, problem.tag, *own, *settings, arguments))
        columns = ["agent", "problem", "tag", "regret", "reference", "score"]
        columns += ["env", "horizon", "feedback_every", "runs", "seed", "arguments"]
        return pd.DataFrame(rows, columns=columns)

    def scores(self, agent: str, kind: str) -> np.ndarray:
        """The agent's score on each drawn problem of this kind."""
        yardstick = self._yardstick_of(agent)
        floors = np.array(yardstick.references.notes["floors"][kind])
        return score_of(self._regrets(agent, kind), yardstick.references.regrets[kind], floors)

    def _yardstick_of(self, agent: str) -> Published:
        """The published agents had a draw of their own."""
        is_published = any(self.records[agent].notes == record.notes for record in self.published.records.values())
        return self.published if is_published else self.yardstick

    def _regrets(self, agent: str, problem: str) -> np.ndarray:
        record = self.records[agent]
        count = record.notes["runs"] * self.definition.problems[problem].draws
        return record.regrets.get(problem, np.full(count, math.nan))

    def _row(self, agent: str, problem: str) -> dict[str, Any]:
        regret, error = mean_and_se(self._regrets(agent, problem))
        log_score = DrawnLogScore([np.log(self.scores(agent, problem))])
        score = math.exp(log_score.value)
        reference = self._yardstick_of(agent).reference(problem)
        return self._named(agent, problem, (regret, error), reference, (score, score * log_score.standard_error))

    def _log_score(self, agent: str) -> DrawnLogScore:
        return DrawnLogScore([np.log(self.scores(agent, kind)) for kind in self.problem_names])
