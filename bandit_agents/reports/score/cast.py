"""Which agents a report shows, and in what order."""

from typing import NamedTuple

import pandas as pd

from bandit_agents.experiments.results.scorecard import Scorecard


class Cast(NamedTuple):
    card: Scorecard  # With the rivals, or else with all the published agents.
    summary: pd.DataFrame  # Indexed by agent, best first. Those with no overall score come last.
    problems: pd.DataFrame  # Indexed by agent and problem.
    own: list[str]  # The agents that were scored for this report, best first.

    @classmethod
    def of(cls, card: Scorecard) -> "Cast":
        whole = card if card.rivals else card.beside_published()
        shipped = card.published.records
        # With its defaults, POFUL is Greedy.
        records = {agent: record for agent, record in whole.records.items() if record is not shipped.get("POFUL")}
        whole = Scorecard(records, card.problem_names, card.suite, card.rivals)
        summary = whole.summary(details=True).set_index("agent").sort_values("score", ascending=False, kind="stable")
        played = [agent for agent, record in card.records.items() if record is not shipped.get(agent)]
        own = [agent for agent in summary.index if agent in played and agent not in card.rivals]
        return cls(whole, summary, whole.problems(details=True).set_index(["agent", "problem"]), own)

    @property
    def ranked(self) -> list[str]:
        return list(self.summary.index)

    def featured(self, others: int) -> list[str]:
        """The agents that were scored, then every chosen rival, or else this many of the best published agents."""
        rest = [agent for agent in self.ranked if agent not in self.own]
        return self.own + (rest if self.card.rivals else rest[:others])

    def is_published(self, agent: str) -> bool:
        return any(self.card.records[agent] is record for record in self.card.published.records.values())
