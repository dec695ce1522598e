"""Scored agents beside the figures in print, with a table for each source."""

from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.reports.text import DisplayTable, figure
from bandit_common.display import printable

KNEW = {(True, True): "both", (True, False): "horizon", (False, True): "prior", (False, False): "neither"}
KNEW_NOTE = "An agent knew the horizon or the prior if it was told it, or was tuned or trained for it."


def display_in_print(card: Scores) -> list[DisplayTable]:
    """Each has a row an agent and a column a problem. Its figures are in the source's own measure."""
    whole = card.in_print()
    problems = card.definition.problems
    tables = []
    for key, own in whole.groupby([problems[name].source for name in whole["problem"]], sort=False):
        names = list(dict.fromkeys(own["problem"]))
        measure = "reward" if own["reward"][own["source"] != ""].notna().all() else "regret"
        rows = []
        for (agent, source), figures in own.groupby(["agent", "source"], sort=False):
            values = figures.set_index("problem")[measure].reindex(names)
            knew = KNEW[tuple(figures[["knew_horizon", "knew_prior"]].iloc[0])]
            label = printable(agent if source else f"{agent} (here)")
            rows.append((not source, [label, knew, *(figure(value, 1) for value in values)]))
        cite = printable(card.definition.sources[key].cite)
        what = "the total reward, so more is better" if measure == "reward" else "the regret, so less is better"
        errors = own["regret_se"].dropna()
        noise = f" Standard errors here are {errors.min():.2g} to {errors.max():.2g}." if len(errors) else ""
        headings = [cite, "Knew", *(name.removeprefix(f"{key}-") for name in names)]
        ordered = [cells for _, cells in sorted(rows, key=lambda row: row[0])]
        tables.append(DisplayTable(headings, ordered, [f"Each figure is {what}.{noise}", KNEW_NOTE]))
    return tables


def printed_text(card: Scores) -> str:
    import pandas as pd

    tables = display_in_print(card)
    texts = [pd.DataFrame(table.rows, columns=table.headings).to_string(index=False) for table in tables]
    return "".join(f"\n{text}\n{' '.join(table.notes)}\n" for text, table in zip(texts, tables, strict=True))
