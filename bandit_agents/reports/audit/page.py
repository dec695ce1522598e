"""The files of an audit: `report.html`, the figure that is drawn for it, and `summary.csv`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.logs.findings import Findings
from bandit_agents.reports.audit.answers import first_answers, further_answers
from bandit_agents.reports.audit.checks import checks_of
from bandit_agents.reports.audit.style import LEVEL, Style
from bandit_agents.reports.audit.tables import (
    COLUMNS,
    SHOWN_ARMS,
    figure_labels,
    lift_table,
    ranked,
    summary,
    value_table,
)
from bandit_agents.reports.output import embedded, write_csv, write_page
from bandit_common import files

FIGURE = "audit.png"
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"


def check_folder(folder: Path) -> None:
    """An earlier audit may be replaced, and nothing else."""

    def holds_an_audit() -> bool:
        path = folder / "summary.csv"
        return path.is_file() and path.read_bytes().startswith(",".join(COLUMNS).encode())

    files.check_folder(folder, holds_an_audit)


def write_findings(folder: Path, findings: Findings, command: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "summary.csv", summary(findings), text_columns=("policy", "note"))
    comparison = findings.comparison
    has_more_arms = len(findings.log.arms) > SHOWN_ARMS
    write_page(
        folder / "report.html",
        "audit/page.html",
        command=command,
        first_answers=first_answers(findings),
        lifts=lift_table(findings, SHOWN_ARMS),
        png=embedded(plot(findings), folder / FIGURE),
        further_answers=further_answers(findings),
        all_lifts=lift_table(findings) if has_more_arms else None,
        values=value_table(findings, comparison) if comparison else None,
        checks=checks_of(findings),
        data=findings.log.summary,
        versions=versions(),
    )


def plot(findings: Findings) -> Figure:
    """The lifts around a line at zero. Without probabilities, or in doubt, it shows the arms' means."""
    style = Style(findings)
    shown = ranked(findings, SHOWN_ARMS)
    names = figure_labels(findings)
    figure = Figure(figsize=(7.5, 1.0 + 0.36 * len(shown)), layout="constrained")
    axes = figure.subplots()
    if findings.comparison is None or findings.is_in_doubt:
        axes.plot(findings.plain["mean"].iloc[shown], range(len(shown)), "o", color=GREY, clip_on=False)
        axes.update_datalim([(0, 0)])
        verb = "may not be" if findings.comparison else "are not"
        label = f"Mean reward{', in %' if style.is_rate else ''}. The differences {verb} causal."
    else:
        lifts = findings.comparison.table.iloc[shown][["lift", "lift_lower", "lift_upper"]]
        _draw_lifts(axes, lifts.to_numpy(), findings.log.design.sign)
        names[shown.index(findings.baseline)] += " (baseline)"
        label = f"Lift over the baseline, {style.lift_heading}, with {LEVEL} intervals"
    axes.set_yticks(range(len(shown)), names, parse_math=False, fontsize=9)
    axes.set(xlabel=label, ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{round(style.factor * x, 12):z,.6g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure


def _draw_lifts(axes: Axes, lifts: np.ndarray, sign: int) -> None:
    """An interval with no end is drawn across the whole figure."""
    for place, (lift, lower, upper) in enumerate(lifts):
        colour = GREY
        if lower > 0 or upper < 0:
            colour = BLUE if sign * lift > 0 else ORANGE
        if np.isfinite([lower, upper]).all():
            axes.plot([lower, upper], [place, place], color=colour, linewidth=2.5, solid_capstyle="butt")
        else:
            axes.axhline(place, color=colour, linewidth=2.5)
        axes.plot(lift, place, "o", color=colour)
    axes.axvline(0, color="#000000", linewidth=1, zorder=1)
