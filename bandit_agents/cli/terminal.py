"""Printing. Names come from the user's data, so nothing in them is obeyed."""

from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from bandit_agents.reports.text import DisplayTable
from bandit_common.display import printable
from bandit_common.redaction import redacted

PIPED_WIDTH = 120


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str, before: str = "", style: str | None = None) -> None:
    if text:
        _console().print(before + printable(text), style=style, soft_wrap=True)


def complain(kind: str, message: str) -> None:
    _console(stderr=True).print(
        f"{kind}: {printable(redacted(' '.join(message.splitlines())))}", style="red", soft_wrap=True
    )


def show_traceback(agent: str, traceback: str) -> None:
    for line in (f"In {agent}:", *traceback.splitlines()):
        _console(stderr=True).print(printable(line), soft_wrap=True)


def show_table(table: DisplayTable, before: str = "") -> None:
    if table.rows:
        _console().print(before, end="")
        print_table(table.headings, table.rows, justify="right")
    for note in table.notes:
        say(note, style="dim")


def print_table(headings: list[str], rows: Iterable[list[str]], justify: Any = "left") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify=justify if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = _console()
    if not console.is_terminal:  # A file or a pipe has no edge at which to fold a cell.
        console.width = max(console.width, PIPED_WIDTH)
    console.print(table)


@contextmanager
def resumable(out: Path) -> Iterator[None]:
    way_on = f"the finished runs are in {out}, and the same command picks up from there"
    try:
        yield
    except KeyboardInterrupt:
        complain("Interrupted", way_on)
        raise typer.Exit(130) from None
    except (BrokenExecutor, CancelledError):
        raise OSError(f"a worker was killed, perhaps for its memory, or the cluster was lost; {way_on}") from None
