"""Figures that suit a paper. They are built without pyplot, so they need no display and touch no global state."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bandit_common import checks

COLUMN_WIDTH = 3.3  # Inches, in a paper of two columns.
NARROW = 5.0  # A figure below this width has smaller type, and leaves out what a caption can say.
SMALL_TYPE = 8
HANDLE_EMS, LETTER_EMS = 4.5, 0.58  # About how wide a legend's line is, and a letter.


class PaperFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # Many journals refuse the default, Type 3 fonts.
            super().savefig(*arguments, **options)


def new_figure(width: float, height: float) -> Figure:
    return PaperFigure(figsize=(width, height), layout="constrained")


def checked_width(width: float | None, usual: float) -> float:
    return usual if width is None else checks.number("width, in inches,", width, low=2, high=40)


def tidy(axes: Axes, width: float) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    if width < NARROW:
        axes.tick_params(which="both", labelsize=SMALL_TYPE)
        axes.xaxis.label.set_fontsize(SMALL_TYPE)
        axes.yaxis.label.set_fontsize(SMALL_TYPE)


def add_legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], most_columns: int = 3) -> None:
    """Below the axes, in as many columns as fit. The figure grows to hold it."""
    width, height = figure.get_size_inches()
    size = SMALL_TYPE if width < NARROW else 10
    room = width * 72 / size  # In ems.
    lines_of_names = [textwrap.wrap(name, int((room - HANDLE_EMS) / LETTER_EMS)) or [name] for name in names]
    longest = max((len(line) for own in lines_of_names for line in own), default=0)
    columns = max(min(int(room / (HANDLE_EMS + LETTER_EMS * longest)), most_columns), 1)
    names = list(map("\n".join, lines_of_names))
    options: dict[str, Any] = {"frameon": False, "handlelength": 2.6, "columnspacing": 1.0, "fontsize": size}
    for text in figure.legend(lines, names, loc="outside lower center", ncols=columns, **options).get_texts():
        text.set_parse_math(False)
    figure.set_figheight(height + size / 42 * math.ceil(sum(map(len, lines_of_names)) / columns))
