"""Score agents on the suite."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.plan.entries import entries_of
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.results import Results
from bandit_agents.experiments.results.records import record_of
from bandit_agents.experiments.results.scorecard import Scorecard, published
from bandit_common.files import PathLike


def score(
    agents: Any = None,
    *,
    runs: int = 20,
    tags: str | Iterable[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Scorecard:
    """Play each agent on the suite's problems. One that fails on a problem loses it, and the rest goes on.

    Args:
        agents: as for `evaluate`. With none, nothing is played, and the built-in agents' published figures come back.
        runs: the runs of each agent on each problem, seeded `seed`, `seed + 1`, ….
        tags: play only the problems with these: basic, exploration, settings, noise, change, structure, tables.
        out: a folder for the page of results and for finished chunks. The same call resumes from them.
        seed: of the first run.
        jobs: as for `evaluate`.
        scheduler: as for `evaluate`.
        batch_size: as for `evaluate`.
        progress: as for `evaluate`.

    >>> score(["LinUCB"], runs=2, tags="settings").problems()["problem"].tolist()
    ['large-r', 'small-s']
    """
    problems = suite.tagged(tags)
    folder = None if out is None else Path(out)
    experiments = [] if agents is None else plan_suite(agents, problems, runs, seed)
    played = run_experiments(experiments, folder, jobs, scheduler, batch_size, progress) if experiments else []
    card = scorecard_of(played, problems)
    if folder is not None:
        card.save(folder)
    return card


def plan_suite(agents: Any, problems: Sequence[suite.SuiteProblem], runs: int, seed: int) -> list[Experiment]:
    """An experiment for each agent on each problem. All of one agent's come before the next agent's."""
    return [
        problem.plan(label, entry, runs, seed, number)
        for number, (label, entry) in enumerate(entries_of(agents).items(), start=1)
        for problem in problems
    ]


def scorecard_of(played: Sequence[Results], problems: Sequence[suite.SuiteProblem]) -> Scorecard:
    """The scorecard for the results of `plan_suite`'s experiments. With none, it is the published one."""
    names = [problem.name for problem in problems]
    records = {
        played[first].agents[0]: record_of(dict(zip(names, played[first:], strict=False)))
        for first in range(0, len(played), len(names))
    }
    return Scorecard(records or published().records, names)
