"""A sweep's figure and its table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, StrMethodFormatter

from bandit_agents.experiments.results.swept import LogLine, Sweep
from bandit_agents.reports.experiment.plots import axis_label, styles_of
from bandit_agents.reports.experiment.table import failure_notes
from bandit_agents.reports.figures import add_legend, checked_width, new_figure, tidy
from bandit_agents.reports.labels import labels
from bandit_agents.reports.markup import latex
from bandit_agents.reports.text import DisplayTable, interval_of, measured, plain
from bandit_common.display import printable

MARKERS = "osD^vPX"
MOST_TICKS = 7


def plot_swept(swept: Sweep, metric: str, width: float | None = None) -> Figure:
    width = checked_width(width, 5.6)
    figure = new_figure(width, 0.7 * width)
    axes = figure.subplots()
    values = list(swept.results)
    places = np.array(values if swept.has_scale else range(len(values)), dtype=float)
    styles = styles_of(swept.results[values[0]])
    table = swept.summary(metric)
    ends = table.iloc[:, [2, 4, 5]].to_numpy(float).reshape(len(values), len(swept.agents), 3)
    handles, names = [], labels(swept.agents, range(1, len(swept.agents) + 1))
    for number, agent in enumerate(swept.agents):
        mean, lower, upper = ends[:, number].T
        style: dict[str, Any] = {"markersize": 4, "linewidth": 1.2, **styles[agent]}
        marker = MARKERS[number % len(MARKERS)]
        axes.vlines(places, lower, upper, color=style["color"], linewidth=1)
        axes.plot(places, mean, marker, color=style["color"], markersize=style["markersize"])
        line = swept.line(agent, metric)
        _draw_fit(axes, line, places, style)
        handles += axes.plot([], [], marker=marker, **style)
        if np.isfinite(line.slope):
            names[number] += f": slope {slope_text(line)}"
        if np.isnan(mean).any():
            names[number] += " (some means are missing)"

    _set_axes(axes, swept, places, ends[..., 0])
    axes.set_xlabel(printable(swept.over), parse_math=False)
    axes.set_ylabel(**axis_label(metric))
    tidy(axes, width)
    add_legend(figure, handles, names)
    return figure


def display_sweep(swept: Sweep, metric: str = "regret") -> DisplayTable:
    """A row an agent, and a column a value."""
    lines = {agent: swept.line(agent, metric) for agent in swept.agents}
    has_slopes = any(np.isfinite(line.slope) for line in lines.values())
    rows = []
    for agent, line in lines.items():
        cells = [measured(results.finals(metric)[agent]) for results in swept.results.values()]
        rows.append([printable(agent), *cells, *[slope_text(line)] * has_slopes])
    headings = ["Agent", *(printable(f"{swept.over} = {plain(value)}") for value in swept.results)]
    runs = next(iter(swept.results.values())).settings["runs"]
    notes = [f"Each figure is the mean {printable(metric)} at the end of {runs:,} runs, with its standard error."]
    notes += ["A slope is that of a line on log axes, with its 95% interval."] * has_slopes
    notes += [note for results in swept.results.values() for note in failure_notes(results)]
    return DisplayTable([*headings, *["Slope (95%)"] * has_slopes], rows, notes)


def swept_latex(swept: Sweep, metric: str) -> str:
    table = display_sweep(swept, metric)
    return latex(table.headings, table.rows, notes=table.notes)


def slope_text(line: LogLine) -> str:
    return interval_of(line.slope, line.lower, line.upper, digits=2)


def _draw_fit(axes: Axes, line: LogLine, places: np.ndarray, style: dict[str, Any]) -> None:
    if np.isfinite(line.slope):
        ends = np.array([places.min(), places.max()])
        axes.plot(ends, np.exp(line.intercept) * ends**line.slope, **style)


def _set_axes(axes: Axes, swept: Sweep, places: np.ndarray, means: np.ndarray) -> None:
    """An axis is logarithmic if all that it shows is above 0."""
    if swept.has_scale:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    every = -(-len(places) // MOST_TICKS) if swept.has_scale else 1
    names = [printable(plain(value)) for value in swept.results]
    axes.set_xticks(places[::every], names[::every], parse_math=False)
    shown = means[np.isfinite(means)]
    if shown.size and shown.min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], shown.min() / 3))  # An interval may reach 0.
        decades = np.ptp(np.log10(axes.get_ylim()))
        axes.yaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5) if decades > 0.7 else "all"))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
