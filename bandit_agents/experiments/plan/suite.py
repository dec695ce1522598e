"""The suites, which `suites/NAME.toml` define, and how one of their problems becomes an experiment."""

import itertools
import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import resources
from typing import Any

from bandit_agents.agent.settings import resolve
from bandit_agents.experiments.plan.entries import Entry
from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.problems import load_problem
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_envs.data.dataset import Dataset, DataWarning
from bandit_envs.data.openml_source import KNOWN_DATASETS, DownloadError

FIRST_SUITE, NEWEST_CORE = "core-v1", "core-v2"
SUITES = (FIRST_SUITE, NEWEST_CORE, "tables-v1")
Names = str | Iterable[str] | None


@dataclass(frozen=True)
class SuiteProblem:
    name: str
    tag: str
    about: str
    env: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    horizon: int | None = None
    feedback_every: int = 1
    defeats: Sequence[str] = ()  # A kind of agent, and a built-in one of that kind.
    shape: Sequence[int] = ()  # Of a table that must be fetched.


@dataclass(frozen=True)
class Suite:
    name: str
    problems: dict[str, SuiteProblem]
    rivals: list[dict[str, Any]]
    is_sealed: bool  # Whether an agent is told only the spaces and the declared values.

    @property
    def tags(self) -> list[str]:
        return list(dict.fromkeys(problem.tag for problem in self.problems.values()))

    def chosen(self, tags: Names = None, names: Names = None) -> list[SuiteProblem]:
        """The problems with these tags or these names, in the suite's order. With neither, all."""
        if tags is not None and names is not None:
            raise ValueError("pass tags or problems, not both")
        problems = list(self.problems.values())
        if tags is not None:
            wanted = _among("tag", tags, self.tags)
            return [problem for problem in problems if problem.tag in wanted]
        if names is not None:
            wanted = _among(f"{self.name} problem", names, list(self.problems))
            return [problem for problem in problems if problem.name in wanted]
        return problems

    def rivals_on(self, problem: SuiteProblem) -> dict[str, dict[str, Any]]:
        """Each combination of each grid that is meant for this problem, by a label that gives its settings."""
        found = {}
        for family in self.rivals:
            if "only" in family and not {problem.tag, problem.name} & set(family["only"]):
                continue
            grid = {key: one if isinstance(one, list) else [one] for key, one in family.items() if key != "only"}
            for values in itertools.product(*grid.values()):
                entry = dict(zip(grid, values, strict=True))
                settings = [f"{key}={value}" for key, value in entry.items() if key != "name"]
                found[", ".join([entry["name"], *settings])] = entry
        return found

    def plan(
        self,
        problem: SuiteProblem,
        label: str,
        entry: Entry,
        runs: int,
        seed: int,
        number: int = 1,
        data_dir: PathLike | None = None,
    ) -> Experiment:
        """Each agent has an experiment of its own, so that no other shares its failure. `number` tells them apart."""
        arguments = dict(problem.arguments)
        if problem.shape and data_dir is not None:
            arguments["data_dir"] = data_dir
        try:
            experiment = plan(
                problem.env,
                {label: _absolute(entry, problem.env, arguments)},
                runs=runs,
                seed=seed,
                horizon=problem.horizon,
                env_kwargs=arguments,
                feedback_every=problem.feedback_every,
                name=f"{problem.name}-{number}",
                title=problem.about,
            )
        except DownloadError as error:
            raise DownloadError(f"{self._what_to_fetch()} The download failed: {error.reason}") from None
        _check_table(problem, experiment.problem.dataset)
        played = experiment.problem.sealed() if self.is_sealed else experiment.problem
        return replace(experiment, problem=played, keeps_failures=True, is_timed=True)

    def _what_to_fetch(self) -> str:
        ids = dict.fromkeys(problem.env.removeprefix("openml:") for problem in self.problems.values())
        files = ", ".join(f"{KNOWN_DATASETS[number]}.arff (id {number})" for number in ids)
        return (
            f"{self.name} needs its tables from OpenML. Try again online, or fetch them from openml.org/d/ID, put them "
            f"in a folder under these names, and pass that as data_dir (--data-dir, LINBANDIT_DATA_DIR): {files}."
        )


def load_suite(name: str) -> Suite:
    return _read(checks.one_of("suite", name, SUITES))


@cache
def _read(name: str) -> Suite:
    text = resources.files(__package__).joinpath("suites", f"{name}.toml").read_text(encoding="utf-8")
    stored = tomllib.loads(text)
    problems = {}
    for problem, own in stored["problems"].items():
        base = stored["bases"][own.pop("like")] if "like" in own else {}
        arguments = base.get("arguments", {}) | own.get("arguments", {})
        problems[problem] = SuiteProblem(problem, **base | own | {"arguments": arguments})
    return Suite(name, problems, stored["rivals"], stored["is_sealed"])


def _among(kind: str, names: str | Iterable[str], options: list[str]) -> set[str]:
    found = {checks.one_of(kind, name, options) for name in ([names] if isinstance(names, str) else names)}
    if not found:
        raise ValueError(f"no {kind} is named. Leave the argument out, or choose from: {', '.join(options)}")
    return found


def _absolute(entry: Entry, env: str, arguments: dict[str, Any]) -> Entry:
    """A rival's settings, with those that are multiples of the declared values worked out."""
    if callable(entry) or not entry.keys() & {"alpha_over_r", "reg_times"}:
        return entry
    declared = resolve(load_problem(env, arguments, None, compact=True, has_presets=True).interface, {})
    entry = dict(entry)
    if "alpha_over_r" in entry:
        entry["alpha"] = entry.pop("alpha_over_r") * declared.noise_std
    if "reg_times" in entry:
        entry["reg"] = entry.pop("reg_times") * declared.reg
    return entry


def _check_table(problem: SuiteProblem, dataset: Any) -> None:
    if problem.shape and isinstance(dataset, Dataset) and list(dataset.features.shape) != problem.shape:
        message = (
            f"the score on {problem.name} means nothing: its table has the shape {dataset.features.shape}, and its "
            f"reference was measured on one of {tuple(problem.shape)}. Fetch the file again"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
