"""How results draw and save themselves without importing the reports, which import them.

The package's top hands the reports down to here. They bring Matplotlib with them, so they are loaded on first use.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol


class Reporter(Protocol):
    def plot_results(self, results: Any, metric: str) -> Any: ...
    def write_results(self, folder: Path, all_results: Sequence[Any]) -> None: ...
    def plot_scores(self, card: Any) -> Any: ...
    def write_scores(self, folder: Path, card: Any) -> None: ...


load: Callable[[], Reporter]
