"""The scorecard's main figure. The agents that were scored stand out, and the others are grey."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bandit_agents.experiments.results.scorecard import Scorecard
from bandit_agents.reports.labels import labels
from bandit_agents.reports.score.cast import Cast
from bandit_agents.reports.text import figure as number

OWN, SHIPPED = "#0072B2", "#A9B4BD"


def shade(score: float) -> str:
    """White at 100, bluer above it and redder below. Every shade is light enough for black text."""
    if math.isnan(score):
        return "#FFFFFF"
    doublings = math.log2(score / 100)
    return to_hex(colormaps["RdBu"](0.5 + 0.3 * math.tanh(doublings if doublings > 0 else doublings / 2.5)))


def plot_scores(card: Scorecard) -> Figure:
    return draw_scores(Cast.of(card))


def draw_scores(cast: Cast) -> Figure:
    ranked = [agent for agent in cast.ranked if not (cast.is_published(agent) and agent in cast.card.failures)]
    ranked = ranked or cast.ranked
    tags = cast.card.tags().loc[ranked]
    figure = Figure(figsize=(6 + 0.72 * tags.shape[1], 1.1 + 0.25 * len(ranked)), layout="constrained")
    bars, grid = figure.subplots(1, 2, sharey=True, width_ratios=(4, 0.78 * tags.shape[1]))
    _draw_bars(bars, cast, ranked)

    for (row, column), score in np.ndenumerate(tags.to_numpy()):
        grid.barh(row, 0.96, 0.92, left=column - 0.48, color=shade(score))
        grid.text(column, row, number(score), ha="center", va="center", fontsize=9)
    grid.set_xticks(range(tags.shape[1]), tags.columns, fontsize=8.5)
    grid.set_xlim(-0.5, tags.shape[1] - 0.5)
    grid.tick_params(length=0, labeltop=True, labelbottom=False)
    grid.spines[:].set_visible(False)
    return figure


def _draw_bars(axes: Axes, cast: Cast, ranked: list[str]) -> None:
    summary = cast.summary.loc[ranked]
    rows = np.arange(len(ranked))
    lengths = summary["score"].fillna(0)
    ends = np.fmax(summary["upper"], lengths)
    axes.barh(rows, lengths, 0.72, color=[OWN if agent in cast.own or not cast.own else SHIPPED for agent in ranked])
    axes.hlines(rows, summary["lower"], summary["upper"], color="black", linewidth=1.2)
    axes.axvline(100, color="#B2182B", linestyle="--", linewidth=1.2)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}  # So that the line crosses no figure.
    for row, score, end in zip(rows, summary["score"], ends, strict=True):
        text = "could not play every problem" if math.isnan(score) else number(score)
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=9, bbox=backing)

    axes.set_yticks(rows, labels(ranked, range(1, len(ranked) + 1)), parse_math=False)
    for label, agent in zip(axes.get_yticklabels(), ranked, strict=True):
        label.set_fontweight("bold" if agent in cast.own else "normal")
    axes.set(xlim=(0, 1.1 * max(100, ends.max())), ylim=(len(ranked) - 0.5, -0.5))
    count = len(cast.card.problem_names)
    played = f"{count} problems" if count > 1 else cast.card.problem_names[0]
    axes.set_title(f"Score on {played} of {cast.card.suite}, with its 95% interval", fontsize=10, loc="left")
    axes.set_xlabel("The dashed line, at 100, is the best rival on each problem", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
