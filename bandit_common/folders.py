"""The one guard against writing a report over files that are not its own."""

from collections.abc import Callable
from pathlib import Path

OTHER_FOLDER = "Choose another folder with --out, or delete this one"
REPORT_FILES = ("summary.csv", "curves.csv", "report.html", "audit.png")


def check_folder(folder: Path, holds_its_own: Callable[[], bool]) -> None:
    """A report may go where there is none, or replace one of its own kind."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for results")
    if any((folder / name).exists() for name in REPORT_FILES) and not holds_its_own():
        raise ValueError(f"{folder} holds other results, which would be overwritten. {OTHER_FOLDER}")
