"""The scorecard's figures with a curve an agent: regret by round, and the performance profile."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator, PercentFormatter

from bandit_agents.experiments.results.drawn import DrawnScores
from bandit_agents.reports.figures import new_figure
from bandit_agents.reports.labels import labels
from bandit_agents.reports.score.cast import Cast

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
FEWEST_CURVES = 4
PANELS_A_ROW = 4
# Times the best curve, with the score's floor. A panel is cut there, unless that would hide every agent's end.
ROOM_ABOVE = 12
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
RESAMPLES = 400


def draw_regrets(cast: Cast) -> Figure:
    """A panel a problem."""
    problems = cast.card.problem_names
    colours = _colours(cast)
    columns = min(PANELS_A_ROW, len(problems))
    rows = math.ceil(len(problems) / columns)
    width, height = (2.8 * columns, 2 * rows) if columns > 2 else (7, 3.2)
    figure = new_figure(width, 0.8 + height)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, problem in zip(panels, problems, strict=False):
        _draw_problem(axes, cast, problem, colours)
    for axes in panels[len(problems) :]:
        axes.set_visible(False)
    _add_legend(figure, colours, "The reference")
    figure.supxlabel("Round", fontsize=10)
    figure.supylabel("Mean cumulative regret ± 2 SE", fontsize=10)
    return figure


def draw_profile(cast: Cast) -> Figure:
    """For each score, the share of the problems on which an agent reaches it (Dolan and Moré, 2002)."""
    figure = new_figure(7, 4)
    axes = figure.subplots()
    colours = _colours(cast)
    scores = cast.problems.loc[list(colours), "score"]
    ends = (10, 1000) if cast.card.definition.is_drawn else (0.8 * scores.min(), 1.2 * scores.max())
    levels = np.geomspace(np.fmin(10, ends[0]), np.fmax(200, ends[1]), 400)
    for agent, colour in colours.items():
        shares, resampled = _profile(cast, agent, levels)
        axes.plot(levels, shares, color=colour, linewidth=1.6)
        lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0)
        axes.fill_between(levels, lower, upper, color=colour, **BAND)
    axes.axvline(100, color="black", linestyle="--", linewidth=1.2)
    axes.set(xscale="log", xlim=levels[[0, -1]], ylim=(0, 1.02), xlabel="Score")
    axes.set_ylabel("Problems that reach it, with a 95% band")
    ticks = [tick for tick in (1, 2, 5, 10, 25, 50, 100, 200, 400, 1000) if levels[0] <= tick <= levels[-1]]
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    _add_legend(figure, colours, "The reference")
    return figure


def _colours(cast: Cast) -> dict[str, str]:
    return dict(zip(cast.featured(max(FEWEST_CURVES - len(cast.own), 0)), COLOURS, strict=False))


def _add_legend(figure: Figure, colours: dict[str, str], dashed: str) -> None:
    lines = [*(Line2D([], [], color=colour) for colour in colours.values()), Line2D([], [], color="black", ls="--")]
    names = [*labels(list(colours), range(1, len(colours) + 1)), dashed]
    columns = max(int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, names)))), 1)
    for text in figure.legend(lines, names, loc="outside upper center", ncols=columns, frameon=False).get_texts():
        text.set_parse_math(False)


def _shares(scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The problems are along the last axis. One that could not be played reaches no level."""
    return (scores[..., None] >= levels).mean(axis=-2)


def _profile(cast: Cast, agent: str, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of the problems that reach each level, and the same with a row for each resampling."""
    card = cast.card
    if not isinstance(card, DrawnScores):
        scores = cast.problems.loc[agent, "score"].to_numpy()
        return _shares(scores, levels), _shares(_resampled_scores(cast, agent), levels)
    kinds = [(len(scores := card.scores(agent, kind)), _shares(scores, levels)) for kind in card.problem_names]
    generator = np.random.default_rng(0)
    resampled = [generator.binomial(count, shares, (RESAMPLES, len(levels))) / count for count, shares in kinds]
    return np.mean([shares for _, shares in kinds], axis=0), np.mean(resampled, axis=0)


def _resampled_scores(cast: Cast, agent: str) -> np.ndarray:
    """With a row for each resampling of the agent's runs, and a column a problem."""
    record = cast.card.records[agent]
    runs = record.notes["runs"]
    picks = np.random.default_rng(0).integers(runs, size=(RESAMPLES, runs))
    scores = np.full((RESAMPLES, len(cast.card.problem_names)), math.nan)
    for column, problem in enumerate(cast.card.problem_names):
        if problem in record.regrets:
            scores[:, column] = cast.card.yardstick.score(problem, record.regrets[problem][picks].mean(axis=1))
    return scores


def _draw_problem(axes: Axes, cast: Cast, problem: str, colours: dict[str, str]) -> None:
    figures = cast.card.yardstick
    ends = []
    for agent, colour in colours.items():
        curve = cast.card.records[agent].curves.get(problem)
        if curve is not None:
            _draw_curve(axes, curve, colour, "-")
            ends.append(curve[1, -1])
    least, floor = figures.reference(problem), figures.floor(problem)
    if problem in figures.references.curves:
        _draw_curve(axes, figures.references.curves[problem], "black", "--")
    else:  # A figure in print is only the end of a curve.
        axes.axhline(least, color="black", linestyle="--", linewidth=1.4)

    worst_shown = min(max(ends, default=0), ROOM_ABOVE * (least + floor))
    axes.set_ylim(0, 1.15 * max(least, floor, min(ends, default=0), worst_shown))
    winner = labels([figures.winners[problem].partition(",")[0]], [1])[0]
    axes.set_title(f"{problem}\nreference: {winner}", fontsize=9, loc="left", parse_math=False)
    axes.margins(x=0)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_curve(axes: Axes, curve: np.ndarray, colour: str, style: str) -> None:
    rounds, mean, *errors = np.pad(curve, [(0, 0), (1, 0)])
    axes.plot(rounds, mean, color=colour, linewidth=1.4, linestyle=style)
    for error in errors:
        axes.fill_between(rounds, mean - 2 * error, mean + 2 * error, color=colour, **BAND)
