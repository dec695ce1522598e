"""Agents beside the figures that others have printed for the same problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bandit_agents.experiments.plan.suite_parts import Suite
from bandit_agents.experiments.results.records import Record
from bandit_agents.experiments.results.results import mean_and_se

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ["problem", "agent", "source", "regret", "regret_se", "reward", "knew_horizon", "knew_prior"]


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
    return pd.DataFrame(rows, columns=COLUMNS)


def remarks_on_print(suite: Suite, names: Sequence[str], records: Mapping[str, Record]) -> list[str]:
    """A remark for each source whose figures rest on far more runs than some agent's."""
    fewest = min((record.notes["runs"] for record in records.values()), default=math.inf)
    used = dict.fromkeys(suite.problems[name].source for name in names if suite.problems[name].printed)
    return [
        f"The figures of {source.cite} are means of {source.runs:,} runs. With {fewest:,}, those beside them are rough."
        for source in map(suite.sources.__getitem__, used)
        if source.runs and source.runs > 5 * fewest
    ]
