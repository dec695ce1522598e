"""The table and the figure of runs that stop when they are sure."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bandit_agents.experiments.results.stops import Stops
from bandit_agents.reports.experiment.plots import styles_of
from bandit_agents.reports.experiment.table import failure_notes, percent
from bandit_agents.reports.figures import add_legend, checked_width, new_figure, tidy
from bandit_agents.reports.labels import labels
from bandit_agents.reports.markup import latex
from bandit_agents.reports.text import DisplayTable, figure
from bandit_common.display import printable


def display_stops(stops: Stops) -> DisplayTable:
    summary, settings = stops.summary(), stops.settings
    rows = []
    for row in summary.itertuples():
        mean = figure(row.rounds_mean)
        rounds = f"over {mean}" if row.unfinished else f"{mean} ± {figure(row.rounds_se)}"
        rows.append([printable(row.agent), rounds, figure(row.least), percent(row.wrong), f"{row.unfinished:,}"])
    rule = "δ = {delta:g}, ε = {epsilon:g} and the {radius} radius".format(**settings["stopping"])
    notes = [f"{settings['runs']:,} paired runs from seed {settings['seed']}, with {rule}."]
    if summary["least"].notna().any():
        notes.append("The least possible is a lower bound on the mean of any agent and rule, for normal noise.")
    if summary["unfinished"].any():
        notes.append(f"An unfinished run counts as the limit, {settings['horizon']:,} rounds.")
    headings = ["Agent", "Rounds ± SE", "Least possible", "Wrong", "Unfinished"]
    return DisplayTable(headings, rows, notes + failure_notes(stops.table))


def stops_latex(stops: Stops) -> str:
    table = display_stops(stops)
    return latex(table.headings, table.rows, notes=table.notes)


def plot_stops(stops: Stops, width: float | None = None) -> Figure:
    width = checked_width(width, 5.6)
    picture = new_figure(width, 0.6 * width)
    axes = picture.subplots()
    runs, styles = stops.runs(), styles_of(stops.table)
    lines, names = [], labels(stops.agents, range(1, len(stops.agents) + 1))
    last = np.nanmax([1, *runs["rounds"]])
    for agent, own in runs.groupby("agent", sort=False):
        ends = np.sort(own["rounds"][own["has_stopped"]])
        shares = np.arange(len(ends) + 1) / len(own)
        lines += axes.step([*ends, last], shares, linewidth=1.4, **styles[agent])
    if 0 < (least := runs["least"].mean()) < math.inf:
        lines.append(axes.axvline(least, color="black", linestyle=":", linewidth=1))
        names.append("Least possible mean")
    axes.set(xscale="log", xlabel="Round", ylabel="Runs that have stopped", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    tidy(axes, width)
    add_legend(picture, lines, names)
    return picture
