"""The `rgb_array` picture: what the last action was worth, and the regret of recent rounds."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bandit_envs.core.problem import Numbers
from bandit_envs.core.runs import Runs

OTHER, BEST, PLAYED = "#BBBBBB", "#0072B2", "#D55E00"
RENDERED_ROUNDS = 200


class Film:
    """It steps the runs, and keeps what their pictures show."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.total_regret = np.zeros(runs.batch or 1)
        self.recent_regret: deque[np.ndarray] = deque(maxlen=RENDERED_ROUNDS)
        self.shown: tuple[Any, ...] = runs.round.payoffs, runs.round.best, None

    def step(self, actions: Numbers) -> tuple[Numbers, dict[str, Any]]:
        played = self.runs.round
        rewards, info = self.runs.step(actions)
        self.shown = played.payoffs, played.best, actions
        self.total_regret += info["regret"]
        self.recent_regret.append(np.array(info["regret"], ndmin=1))
        return rewards, info

    def pictures(self) -> tuple[np.ndarray, ...]:
        return tuple(_draw_run(self, run) for run in range(len(self.total_regret)))


def _draw_run(film: Film, run: int) -> np.ndarray:
    runs = film.runs
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    choice, history = figure.subplots(2, height_ratios=(3, 2), gridspec_kw={"hspace": 0.45, "top": 0.86})
    figure.suptitle(f"Round {runs.steps:,}, total regret {film.total_regret[run]:,.1f}")

    payoffs, best, played = (part if runs.is_single or part is None else part[run] for part in film.shown)
    if isinstance(runs.problem.action_space, Discrete):
        _draw_finite(choice, runs.problem.linked(payoffs), best, played)
    else:
        _draw_sphere(choice, best, played)
    choice.axhline(0, color="black", linewidth=0.6)
    choice.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)

    regrets = [regret[run] for regret in film.recent_regret]
    history.plot(np.arange(len(regrets)) + runs.steps - len(regrets) + 1, regrets, ".", color=PLAYED)
    history.set(xlabel="Round", ylabel="Regret")
    for axes in (choice, history):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_finite(axes: Axes, payoffs: np.ndarray, best: int, played: int | None) -> None:
    axes.bar(np.arange(len(payoffs)), payoffs, color=OTHER)
    axes.bar(best, payoffs[best], color=BEST, label="best")
    if played is not None:
        axes.plot(played, payoffs[played], "o", color=PLAYED, label="played", clip_on=False)
    axes.set(xlabel="Action", ylabel="Expected reward")


def _draw_sphere(axes: Axes, best: np.ndarray, played: np.ndarray | None) -> None:
    axes.bar(np.arange(len(best)), best, color=BEST, label="best")
    if played is not None:
        axes.plot(played, "o", color=PLAYED, label="played")
    axes.set(xlabel="Coordinate", ylabel="Action", ylim=(-1.05, 1.05))
