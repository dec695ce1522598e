"""Read a suite's TOML file, and name any mistake in it with its place. The built-in suites are such files too."""

import itertools
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from bandit_agents.experiments.plan.entries import entries_of
from bandit_agents.experiments.plan.formulas import has_formula
from bandit_agents.experiments.plan.problems import TABLES
from bandit_agents.experiments.plan.suite_parts import Source, Suite, SuiteProblem, merged
from bandit_common import checks
from bandit_common.files import file_stem
from bandit_tables.reading.decoding import decode

VERSION = 1
MAX_BYTES = 10_000_000
NAME = r"[A-Za-z0-9][\w.-]{0,39}"
HEADINGS = ("agent", "score", "lower", "upper")  # The other columns of that table are the problems.
USUAL_RIVALS = [{"name": "LinTS"}, {"name": "LinUCB", "alpha_over_r": [0.5, 1, 2, 3, 5]}]

DRAWN_KEYS = ("env", "arguments", "horizon", "feedback_every", "let")
Count = Annotated[int, Field(ge=1, le=10**18)]
Repeats = Annotated[int, Field(ge=1, le=1000)]
Model = TypeVar("Model", bound=BaseModel)
Formula = Annotated[str, Field(pattern=r"^\s*\{\{")]


class _Table(BaseModel, extra="forbid", strict=True):
    """The keys that a table may have."""


class _Top(_Table):
    version: int = VERSION
    is_sealed: bool = True
    tells_prior: bool = False
    tuning_seeds: NonNegativeInt = 0
    rivals: list = USUAL_RIVALS
    bases: dict = {}
    sources: dict = {}
    problems: dict = {}


class _Source(_Table):
    cite: str = ""
    runs: Count = 1
    knew_horizon: list = []
    knew_prior: list = []


class _Base(_Table):
    env: str = ""
    arguments: dict = {}
    let: dict = {}
    horizon: Count | Formula = 1
    feedback_every: Count | Formula = 1
    tag: str = ""
    about: str = ""
    defeats: list = []
    shape: list = []
    reference: dict = {}
    draws: Repeats = 1
    runs_each: Repeats = 1
    source: str = ""
    printed: dict = {}
    best_total: float = 0.0


class _Problem(_Base):
    like: str | list = []


def read_suite(path: Path, is_built_in: bool = False) -> Suite:
    """A user's suite keeps `.toml` in its name, so that it never passes for a built-in one."""
    name = path.stem if is_built_in else f"{path.name.removesuffix('.toml')}.toml"
    return replace(_File(name, _text_of(path), path.resolve().parent).suite(), is_built_in=is_built_in)


def _text_of(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(f"there is no suite file {path}")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path.name} is larger than the limit of {MAX_BYTES:,} bytes for a suite")
    with checks.blaming(path.name, "{}: "):
        return decode(path.read_bytes())[0]


class _File:
    def __init__(self, name: str, text: str, folder: Path) -> None:
        self.name = name
        self.lines = text.splitlines()
        self.folder = folder
        try:
            self.stored = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"{name} is not valid TOML: {error}") from None

    def suite(self) -> Suite:
        stored = self.stored
        if isinstance(version := stored.get("version", VERSION), int) and not 1 <= version <= VERSION:
            raise ValueError(f"{self.name} has version {version}, and this release reads up to {VERSION}")
        top = self._checked("", stored, _Top)
        if not top.problems:
            raise ValueError(f"{self.name} has no problems. Give each a table, such as [problems.small]")
        for name, base in top.bases.items():
            for variant in _listed(base) or [None]:
                self._checked(f"bases.{name}", variant, _Base)
        sources = {name: self._source(name, table) for name, table in top.sources.items()}
        problems = {name: self._problem(name, table, sources) for name, table in top.problems.items()}
        self._check_together(problems)
        told = top.is_sealed, top.tells_prior
        suite = Suite(self.name, problems, top.rivals, *told, top.tuning_seeds, sources, self._place("rivals"))
        with self._blaming("rivals"):
            _check_rivals(suite)
        return suite

    def _source(self, name: str, table: Any) -> Source:
        self._checked(f"sources.{name}", table, _Source)
        return Source(**{"cite": name} | table)

    def _problem(self, name: str, table: Any, sources: Mapping[str, Source]) -> SuiteProblem:
        where = f"problems.{name}"
        self._checked(where, table, _Problem)
        with self._blaming(where, "like"):
            bases = self.stored.get("bases", {})
            checks.known_keys("base", map(str, likes := _listed(table.get("like", []))), bases)
        own = {key: value for key, value in table.items() if key != "like"}
        layers = [[self._with_paths(one) for one in _listed(layer)] for layer in (*map(bases.get, likes), own)]
        whole = merged(layer[0] for layer in layers if len(layer) == 1)
        with self._blaming(where):
            if not re.fullmatch(NAME, name, re.ASCII):
                raise ValueError("a problem's name must be up to 40 plain letters, digits, dots and dashes")
            if name in HEADINGS:
                raise ValueError(f"{name} is a heading in the table of scores. Give the problem another name")
            _check_layers(layers, is_drawn="draws" in whole)
            _check_printed(whole, sources)
            if "runs_each" in whole and "draws" not in whole:
                raise ValueError("runs_each is for a problem with draws. For the others, score takes runs")
        if "reference" in whole:
            with self._blaming(where, "reference"):
                entries_of([whole["reference"]] if "name" in whole["reference"] else [None])
        if "draws" in whole:
            whole = {key: value for key, value in whole.items() if key not in DRAWN_KEYS} | {"layers": layers}
        whole.pop("let", None)
        usual: dict[str, Any] = {"tag": name, "about": name, "env": "", "place": self._place(where)}
        return SuiteProblem(name, **(usual | whole))

    def _with_paths(self, table: dict[str, Any]) -> dict[str, Any]:
        """A table of data that lies beside the suite's file is found from any working folder."""

        def found(value: Any) -> Any:
            is_beside = isinstance(value, str) and os.path.isfile(self.folder / value)  # noqa: PTH113
            return str(self.folder / value) if is_beside else value

        arguments = {key: found(one) if key in TABLES else one for key, one in table.get("arguments", {}).items()}
        return table | {"arguments": arguments} | ({"env": found(table["env"])} if "env" in table else {})

    def _checked(self, where: str, table: Any, model: type[Model]) -> Model:
        if not isinstance(table, dict):
            raise ValueError(f"{self._place(where)}: it must be a table, got {checks.brief(table)}")
        try:
            return model.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
        key = str(first["loc"][0])
        with self._blaming(where, key):
            checks.known_keys("key", [key], model.model_fields)
            raise ValueError(f"{first['msg'].replace('Input', key)}, got {checks.brief(table[key])}")

    def _check_together(self, problems: Mapping[str, SuiteProblem]) -> None:
        first = next(iter(problems.values()))
        stems = set()
        for problem in problems.values():
            if bool(problem.draws) != bool(first.draws):
                raise ValueError(f"{problem.place}: either every problem of a suite has draws, or none has")
            if (stem := file_stem(problem.name).casefold()) in stems:
                raise ValueError(f"{problem.place}: its name differs from another's only in case or punctuation")
            stems.add(stem)

    @contextmanager
    def _blaming(self, where: str, key: str = "") -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self._place(where, key)}: {error}") from None

    def _place(self, where: str, key: str = "") -> str:
        """The file, the table and, if it can be found, the line of that table or of its key."""
        starts = self._lines_of(rf"\[+\s*{re.escape(where)}\s*\]|{re.escape(where.rpartition('.')[2])}\s*=", 0)
        line = next(starts, None) if where else 0
        if key and line is not None:
            line = next(self._lines_of(rf"{re.escape(key)}\s*=|\[+\s*{re.escape(key)}\b", line), line)
        parts = [self.name, *([] if line is None else [f"line {line + 1}"]), *([f"in {where}"] if where else [])]
        return ", ".join(parts)

    def _lines_of(self, start: str, first: int) -> Iterator[int]:
        lines = enumerate(self.lines[first:], first)
        return (number for number, line in lines if re.match(start, line.strip().replace('"', "")))


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check_layers(layers: list[list[dict[str, Any]]], is_drawn: bool) -> None:
    """A layer is a base or the problem's own table. A base with several variants is drawn from."""
    if not any(all("env" in variant for variant in layer) for layer in layers):
        raise ValueError('it needs an env, such as env = "fixed-actions"')
    variants = [variant for layer in layers if len(layer) > 1 for variant in layer]
    if not is_drawn and (variants or has_formula(layers)):
        raise ValueError("it has formulas or variants, so it needs draws: the number of problems to draw for each run")
    checks.known_keys("key of a variant", itertools.chain(*variants), DRAWN_KEYS)


def _check_printed(whole: dict[str, Any], sources: Mapping[str, Source]) -> None:
    if "printed" not in whole:
        return
    if "draws" in whole or not whole["printed"]:
        raise ValueError("printed needs a figure or more, and a problem that is not drawn")
    checks.known_keys("source", [whole.get("source", "")], sources)
    for name, figure in whole["printed"].items():
        checks.number(f"the printed figure of {name}", figure, low=-checks.MAX_MAGNITUDE)
        checks.number(f"the regret of {name}", whole["best_total"] - figure if "best_total" in whole else figure)


def _check_rivals(suite: Suite) -> None:
    for family in suite.rivals:
        if not isinstance(family, dict) or "name" not in family:
            raise ValueError(f"each rival must be a table with a name, got {checks.brief(family)}")
        checks.known_keys("tag or problem", map(str, _listed(family.get("only", []))), [*suite.tags, *suite.problems])
    for problem in suite.problems.values():
        if not (problem.reference or problem.printed):
            if not (rivals := suite.rivals_on(problem)):
                raise ValueError(f"none is meant for {problem.name}, which has no reference either")
            entries_of(rivals)
