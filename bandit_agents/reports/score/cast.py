"""Which agents a report shows, and in what order."""

from typing import NamedTuple

import pandas as pd

from bandit_agents.experiments.results.scorecard import Scores


class Cast(NamedTuple):
    card: Scores  # With the rivals, or else with all the published agents.
    summary: pd.DataFrame  # Indexed by agent, best first. Those with no overall score come last.
    problems: pd.DataFrame  # Indexed by agent and problem.
    own: list[str]  # The agents that were scored for this report, best first.

    @classmethod
    def of(cls, card: Scores) -> "Cast":
        whole = card if card.rivals else card.beside_published()
        shipped = card.published.records
        summary = whole.summary().set_index("agent").sort_values("score", ascending=False, kind="stable")
        played = [agent for agent, record in card.records.items() if record is not shipped.get(agent)]
        own = [agent for agent in summary.index if agent in played and agent not in card.rivals]
        return cls(whole, summary, whole.by_name().set_index(["agent", "problem"]), own)

    @property
    def ranked(self) -> list[str]:
        return list(self.summary.index)

    @property
    def reference(self) -> str:
        """What a score of 100 stands for."""
        suite = self.card.definition
        if suite.is_drawn:
            return "the reference of its kind"
        return "the best figure in print" if suite.sources else "the best rival there"

    @property
    def played(self) -> str:
        """Which problems were played."""
        names, suite = self.card.problem_names, self.card.definition
        if suite.is_drawn:
            runs = self.card.records[(self.own or self.ranked)[0]].notes["runs"]
            return f"{runs * sum(suite.problems[name].draws for name in names):,} drawn problems"
        return f"{len(names)} problems" if len(names) > 1 else names[0]

    def featured(self, others: int) -> list[str]:
        """The agents that were scored, then every chosen rival, or else this many of the best published agents."""
        rest = [agent for agent in self.ranked if agent not in self.own]
        return self.own + (rest if self.card.rivals else rest[:others])

    def is_published(self, agent: str) -> bool:
        return any(self.card.records[agent] is record for record in self.card.published.records.values())
