"""Score agents on a suite."""

from collections.abc import Iterable
from typing import Any

from bandit_agents.experiments.match import Match
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.experiments.results.scorecard import Scorecard
from bandit_agents.experiments.runner import Runner
from bandit_common.files import PathLike


def score(
    agents: object = None,
    *,
    suite: PathLike = "fresh",
    problems: str | Iterable[str] | None = None,
    rivals: Any = None,
    runs: int = 20,
    tags: str | Iterable[str] | None = None,
    seed: int | None = None,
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
        suite: `"fresh"`, which draws new problems from `seed`, and is the one to report; `"core"`, of 24 fixed
            problems; `"tables"`, of real tables; `"published"`, with figures in print; or the path of a TOML file of
            your own. A name with no version means the newest.
        problems: play only the problems with these names.
        rivals: agents to play on the same seeds, and to show in place of all the published ones.
        runs: the runs of each agent on each problem, seeded `seed`, `seed + 1`, …. On `fresh`, each run
            draws 25 new problems.
        tags: play only the problems with these tags, such as basic, exploration, noise or change.
        seed: of the first run, or of the draws. By default, the first that the suite does not keep for tuning.
        data_dir: a folder to search for the tables before OpenML is asked; by default `$LINBANDIT_DATA_DIR`.
        out: a folder for the page of results and for finished chunks. The same call resumes from them.
        jobs: as for `evaluate`.
        scheduler: as for `evaluate`.
        batch_size: as for `evaluate`.
        progress: as for `evaluate`.

    >>> card = score("LinUCB", suite="core", problems="outliers", rivals="HuberUCB", runs=5)
    >>> card.differences().query("lower > 1")["agent"].tolist()
    ['HuberUCB']
    """
    runner = Runner(out, jobs, scheduler, batch_size, progress)
    definition = load_suite(suite)
    match = Match(definition, definition.chosen(tags, problems), runs, seed, data_dir)
    match.enter(agents, rivals)
    card = match.play(runner)
    if runner.out is not None:
        card.save(runner.out)
    return card
