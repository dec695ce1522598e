"""Show how far an experiment has come: as a bar in a terminal, and as a line now and then in a pipe or a file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

Tick = Callable[[int], None]  # Told how many more decisions have been made.
SECONDS_BETWEEN_LINES = 10.0


def no_tick(decisions: int) -> None:
    pass


@contextmanager
def showing_progress(console: Console, decisions: int, is_wanted: bool) -> Iterator[Tick]:
    if not is_wanted:
        yield no_tick
    elif console.is_terminal:
        columns = SpinnerColumn(), *Progress.get_default_columns(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True) as bar:
            yield partial(bar.advance, bar.add_task("Playing", total=decisions))
    else:
        yield _Lines(console, decisions)


class _Lines:
    def __init__(self, console: Console, decisions: int) -> None:
        self.console = console
        self.decisions = decisions
        self.made = 0
        self.started = self.last_line = time.monotonic()

    def __call__(self, made: int) -> None:
        self.made += made
        now = time.monotonic()
        if now - self.last_line >= SECONDS_BETWEEN_LINES:
            self.last_line = now
            line = f"Played {self.made / self.decisions:.0%} in {now - self.started:.0f} s."
            self.console.print(line, highlight=False)
