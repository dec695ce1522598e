"""The kinds of file that a report is made of. In each, a user's names stay text."""

import base64
import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bandit_common.display import printable, spreadsheet_text
from bandit_common.files import write_bytes

DPI = 200


def write_csv(path: Path, table: pd.DataFrame, text_columns: Iterable[str]) -> None:
    table = table.assign(**{column: table[column].map(str).map(spreadsheet_text) for column in text_columns})
    table = table.rename(columns=lambda heading: spreadsheet_text(str(heading)))
    write_bytes(path, table.to_csv(index=False, lineterminator="\n").encode())


def write_page(path: Path, template: str, **values: Any) -> None:
    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = printable
    write_bytes(path, environment.get_template(template).render(**values).encode(errors="backslashreplace"))


def embedded(figure: Figure, path: Path) -> str:
    """Write a figure to `path`, and return it in the form that a page can hold."""
    image = _rendered(figure, format="png", dpi=DPI, metadata={"Software": None})
    write_bytes(path, image)
    return base64.b64encode(image).decode()


def write_pdf(path: Path, figure: Figure) -> None:
    write_bytes(path, _rendered(figure, format="pdf", metadata={"CreationDate": None}))


def _rendered(figure: Figure, **options: Any) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # The page shows the name in full.
        figure.savefig(content, **options)
    return content.getvalue()
