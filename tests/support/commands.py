"""Run the command line, and wait for things."""

import sys
import time
from typing import NamedTuple

import pytest

from bandit_agents.cli import main

LINBANDIT = [sys.executable, "-c", "from bandit_agents.cli import main; main()"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def linbandit(capsys, *arguments):
    """In this process, where any exception other than an exit fails the test."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit_info:  # noqa: PT012
        patch.setattr(sys, "argv", ["linbandit", *map(str, arguments)])
        main()
    return Outcome(exit_info.value.code or 0, *capsys.readouterr())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
