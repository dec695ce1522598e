"""A metric by round, with a curve an agent."""

from collections import Counter
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bandit_agents.experiments.plan.metrics import BOUNDS, METRICS
from bandit_agents.experiments.results.table import RunTable, mean_and_se
from bandit_agents.reports.figures import NARROW, SMALL_TYPE, add_legend, checked_width, new_figure, tidy
from bandit_common.display import printable

# Okabe and Ito's colour-blind-safe palette, then Paul Tol's. Dashes tell the agents apart in greyscale too.
STYLES = {
    "OFUL": ("#000000", "--"),
    "LinTS": ("#56B4E9", "-."),
    "TS-Freq": ("#888888", ":"),
    "Greedy": ("#E69F00", "-."),
    "TS-MR": ("#0072B2", "-"),
    "Greedy-MR": ("#D55E00", "-"),
    "TS-MR+": ("#009E73", "-"),
    "Greedy-MR+": ("#CC79A7", "-"),
    "Auto": ("#332288", "-"),
    "POFUL": ("#882255", "-"),
    "Random": ("#999933", ":"),
}
SPARE_COLOURS = ("#4477AA", "#EE7733", "#117733", "#AA4499", "#661100")
VARIANT_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (6, 1.5, 1, 1.5)), (0, (8, 3)), (0, (3, 1, 1, 1, 1, 1)))
MAX_POINTS = 500
OFUL_WINDOWS = 70
DWARFS = 1.8  # An agent with this many times the next one's regret flattens the others' curves.


def plot(results: RunTable, metric: str, width: float | None = None) -> Figure:
    width = checked_width(width, 6.4)
    curves = results.curves(metric)
    if metric == "oful":
        curves = switching(results) or curves
    rest = _undwarfed(curves) if metric == "regret" else curves
    zoom = len(rest) < len(curves)
    figure = new_figure(width, (0.875 if zoom else 0.58) * width + 0.4 * (width < NARROW))
    panels = figure.subplots(1 + zoom, sharex=True, squeeze=False, height_ratios=(2, 3) if zoom else None)[:, 0]

    for axes, shown in zip(panels, (curves, rest), strict=False):
        _draw(axes, results, metric, shown)
        tidy(axes, width)
    runs = results.settings["runs"]
    spread = "median, with quartiles," if _is_heavy_tailed(metric) else "mean ± 2 SE"
    subtitle = f"{spread} of {runs:,} runs" if runs > 1 else "one run"
    if metric in BOUNDS:
        subtitle += _mark_bounds(panels[0], results, list(curves))
    small: dict[str, Any] = {"fontsize": SMALL_TYPE - 1 if width < NARROW else 9, "color": "#444444"}
    panels[0].set_title(subtitle.replace("; ", ";\n") if width < NARROW else subtitle, **small)
    if width >= NARROW:
        title = {"xycoords": "axes fraction", "textcoords": "offset points", "fontweight": "bold", "fontsize": 12}
        name = printable(results.notes["title"])[:50]
        panels[0].annotate(name, (0.5, 1), (0, 21), ha="center", parse_math=False, **title)
    if zoom:
        panels[1].set_title("The lowest curves, enlarged", **small)
    panels[-1].set_xlabel("Round")

    lines = panels[0].get_lines()
    add_legend(figure, lines, [printable(str(line.get_gid())) for line in lines])
    return figure


def axis_label(metric: str) -> dict[str, Any]:
    """The arguments of `set_ylabel`. The name of a user's metric stays text."""
    return {"ylabel": METRICS[metric]} if metric in METRICS else {"ylabel": printable(metric), "parse_math": False}


def switching(results: RunTable) -> dict[str, np.ndarray]:
    """The OFUL actions of the agents that can switch."""
    if "oful" not in results.metrics:
        return {}
    settings = results.settings["agents"]
    return {
        agent: rows
        for agent, rows in results.curves("oful").items()
        if "mu" in settings[agent] or rows.any() != rows.all()
    }


def _is_heavy_tailed(metric: str) -> bool:
    return metric in ("alpha", "alpha_hat", "mu_hat")


def _undwarfed(curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Without the agents above the lowest wide gap in final regret that leaves at least half below it."""
    finals = {agent: rows[:, -1].mean() for agent, rows in curves.items()}
    ranked = sorted(final for final in finals.values() if not np.isnan(final))
    for index in range(max(len(ranked) // 2 - 1, 0), len(ranked) - 1):
        if ranked[index + 1] > DWARFS * ranked[index] > 0:
            if index > 0 and ranked[0] > 0.99 * ranked[index]:  # Enlarged, they would still hide each other.
                break
            return {agent: rows for agent, rows in curves.items() if finals[agent] <= ranked[index]}
    return curves


def styles_of(results: RunTable) -> dict[str, dict[str, Any]]:
    spare = cycle(SPARE_COLOURS)
    seen = Counter[str]()
    styles = {}
    for agent, settings in results.settings["agents"].items():
        name = settings.get("name", agent)
        colour, dashes = STYLES.get(name) or (next(spare), "-")
        variants = [dashes, *(other for other in VARIANT_DASHES if other != dashes)]
        styles[agent] = {"color": colour, "linestyle": variants[seen[name] % len(variants)]}
        seen[name] += 1
    return styles


def _thinned(rounds: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = np.unique(np.linspace(0, len(rounds) - 1, MAX_POINTS).round().astype(int))
    return rounds[kept], rows[:, kept]


def _windowed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means over windows that are even on a log axis. Round by round, a share is mostly noise."""
    edges = np.unique(np.geomspace(1, rows.shape[1] + 1, OFUL_WINDOWS).round().astype(int))
    return (edges[:-1] + edges[1:] - 1) / 2, np.add.reduceat(rows, edges[:-1] - 1, axis=1, dtype=float) / np.diff(edges)


def _draw(axes: Axes, results: RunTable, metric: str, curves: dict[str, np.ndarray]) -> None:
    styles = styles_of(results)
    for agent, whole in curves.items():
        rounds, rows = _windowed(whole) if metric == "oful" else _thinned(results.rounds(metric), whole)
        if _is_heavy_tailed(metric):
            low, middle, high = np.quantile(rows, [0.25, 0.5, 0.75], axis=0, method="nearest")
        else:
            middle, se = mean_and_se(rows)
            with np.errstate(invalid="ignore"):
                low, high = middle - 2 * se, middle + 2 * se
        label = agent if np.isfinite(middle[-1]) else f"{agent} (ends undefined)"
        if results.failure(agent):
            label, middle, low, high = f"{agent} (failed)", *np.full((3, len(rounds)), np.nan)
        # Dashed curves go on top, so that one which a corrected agent retraces stays visible.
        order = 2 if styles[agent]["linestyle"] == "-" else 3
        axes.plot(rounds, middle, linewidth=1.5, gid=label, zorder=order, **styles[agent])
        axes.fill_between(rounds, low, high, color=styles[agent]["color"], alpha=0.18, linewidth=0)

    axes.set_ylabel(**axis_label(metric))
    axes.margins(x=0)
    if metric == "oful":
        axes.set_ylim(-0.03, 1.03)
        axes.set_xscale("log")  # Most switching happens in the first rounds.
    if _is_heavy_tailed(metric) and any((np.isfinite(rows) & (rows > 0)).any() for rows in curves.values()):
        axes.set_yscale("log")
    elif metric == "regret" or metric in BOUNDS:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.8g}"))


def _mark_bounds(axes: Axes, results: RunTable, agents: list[str]) -> str:
    """Draw the trivial bound, and return the caveat that the figure must carry."""
    summary = results.summary().set_index("agent").loc[agents]
    trivial = summary["trivial_bound"].max()
    if np.isfinite(trivial):
        axes.plot([0, results.settings["horizon"]], [0, trivial], color="#BBBBBB", linewidth=3, gid="Trivial bound")
    for kind, caveat in (("diagnostic", "a diagnostic, not a guarantee"), ("void", "void: S or R is too small")):
        if (summary["bound_kind"] == kind).any():
            return f"; {caveat}"
    return ""
