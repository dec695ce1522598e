"""An experiment's summary, as the terminal and the page show it."""

import math

from bandit_agents.experiments.results import Results
from bandit_agents.reports.text import DisplayTable, figure
from bandit_common.quoting import printable

BOUND_NOTES = {
    "diagnostic": "A diagnostic bound is no guarantee: the rewards are not known to be linear with one fixed θ*, "
    "or the agent forgets.",
    "void": "A void bound promises nothing: the agent was told an S or an R that is too small, or θ* changed.",
}
BOUND_HEADINGS = {
    "regret_bound": "Regret bound",
    "theorem1_bound": "Theorem 1",
    "theorem1_oracle_bound": "Theorem 1, oracle",
    "trivial_bound": "Trivial bound",
}
AUDIT_NOTE = "The audit bounds each run's regret from its log alone, with probability 99.9%. These are the mean ends."


def display_table(results: Results) -> DisplayTable:
    """The summary as the terminal and the report show it. On a table, the audit takes the diagnostic bound's place."""
    summary = results.summary()
    is_audited = "audit_upper" in summary
    is_replaced = is_audited and results.settings["data_sha256"] and not results.settings.get("audit")
    bounds = [
        column for column in BOUND_HEADINGS if column in summary and not (is_replaced and "theorem" not in column)
    ]
    rows = []
    for row in summary.to_dict("records"):
        cells = [printable(row["agent"]), f"{figure(row['regret_mean'], 1)} ± {figure(row['regret_se'], 1)}"]
        if is_audited:
            doubt = "" if results.audit_holds(row["agent"]) else " (diagnostic)"
            cells.append(f"{figure(row['audit_lower'])}–{figure(row['audit_upper'])}{doubt}")
        cells.append("–" if math.isnan(row["oful_fraction"]) else f"{row['oful_fraction']:.1%}")
        caveat = f" ({row['bound_kind']})" if row["bound_kind"] in BOUND_NOTES else ""
        for column in bounds:
            cells.append(figure(row[column]) + ("" if column == "trivial_bound" else caveat))
        rows.append(cells)
    notes = [AUDIT_NOTE] if is_audited else []
    if is_audited and not all(map(results.audit_holds, results.agents)):
        notes.append(
            "A diagnostic audit rests on assumptions that are not known to hold here, or that the data refute."
        )
    notes += [note for kind, note in BOUND_NOTES.items() if bounds and (summary["bound_kind"] == kind).any()]
    if not is_replaced and (summary["regret_bound"] >= summary["trivial_bound"]).any():
        notes.append("A bound above the trivial one, the horizon times the largest gap, says nothing.")
    headings = [
        "Agent",
        "Regret ± SE",
        *(["Audit"] if is_audited else []),
        "OFUL actions",
        *map(BOUND_HEADINGS.__getitem__, bounds),
    ]
    return DisplayTable(headings, rows, notes)
