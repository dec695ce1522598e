"""Score agents on a suite."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan.entries import entries_of
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.suite import FIRST_SUITE, Names, load_suite
from bandit_agents.experiments.results import Results
from bandit_agents.experiments.results.records import published, record_of
from bandit_agents.experiments.results.scorecard import Scorecard
from bandit_common import checks
from bandit_common.files import PathLike


def score(
    agents: Any = None,
    *,
    suite: str = FIRST_SUITE,
    problems: str | Iterable[str] | None = None,
    rivals: Any = None,
    runs: int = 20,
    tags: str | Iterable[str] | None = None,
    seed: int = 0,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Scorecard:
    """Play each agent on a suite's problems. One that fails on a problem loses it, and the rest goes on.

    Args:
        agents: as for `evaluate`. With none, nothing is played, and the built-in agents' published figures come back.
        suite: `"core-v2"`, which is the one to report; `"tables-v1"`, of real tables; or `"core-v1"`.
        problems: play only the problems with these names.
        rivals: agents to play on the same seeds, and to show in place of all the published ones.
        runs: the runs of each agent on each problem, seeded `seed`, `seed + 1`, ….
        tags: play only the problems with these tags, such as basic, exploration, noise or change.
        seed: of the first run.
        data_dir: a folder to search for the tables before OpenML is asked; by default `$LINBANDIT_DATA_DIR`.
        out: a folder for the page of results and for finished chunks. The same call resumes from them.
        jobs: as for `evaluate`.
        scheduler: as for `evaluate`.
        batch_size: as for `evaluate`.
        progress: as for `evaluate`.

    >>> card = score("LinUCB", suite="core-v2", problems="outliers", rivals="HuberUCB", runs=5)
    >>> card.differences().query("lower > 1")["agent"].tolist()
    ['HuberUCB']
    """
    match = Match.planned(agents, rivals, suite, tags, problems, runs, seed, data_dir)
    folder = None if out is None else Path(out)
    experiments = match.experiments
    played = run_experiments(experiments, folder, jobs, scheduler, batch_size, progress) if experiments else []
    card = match.scorecard(played)
    if folder is not None:
        card.save(folder)
    return card


class Match(NamedTuple):
    """What a call of `score` plays."""

    suite: str
    problems: list[str]
    rivals: list[str]
    experiments: list[Experiment]  # One for each agent and problem. All of one agent's come before the next agent's.

    @classmethod
    def planned(
        cls,
        agents: Any,
        rivals: Any,
        suite_name: str,
        tags: Names,
        problem_names: Names,
        runs: int,
        seed: int,
        data_dir: PathLike | None = None,
    ) -> "Match":
        suite = load_suite(suite_name)
        problems = suite.chosen(tags, problem_names)
        names = [problem.name for problem in problems]
        if agents is None:
            shown = [rivals] if isinstance(rivals, str) else rivals or []
            labels = [checks.one_of("published agent", label, published(suite.name).records) for label in shown]
            return cls(suite.name, names, labels, [])

        own = entries_of(agents)
        others = {} if rivals is None else entries_of(rivals)
        if both := sorted(own.keys() & others.keys()):
            raise ValueError(f"{checks.brief(both[0])} is both an agent and a rival")
        experiments = [
            suite.plan(problem, label, entry, runs, seed, number, data_dir)
            for number, (label, entry) in enumerate((own | others).items(), start=1)
            for problem in problems
        ]
        return cls(suite.name, names, list(others), experiments)

    def scorecard(self, played: Sequence[Results]) -> Scorecard:
        """For the results of the experiments. With none, it holds published figures."""
        records = {
            played[first].agents[0]: record_of(dict(zip(self.problems, played[first:], strict=False)))
            for first in range(0, len(played), len(self.problems))
        }
        shipped = published(self.suite).records
        records = records or {label: shipped[label] for label in self.rivals or shipped}
        return Scorecard(records, self.problems, self.suite, self.rivals)
