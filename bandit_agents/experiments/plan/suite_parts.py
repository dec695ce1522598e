"""What a suite is, and how one of its problems becomes an experiment."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bandit_agents.experiments.plan.entries import combinations, settings_label
from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.formulas import Formulas
from bandit_agents.experiments.plan.problems import takes_argument
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.openml_source import KNOWN_DATASETS, DownloadError

MAX_DRAWN = 100_000  # Problems of one name.
Names = str | Iterable[str] | None


class Source(NamedTuple):
    """Where some figures were printed."""

    cite: str
    runs: int | None = None  # That each figure is a mean of.
    knew_horizon: Sequence[str] = ()  # Its agents that were told it, or tuned or trained for it.
    knew_prior: Sequence[str] = ()


class Trial(NamedTuple):
    """Some runs of a problem whose settings are all known."""

    problem: "SuiteProblem"
    runs: int
    seed: int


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
    place: str = ""  # In the suite's file.
    reference: Mapping[str, Any] = field(default_factory=dict)  # The agent that scores 100, if the file names it.
    source: str = ""
    printed: Mapping[str, float] = field(default_factory=dict)  # The source's figure for each of its agents.
    best_total: float | None = None  # If given, those figures are total rewards, and this is the best action's.
    draws: int = 0  # If not 0, this stands for a kind of problem, and each run draws so many of that kind.
    runs_each: int = 1  # Of each problem that is drawn.
    layers: Sequence[Sequence[Mapping[str, Any]]] = ()  # A draw merges one table from each.

    @property
    def printed_regrets(self) -> dict[str, float]:
        total = self.best_total
        return {name: figure if total is None else total - figure for name, figure in self.printed.items()}

    def trials(self, runs: int, seed: int) -> list[Trial]:
        """What is played for this many of the suite's runs."""
        if not self.draws:
            return [Trial(self, runs, seed)]
        checks.integer("runs", runs, high=MAX_DRAWN // self.draws)
        with checks.blaming(self.place, "{}: "):
            return [self._drawn(seed, number) for number in range(1, runs * self.draws + 1)]

    def told_the_truth(self) -> "SuiteProblem":
        """The same rounds, with the true R and S declared."""
        return replace(self, arguments={key: one for key, one in self.arguments.items() if "declared_" not in key})

    def _drawn(self, seed: int, number: int) -> Trial:
        """Suites are frozen, so neither the stream's key nor the order of these draws may change."""
        draws = Formulas(f"{seed}/{self.name}/{number}")
        own_seed = draws.seed()
        table = merged(map(draws.one_of, self.layers))
        for name, value in table["let"].items():
            draws.let(name, value)
        keys = [key for key in ("env", "horizon", "feedback_every", "arguments") if key in table]
        drawn = {key: draws.value(key, table[key]) for key in keys}
        return Trial(replace(self, name=f"{self.name}-{number}", draws=0, layers=(), **drawn), self.runs_each, own_seed)


@dataclass(frozen=True)
class Suite:
    name: str
    problems: dict[str, SuiteProblem]
    rivals: list[dict[str, Any]]
    is_sealed: bool  # Whether an agent is told only the spaces and the declared values.
    tells_prior: bool = False  # Whether it is told the prior of θ* all the same.
    tuning_seeds: int = 0  # Seeds below this are for tuning.
    sources: Mapping[str, Source] = field(default_factory=dict)
    rivals_place: str = ""  # In the suite's file.
    is_built_in: bool = False

    @property
    def is_drawn(self) -> bool:
        return any(problem.draws for problem in self.problems.values())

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
        found: dict[str, dict[str, Any]] = {}
        for family in self.rivals:
            grid = {key: one if isinstance(one, list) else [one] for key, one in family.items()}
            if {problem.tag, problem.name} & set(grid.pop("only", [problem.name])):
                found |= {settings_label(entry): entry for entry in combinations(grid)}
        return found

    def plan_many(
        self, trial: Trial, agents: Mapping[str, Any], suffix: str, data_dir: PathLike | None = None
    ) -> Experiment:
        problem = trial.problem
        arguments = dict(problem.arguments)
        if data_dir is not None and takes_argument(problem.env, "data_dir"):
            arguments["data_dir"] = data_dir
        try:
            experiment = plan(
                problem.env,
                agents,
                runs=trial.runs,
                seed=trial.seed,
                horizon=problem.horizon,
                env_kwargs=arguments,
                feedback_every=problem.feedback_every,
                name=f"{problem.name}-{suffix}",
                title=problem.about,
            )
        except DownloadError as error:
            if not self.is_built_in:
                raise
            raise DownloadError(f"{self._what_to_fetch()} The download failed: {error.reason}") from None
        _check_table(problem, experiment.problem.dataset)
        played = experiment.problem.sealed(self.tells_prior) if self.is_sealed else experiment.problem
        return replace(experiment, problem=played, keeps_failures=True)

    def _what_to_fetch(self) -> str:
        ids = dict.fromkeys(problem.env.removeprefix("openml:") for problem in self.problems.values())
        files = ", ".join(f"{KNOWN_DATASETS[number]}.arff (id {number})" for number in ids)
        return (
            f"{self.name} needs its tables from OpenML. Try again online, or fetch them from openml.org/d/ID, put them "
            f"in a folder under these names, and pass that as data_dir (--data-dir, LINBANDIT_DATA_DIR): {files}."
        )


def merged(tables: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """A later table's keys take the place of an earlier one's. Its `arguments` and `let` add to theirs."""
    whole: dict[str, Any] = {"arguments": {}, "let": {}}
    for table in tables:
        whole = {**whole, **table, **{key: whole[key] | table.get(key, {}) for key in ("arguments", "let")}}
    return whole


def _among(kind: str, names: str | Iterable[str], options: list[str]) -> set[str]:
    found = {checks.one_of(kind, name, options) for name in ([names] if isinstance(names, str) else names)}
    if not found:
        raise ValueError(f"no {kind} is named. Leave the argument out, or choose from: {', '.join(options)}")
    return found


def _check_table(problem: SuiteProblem, dataset: Any) -> None:
    if problem.shape and isinstance(dataset, Dataset) and list(dataset.features.shape) != problem.shape:
        raise ValueError(
            f"a score on {problem.name} would mean nothing: its table has the shape {dataset.features.shape}, and its "
            f"reference was measured on one of {tuple(problem.shape)}. Fetch the file again"
        )
