"""The one runner. It plays experiments, and picks up whatever an earlier attempt finished."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.progress import showing_progress
from bandit_agents.experiments.results.folder import Collector, Folder
from bandit_agents.experiments.results.table import RunTable, place_of
from bandit_agents.experiments.run.failures import Failure
from bandit_agents.experiments.run.scheduling import Task, open_backend, split
from bandit_common import checks
from bandit_common.display import printable
from bandit_common.files import OTHER_FOLDER, PathLike
from bandit_common.warning import warn_outside

MANY_A_WORKER = 8  # With this many experiments for each worker, none is cut up.
MOST_LISTED = 15  # With more experiments than this, one line says what is reused of them all.


class FailedRunWarning(RuntimeWarning):
    pass


class _Failed(NamedTuple):
    experiment: Experiment
    failure: Failure

    def __str__(self) -> str:
        experiment, failure = self
        place = place_of(failure.seeds.start - experiment.seed, failure.round, len(failure.seeds))
        return printable(f"{failure.label!r} failed on {experiment.name} in {place}")


class Runner:
    """Its arguments are those of `evaluate`. They say where to play and where to keep results, and change none."""

    def __init__(
        self,
        out: PathLike | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        batch_size: int | None = None,
        progress: bool = True,
        on_failure: str = "raise",
    ) -> None:
        self.out = None if out is None else Path(out)
        self.jobs = jobs
        self.scheduler = scheduler
        self.batch_size = None if batch_size is None else checks.integer("batch_size", batch_size)
        self.progress = progress
        self.on_failure = checks.one_of("on_failure", on_failure, ("raise", "warn"))
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._first_failed: _Failed | None = None
        self._failed_runs = 0
        self._names: set[str] = set()  # Of the experiments that it has played.

    def run(self, experiments: Sequence[Experiment], others: Collection[str] = ()) -> list[RunTable]:
        """`others` names experiments that belong in the same folder, and that are played later or not at all."""
        entries = {
            one.name: {"settings": one.settings(), "notes": one.notes() | {"versions": versions()}}
            for one in experiments
        }
        with open_backend(experiments, self.jobs, self.scheduler) as backend:
            if self.out is None:
                folder, collectors = None, {one.name: Collector(one.runs) for one in experiments}
            else:
                folder = _claimed(self.out, experiments, entries, {*others, *self._names})
                entries, collectors = folder.problems, {one.name: _resume(folder, one) for one in experiments}
                self._say(*_reuse(folder, collectors))
            # Small batches are slow, so an experiment is cut up only if there are too few to keep the workers busy.
            pieces = 1 if len(experiments) >= MANY_A_WORKER * backend.workers else backend.workers
            tasks: list[Task] = []
            for one in experiments:
                tasks += split(
                    replace(one, out=self.out), np.flatnonzero(~collectors[one.name].done), pieces, self.batch_size
                )
            decisions = sum(task.decisions for task in tasks)
            with (
                showing_progress(self._console, decisions, self.progress) as tick,
                closing(backend.run(tasks, tick)) as finished,
            ):
                for count, (task, chunk) in enumerate(finished, start=1):
                    if folder is not None:
                        folder.write_chunk(task.experiment.name, task.runs, chunk)
                    collectors[task.experiment.name].add(task.runs, chunk)
                    if chunk.failure and not task.experiment.keeps_failures:
                        self._note(_Failed(task.experiment, chunk.failure), is_last=count == len(tasks))
        self._names |= collectors.keys()
        played = [
            RunTable(name, entries[name]["settings"], entries[name]["notes"], collector.arrays)
            for name, collector in collectors.items()
        ]
        if self._first_failed:
            self._failed_runs += sum(len(results.failures()) for results in played)
        return played

    def report_failures(self, found: Any = None) -> None:
        """Raise the first failed run's own error, with what was `found` as its `results`. Or warn of it."""
        if self._first_failed is None:
            return
        failure = self._first_failed.failure
        count = "One run" if self._failed_runs == 1 else f"{self._failed_runs:,} runs"
        if self.on_failure == "warn":
            effect = f"{count} failed in all, and each mean that needs one is NaN"
            warn_outside(f"{self._first_failed}: {failure.reason}. {effect}", FailedRunWarning)
            return
        error = failure.error
        story = f"{self._first_failed}. {count} failed in all"
        if self.out is not None:
            story += f", and the rest are in {self.out}"
        elif found is not None:
            story += ", and the rest are in this error's results"
        if error.args == (str(error),):
            error.args = (f"{error} ({story})",)
        else:  # Its arguments are not just a message, so a program may read them.
            error.add_note(story)
        with suppress(AttributeError):  # A user's class may be frozen.
            error.results = found  # type: ignore[attr-defined]
        raise error

    def _note(self, failed: _Failed, is_last: bool) -> None:
        first = self._first_failed
        if first is None and not is_last:  # The user may not want to wait for the rest.
            self._say(f"{failed}: {printable(failed.failure.reason)}. The other runs go on.")
        is_same = first is not None and first.experiment is failed.experiment
        if first is None or (is_same and failed.failure.seeds.start < first.failure.seeds.start):
            self._first_failed = failed

    def _say(self, *messages: str) -> None:
        for message in messages if self.progress else ():
            self._console.print(message, soft_wrap=True)


def _claimed(
    out: Path, experiments: Sequence[Experiment], entries: Mapping[str, dict[str, Any]], others: Collection[str]
) -> Folder:
    with Folder.opened_alone(out) as folder:
        if any(experiment.name in folder.problems and not experiment.can_resume for experiment in experiments):
            raise ValueError(
                f"cannot resume in {out}: your own agent, metric or environment may have changed. {OTHER_FOLDER}"
            )
        folder.claim(entries, others)
    return folder


def _resume(folder: Folder, experiment: Experiment) -> Collector:
    collector = folder.collect(experiment.name)
    if not experiment.keeps_failures:
        collector.done = collector.succeeded()
    if not _is_same_code(folder, experiment.name) and not collector.done.all():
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
