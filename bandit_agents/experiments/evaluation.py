"""Run experiments, picking up whatever an earlier attempt finished."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from bandit_agents import reporter
from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.progress import showing_progress
from bandit_agents.experiments.results import Results
from bandit_agents.experiments.results.collector import Collector
from bandit_agents.experiments.results.folder import Folder
from bandit_agents.experiments.run.scheduling import Task, open_backend, split
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.folders import OTHER_FOLDER
from bandit_common.quoting import printable

MANY_A_WORKER = 8  # With this many experiments for each worker, none is cut up.
MOST_LISTED = 15  # With more experiments than this, one line says what is reused of them all.


def evaluate(
    env_id: Any,
    agents: Iterable[Any] | Mapping[str, Any],
    *,
    runs: int,
    seed: int = 0,
    horizon: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    record: str | Iterable[str] = (),
    record_every: int = 1,
    audit: bool = False,
    feedback_every: int = 1,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Results:
    """Play each agent on the same `runs` episodes, seeded `seed`, `seed + 1`, ….

    Args:
        env_id: a registered id, a short name such as `"sphere"`, `"openml:36"` or a data file. An environment of your
            own must put each round's regret in `info["regret"]`.
        agents: names; or a dict from a label to settings (`{"name": "TS-MR", "mu": 8}`) or to a factory
            `(env, seed) -> agent`, whose agent needs only `act(obs)` and `update(obs, action, reward)`. In place
            of a factory, give one such agent, which each run copies, or `"module:name"` for either.
        runs: how many episodes each agent plays.
        seed: of the first episode.
        horizon: the rounds in a run; by default the environment's `max_episode_steps`.
        env_kwargs: arguments for the environment.
        jobs: the number of processes, or -1 for every core. By default every core, unless the work is small or runs
            your own code.
        record: diagnostics to keep besides regret and the OFUL actions, or `"all"`: `regret_bound`, `theorem1`,
            `theorem1_oracle`, `alpha`, `alpha_hat`, `mu_hat`, `alignment`.
        record_every: keep those only every so many rounds.
        audit: bound each run's regret from its log, as `audit` does. On a table that is free, and always done.
        feedback_every: agents hear their rewards in batches of this many rounds.
        scheduler: the address of a Dask scheduler to run on.
        batch_size: the most runs in one task. Like `jobs` and `scheduler`, it does not change the results.
        out: a folder for the report and for finished chunks. The same call resumes from them.
        progress: show it on standard error: as a bar in a terminal, and otherwise as a line every ten seconds.

    >>> results = evaluate("example3", ["OFUL", "Greedy"], runs=2, horizon=50)
    >>> results.summary()["agent"].tolist()
    ['OFUL', 'Greedy']
    """
    experiment = plan(
        env_id,
        agents,
        runs=runs,
        seed=seed,
        horizon=horizon,
        env_kwargs=env_kwargs,
        record=record,
        record_every=record_every,
        audit=audit,
        feedback_every=feedback_every,
    )
    folder = None if out is None else Path(out)
    (results,) = run_experiments([experiment], folder, jobs, scheduler, batch_size, progress)
    if folder is not None:
        reporter.load().write_results(folder, [results])
    if void := [agent for agent in results.agents if results.bound_kind(agent) == "void"]:
        message = (
            f"regret_bound is void for {checks.listing(void)}: theta_bound or noise_std is too small, or θ* changed"
        )
        warnings.warn(message, BoundVoidWarning, stacklevel=2)
    return results


def run_experiments(
    experiments: Sequence[Experiment],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    batch_size: int | None = None,
    progress: bool = True,
    skipped: Collection[str] = (),
) -> list[Results]:
    """`skipped` names problems that were asked for but cannot run now. `out` may hold them from before."""
    batch_size = None if batch_size is None else checks.integer("batch_size", batch_size)
    entries = {
        experiment.name: {"settings": experiment.settings(), "notes": experiment.notes() | {"versions": versions()}}
        for experiment in experiments
    }
    collectors = {experiment.name: Collector(experiment.runs) for experiment in experiments}
    console = Console(stderr=True)

    with open_backend(experiments, jobs, scheduler) as backend:
        folder = None if out is None else _open_folder(out, experiments, entries, skipped)
        if folder is not None:
            entries = folder.problems
            collectors = {name: _resume(folder, name) for name in collectors}
            if progress:
                for message in _reuse(folder, collectors):
                    console.print(message, markup=False, highlight=False, emoji=False)
        # Small batches are slow, so an experiment is cut up only if there are too few to keep the workers busy.
        pieces = 1 if len(experiments) >= MANY_A_WORKER * backend.workers else backend.workers
        tasks: list[Task] = []
        for experiment in experiments:
            missing = np.flatnonzero(~collectors[experiment.name].done)
            tasks += split(experiment, missing, pieces, batch_size)
        decisions = sum(task.decisions for task in tasks)
        with showing_progress(console, decisions, progress) as tick, closing(backend.run(tasks, tick)) as finished:
            for task, chunk in finished:
                if folder is not None:
                    folder.write_chunk(task.experiment.name, task.runs, chunk)
                collectors[task.experiment.name].add(task.runs, chunk)
    return [
        Results(name, entries[name]["settings"], entries[name]["notes"], collectors[name].arrays) for name in collectors
    ]


def _open_folder(
    out: Path, experiments: Sequence[Experiment], entries: Mapping[str, dict[str, Any]], skipped: Collection[str]
) -> Folder:
    folder = Folder(out)
    if folder.problems and any(experiment.runs_user_code for experiment in experiments):
        raise ValueError(f"cannot resume in {out}: your own agent or environment may have changed. {OTHER_FOLDER}")
    folder.claim(entries, skipped)
    return folder


def _resume(folder: Folder, problem: str) -> Collector:
    collector = folder.collect(problem)
    if not _is_same_code(folder, problem) and not collector.done.all():
        raise ValueError(f"{folder.path} holds unfinished results from another version of the code. {OTHER_FOLDER}")
    return collector


def _reuse(folder: Folder, collectors: Mapping[str, Collector]) -> Iterator[str]:
    """What is taken from the folder, in words."""
    groups = {name: [name] for name in collectors} if len(collectors) <= MOST_LISTED else {"In all": list(collectors)}
    for title, names in groups.items():
        done = np.concatenate([collectors[name].done for name in names])
        if done.any():
            is_same = all(_is_same_code(folder, name) for name in names)
            origin = "" if is_same else ", made by another version of the code"
            yield f"{printable(title)}: reusing {done.sum()} of {len(done)} runs{origin}."


def _is_same_code(folder: Folder, problem: str) -> bool:
    return bool(folder.problems[problem]["notes"]["versions"].get("source") == versions()["source"])
