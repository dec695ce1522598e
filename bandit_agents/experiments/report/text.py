"""Names and numbers as people read them. A name from the user's data must stay text wherever it is shown."""

import math
from typing import NamedTuple

from bandit_agents.experiments.results import Results

BOUND_NOTES = {
    "diagnostic": "The rewards are not known to be linear, so the bound is a diagnostic, not a guarantee.",
    "void": "A void bound promises nothing: the agent was told an S or an R that is too small, or θ* changed.",
}
THEOREM_HEADINGS = {"theorem1_bound": "Theorem 1", "theorem1_oracle_bound": "Theorem 1, oracle"}


class DisplayTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_text(text: str) -> str:
    """Quote what a spreadsheet would run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def figure(value: float, digits: int = 0) -> str:
    return "–" if math.isnan(value) else "∞" if math.isinf(value) else f"{value:,.{digits}f}"


def display_table(results: Results) -> DisplayTable:
    """The summary as the terminal and the report show it."""
    summary = results.summary()
    theorems = [column for column in THEOREM_HEADINGS if column in summary]
    rows = []
    for row in summary.to_dict("records"):
        caveat = f" ({row['bound_kind']})" if row["bound_kind"] in BOUND_NOTES else ""
        rows.append(
            [
                printable(row["agent"]),
                f"{figure(row['regret_mean'], 1)} ± {figure(row['regret_se'], 1)}",
                "–" if math.isnan(row["oful_fraction"]) else f"{row['oful_fraction']:.1%}",
                *(figure(row[column]) + caveat for column in ("regret_bound", *theorems)),
                figure(row["trivial_bound"]),
            ]
        )
    headings = ["Agent", "Regret ± SE", "OFUL actions", "Regret bound", *map(THEOREM_HEADINGS.__getitem__, theorems)]
    notes = [note for kind, note in BOUND_NOTES.items() if (summary["bound_kind"] == kind).any()]
    if (summary["regret_bound"] >= summary["trivial_bound"]).any():
        notes.append("A bound above the trivial one, the horizon times the largest gap, says nothing.")
    return DisplayTable([*headings, "Trivial bound"], rows, notes)
