"""The scorecard's main figure. The agents that were scored stand out, and the others are grey."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.reports.figures import NARROW, SMALL_TYPE, checked_width, new_figure
from bandit_agents.reports.labels import labels
from bandit_agents.reports.score.cast import Cast
from bandit_agents.reports.text import figure as number
from bandit_common.display import printable

OWN, SHIPPED = "#0072B2", "#A9B4BD"


def shade(score: float) -> str:
    """White at 100, bluer above it and redder below. Every shade is light enough for black text."""
    if math.isnan(score):
        return "#FFFFFF"
    doublings = math.log2(score / 100)
    return to_hex(colormaps["RdBu"](0.5 + 0.3 * math.tanh(doublings if doublings > 0 else doublings / 2.5)))


def plot_scores(card: Scores, width: float | None = None) -> Figure:
    return draw_scores(Cast.of(card), width)


def draw_scores(cast: Cast, width: float | None = None) -> Figure:
    ranked = [agent for agent in cast.ranked if not (cast.is_published(agent) and agent in cast.card.failures)]
    ranked = ranked or cast.ranked
    tags = cast.card.tags().loc[ranked]
    usual = 6 + 0.72 * tags.shape[1]
    width = checked_width(width, usual)
    if width < max(0.75 * usual, NARROW):  # There is no room for the tags.
        figure = new_figure(width, 0.8 + 0.17 * len(ranked))
        _draw_bars(figure.subplots(), cast, ranked, is_narrow=True)
        return figure
    figure = new_figure(width, 1.1 + 0.25 * len(ranked))
    bars, grid = figure.subplots(1, 2, sharey=True, width_ratios=(4, 0.78 * tags.shape[1]))
    _draw_bars(bars, cast, ranked)

    for (row, column), score in np.ndenumerate(tags.to_numpy()):
        grid.barh(row, 0.96, 0.92, left=column - 0.48, color=shade(score))
        grid.text(column, row, number(score), ha="center", va="center", fontsize=9)
    grid.set_xticks(range(tags.shape[1]), list(map(printable, tags.columns)), fontsize=8.5, parse_math=False)
    grid.set_xlim(-0.5, tags.shape[1] - 0.5)
    grid.tick_params(length=0, labeltop=True, labelbottom=False)
    grid.spines[:].set_visible(False)
    return figure


def _draw_bars(axes: Axes, cast: Cast, ranked: list[str], is_narrow: bool = False) -> None:
    size = SMALL_TYPE if is_narrow else 9
    summary = cast.summary.loc[ranked]
    rows = np.arange(len(ranked))
    lengths = summary["score"].fillna(0)
    ends = np.fmax(summary["upper"], lengths)
    axes.barh(rows, lengths, 0.72, color=[OWN if agent in cast.own or not cast.own else SHIPPED for agent in ranked])
    axes.hlines(rows, summary["lower"], summary["upper"], color="black", linewidth=1.2)
    axes.axvline(100, color="#B2182B", linestyle="--", linewidth=1.2)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}  # So that the line crosses no figure.
    for row, score, end in zip(rows, summary["score"], ends, strict=True):
        text = "could not play all" if math.isnan(score) else number(score)
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=size, bbox=backing)

    axes.set_yticks(rows, labels(ranked, range(1, len(ranked) + 1)), parse_math=False)
    for label, agent in zip(axes.get_yticklabels(), ranked, strict=True):
        label.set_fontweight("bold" if agent in cast.own else "normal")
    axes.set(xlim=(0, 1.1 * max(100, ends.max())), ylim=(len(ranked) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)
    if is_narrow:
        axes.tick_params(labelsize=size)
        axes.set_xlim(right=1.06 * axes.get_xlim()[1])
        axes.set_xlabel("Score (95%)", fontsize=size)  # Beside long names, there is room for no more.
    else:
        title = f"Score on {cast.played} of {printable(cast.card.suite)} (95%)"
        axes.set_title(title, fontsize=10, loc="left", parse_math=False)
        axes.set_xlabel(f"On each problem, 100 is {cast.reference}", fontsize=9)
