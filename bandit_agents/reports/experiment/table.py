"""An experiment's summary, as the terminal and the page show it."""

import math
from typing import TYPE_CHECKING

from bandit_agents.experiments.plan.metrics import INVALID_SHARE
from bandit_agents.experiments.results.table import RunTable, place_of
from bandit_agents.reports.markup import latex
from bandit_agents.reports.text import DisplayTable, digits_for, figure, interval_of, measured, plain
from bandit_common.display import printable

if TYPE_CHECKING:
    import pandas as pd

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


def display_table(results: RunTable) -> DisplayTable:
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
        cells += [measured(results.finals(name)[row["agent"]]) for name in results.measures]
        cells += [percent(row[INVALID_SHARE])] if INVALID_SHARE in row else []
        if is_audited:
            doubt = "" if results.audit_holds(row["agent"]) else " (diagnostic)"
            cells.append(f"{figure(row['audit_lower'])}–{figure(row['audit_upper'])}{doubt}")
        cells.append(percent(row["oful_fraction"]))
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
        *(f"{printable(name)} ± SE" for name in results.measures),
        *(["Invalid replies"] if INVALID_SHARE in summary else []),
        *(["Audit"] if is_audited else []),
        "OFUL actions",
        *map(BOUND_HEADINGS.__getitem__, bounds),
    ]
    return DisplayTable(headings, rows, notes + failure_notes(results))


def percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{share:.1%}"


def failure_notes(results: RunTable) -> list[str]:
    notes = []
    for agent, failed in results.failures().groupby("agent", sort=False):
        first = failed.iloc[0]
        count = f"{len(failed):,} of {results.settings['runs']:,} runs on {results.problem}"
        place = place_of(first["run"], first["round"])
        notes.append(printable(f"{agent} failed in {count}, so it has no mean. In {place}: {first['reason']}"))
    return notes


def display_differences(results: RunTable) -> DisplayTable:
    """Each agent against the first."""
    rival = results.agents[0]
    table = results.differences(rival=rival).dropna()
    rows = []
    for agent, _, difference, lower, upper in table.to_numpy():
        verdict = "better" if upper < 0 else "worse" if lower > 0 else "cannot tell"
        rows.append([printable(agent), interval_of(difference, lower, upper), verdict])
    return DisplayTable(["Agent", f"Regret less {printable(rival)}'s (95%)", "Verdict"], rows, [])


def results_latex(results: RunTable, rival: str) -> str:
    """The differences are from the `rival`."""
    table = results.differences(rival=rival)
    gaps = {agent: interval_of(*ends) for agent, _, *ends in table.to_numpy()}
    columns = {
        "Agent": [printable(agent) for agent in results.agents],
        "Regret": list(map(measured, results.finals().values())),
    }
    if gaps:
        columns[f"Difference from {printable(rival)} (95%)"] = [gaps.get(agent, "") for agent in results.agents]
    own = [(printable(name), list(map(measured, results.finals(name).values()))) for name in results.measures]
    if failed := results.failures()["agent"].tolist():
        own.append(("Failed runs", [f"{failed.count(agent):,}" for agent in results.agents]))
    headings, cells = zip(*columns.items(), *own, strict=True)
    settings = results.settings
    about = f"{settings['runs']:,} paired runs of {settings['horizon']:,} rounds, from seed {settings['seed']}"
    notes = [f"{results.notes['title']}: {about}. Each mean has its standard error.", *failure_notes(results)]
    return latex(list(headings), [list(row) for row in zip(*cells, strict=True)], notes=notes)


def display_trials(trials: "pd.DataFrame") -> DisplayTable:
    rows = []
    for *values, mean, error in trials.astype(object).to_numpy():
        digits = digits_for(error, mean)
        regret = "failed" if math.isnan(mean) else f"{figure(mean, digits)} ± {figure(error, digits)}"
        rows.append([*(printable(plain(value)) for value in values), regret])
    notes = ["These are the seeds that choose, so the least of these means is too low."]
    return DisplayTable([*map(printable, trials.columns[:-2]), "Regret ± SE"], rows, notes)
