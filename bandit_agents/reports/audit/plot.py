"""The figure of an audit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bandit_agents.logs.findings import Findings
from bandit_agents.reports.audit.style import LEVEL, Style
from bandit_agents.reports.audit.tables import SHOWN_ARMS, figure_labels, ranked

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"


def plot(findings: Findings) -> Figure:
    """The lifts around a line at zero. Without probabilities, or in doubt, it shows the arms' means."""
    style = Style(findings)
    shown = ranked(findings, SHOWN_ARMS)
    names = figure_labels(findings)
    figure = Figure(figsize=(7.5, 1.0 + 0.36 * len(shown)), layout="constrained")
    axes = figure.subplots()
    if findings.comparison is None or findings.comparison.verdict.withholds_lifts:
        axes.plot(findings.plain["mean"].iloc[shown], range(len(shown)), "o", color=GREY, clip_on=False)
        axes.update_datalim([(0, 0)])
        verb = "may not be" if findings.comparison else "are not"
        label = f"Mean reward{', in %' if style.is_rate else ''}. The differences {verb} causal."
    else:
        _draw_lifts(
            axes,
            findings.comparison.table.iloc[shown][["lift", "lift_lower", "lift_upper"]].to_numpy(),
            findings.log.design.sign,
        )
        names[shown.index(findings.baseline)] += " (baseline)"
        label = f"Lift over the baseline, {'in points' if style.is_rate else style.per}, with {LEVEL} intervals"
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
