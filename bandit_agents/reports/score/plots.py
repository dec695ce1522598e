"""The scorecard's figures. The agents that were scored stand out, and the published ones are grey."""

import math
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.results.scorecard import Scorecard, floor, overall, published, reference
from bandit_agents.reports.labels import labels
from bandit_agents.reports.text import figure as number

OWN, SHIPPED = "#0072B2", "#A9B4BD"
CURVE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
PANELS_A_ROW, FEATURED = 4, 4
# Times the best curve, with the score's floor. A panel is cut there, unless that would hide every agent's end.
ROOM_ABOVE = 12


def ranking(card: Scorecard) -> list[str]:
    """Best first. Those with no overall score come last."""
    return list(overall(card).sort_values(ascending=False, kind="stable").index)


def own_agents(card: Scorecard) -> list[str]:
    """The agents that were played for this card, as opposed to the published ones."""
    return [agent for agent, record in card.records.items() if published().records.get(agent) is not record]


def shade(score: float) -> str:
    """Light enough for black text."""
    return "#FFFFFF" if math.isnan(score) else to_hex(colormaps["Blues"](0.6 * min(score / 100, 1.0) ** 1.5))


def plot_scores(card: Scorecard) -> Figure:
    own = own_agents(card)
    whole = card.beside_published()
    ranked = [agent for agent in ranking(whole) if agent in own or agent not in whole.failures]
    summary = whole.summary().set_index("agent").loc[ranked]
    tags = whole.tags().loc[ranked]
    figure = Figure(figsize=(6 + 0.72 * tags.shape[1], 1.1 + 0.25 * len(ranked)), layout="constrained")
    bars, grid = figure.subplots(1, 2, sharey=True, width_ratios=(4, 0.78 * tags.shape[1]))

    rows = np.arange(len(ranked))
    scores = summary["score"].to_numpy()
    bars.barh(
        rows, np.nan_to_num(scores), 0.72, color=[OWN if agent in own or not own else SHIPPED for agent in ranked]
    )
    bars.hlines(rows, summary["lower"], summary["upper"], color="black", linewidth=1.2)
    for row, score, end in zip(rows, scores, np.fmax(summary["upper"], np.nan_to_num(scores)), strict=True):
        text = "could not play every problem" if math.isnan(score) else number(score)
        bars.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    bars.set_yticks(rows, labels(ranked, range(1, len(ranked) + 1)), parse_math=False)
    for label, agent in zip(bars.get_yticklabels(), ranked, strict=True):
        label.set_fontweight("bold" if agent in own else "normal")
    bars.set(xlim=(0, max(100, 1.1 * np.nan_to_num(scores).max())), ylim=(len(ranked) - 0.5, -0.5))
    bars.set_title(f"Score on {len(card.problem_names)} problems, with its 95% interval", fontsize=10, loc="left")
    bars.set_xlabel("100 is as good as the best reference agent on each", fontsize=9)
    bars.spines[["top", "right"]].set_visible(False)

    for (row, column), score in np.ndenumerate(tags.to_numpy()):
        grid.barh(row, 0.96, 0.92, left=column - 0.48, color=shade(score))
        grid.text(column, row, number(score), ha="center", va="center", fontsize=9)
    grid.set_xticks(range(tags.shape[1]), tags.columns, fontsize=8.5)
    grid.set_xlim(-0.5, tags.shape[1] - 0.5)
    grid.tick_params(length=0, labeltop=True, labelbottom=False)
    grid.spines[:].set_visible(False)
    return figure


def plot_regrets(card: Scorecard) -> Figure:
    """A panel a problem."""
    ranked, own = ranking(card), own_agents(card)
    agents = ranked[: len(CURVE_COLOURS) if own else FEATURED]
    colours = dict(zip(agents, cycle(CURVE_COLOURS)))
    columns = min(PANELS_A_ROW, max(len(card.problem_names), 3))
    rows = math.ceil(len(card.problem_names) / columns)
    figure = Figure(figsize=(2.8 * columns, 0.8 + 2 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, problem in zip(panels, card.problem_names, strict=False):
        curves = {colours[agent]: card.records[agent].curves.get(problem) for agent in agents}
        _draw_problem(axes, problem, {colour: curve for colour, curve in curves.items() if curve is not None})
    for axes in panels[len(card.problem_names) :]:
        axes.set_visible(False)
    lines = [*(Line2D([], [], color=colour) for colour in colours.values()), Line2D([], [], color="black", ls="--")]
    names = [*labels(agents, range(1, len(agents) + 1)), "The best reference agent"]
    for text in figure.legend(lines, names, loc="outside upper center", ncols=columns, frameon=False).get_texts():
        text.set_parse_math(False)
    figure.supxlabel("Round", fontsize=10)
    figure.supylabel("Mean cumulative regret", fontsize=10)
    return figure


def _draw_problem(axes: Axes, problem: str, curves: dict[str, np.ndarray]) -> None:
    best, least = reference(problem)
    for colour, curve in {**curves, "black": published().records[best].curves[problem]}.items():
        axes.plot(*np.pad(curve, [(0, 0), (1, 0)]), color=colour, lw=1.4, ls="--" if colour == "black" else "-")
    ends = [curve[1, -1] for curve in curves.values()] or [least]
    top = max(least, floor(problem), min(ends), min(max(ends), ROOM_ABOVE * (least + floor(problem))))
    axes.set_ylim(0, 1.08 * top)
    axes.set_title(f"{problem} ({suite.PROBLEMS[problem].tag})\nbest: {best}", fontsize=9, loc="left")
    axes.margins(x=0)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
