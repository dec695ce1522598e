"""The command line's options, and what they stand for."""

import ast
import csv
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.results.folder import fingerprint
from bandit_common import checks
from bandit_common.files import file_stem
from bandit_common.redaction import redacted_argument

Seed = Annotated[int, typer.Option(help="Run i is seeded SEED + i.")]
Jobs = Annotated[int | None, typer.Option(help="Processes.", show_default="every core, if worth it")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Backend = Annotated[str, typer.Option(metavar="numpy|jax", help="With jax, the whole loop is compiled.")]
BatchSize = Annotated[int | None, typer.Option(help="The most runs in one task. Results do not depend on it.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write here, and resume.", show_default="under results/")]
DataDir = Annotated[Path | None, typer.Option(metavar="DIR", help="Look here for NAME.arff before asking OpenML.")]
Features = Annotated[str | None, typer.Option(metavar="A,B", help="Use just these columns of a table.")]
Ignore = Annotated[str | None, typer.Option(metavar="A,B", help="Leave these columns out.")]
Text = Annotated[str | None, typer.Option(metavar="A,B", help="Read these columns as words, such as a title.")]
Header = Annotated[str | None, typer.Option(metavar="yes|no|LINE", help="Whether, or where, the file has a header.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A sheet's name or number, or a file in a zip.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Of a text file, such as cp1251.")]
FeatureMap = Annotated[str | None, typer.Option(metavar="linear|rbf", help="With rbf, map a table through a kernel.")]
Missing = Annotated[
    str | None, typer.Option(metavar="A,B", help="What marks a missing value.", show_default="NA, ?, …")
]

WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


def command_line(stand_ins: Mapping[str, str] | None = None) -> str:
    """With no secret in it. `stand_ins` has what to show for the arguments that are known to hold one."""
    arguments = [(stand_ins or {}).get(argument, argument) for argument in sys.argv[1:]]
    return shlex.join(["linbandit", *map(redacted_argument, arguments)])


def default_folder(name: str, settings: Any) -> Path:
    """The same command on the same code gets the same folder. Any change gets one of its own."""
    return Path("results") / f"{file_stem(name)}-{fingerprint([settings, versions()])[:6]}"


def assignments(option: str, pairs: Iterable[str]) -> dict[str, Any]:
    return {key: _value_of(text) for key, text in _split(option, pairs)}


def lists_of(option: str, pairs: Iterable[str]) -> dict[str, list[Any]]:
    """From `KEY=A,B`. The values may be lists themselves, as in `KEY=[1,2],[3,4]`."""
    found = {}
    for key, text in _split(option, pairs):
        values = _value_of(f"[{text}]")
        found[key] = values if isinstance(values, list) else list(map(_value_of, cells_of(text)))
    return found


def _split(option: str, pairs: Iterable[str]) -> Iterator[tuple[str, str]]:
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise ValueError(f"{option} takes KEY=VALUE, got {checks.brief(pair)}")
        yield key, text


def _value_of(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return WORDS.get(text.lower(), text)


def cells_of(text: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True), [])]


def table_choices(**options: str | None) -> dict[str, Any]:
    """The options about a table that were given, as the arguments that they stand for."""
    given: dict[str, Any] = {name: text for name, text in options.items() if text is not None}
    for name in given.keys() & {"features", "ignore", "missing", "text"}:
        given[name] = cells_of(given[name])
    if header := given.get("header"):
        given["header"] = (
            int(header) if header.isdecimal() else checks.one_of("--header", header, ("yes", "no")) == "yes"
        )
    return given
