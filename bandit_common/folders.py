"""A folder for results: its files' names, and the one guard against writing over files that are not its own."""

import re
from collections.abc import Callable
from pathlib import Path

OTHER_FOLDER = "Choose another folder with --out, or delete this one"
REPORT_FILES = ("summary.csv", "curves.csv", "report.html", "audit.png")


def file_stem(name: str) -> str:
    """A name that is safe in a path on any system."""
    return re.sub(r"[^A-Za-z0-9+_]+", "-", name).strip("-")[:60] or "data"


def check_folder(folder: Path, holds_its_own: Callable[[], bool]) -> None:
    """A report may go where there is none, or replace one of its own kind."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for results")
    if any((folder / name).exists() for name in REPORT_FILES) and not holds_its_own():
        raise ValueError(f"{folder} holds other results, which would be overwritten. {OTHER_FOLDER}")
