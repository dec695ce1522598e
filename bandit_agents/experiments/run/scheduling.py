"""Cut experiments into tasks, and run them here, on this machine's cores or on a Dask cluster."""

import math
import os
import pickle
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.tasks import Chunk, play
from bandit_common import checks
from bandit_common.redaction import redacted

TASK_DECISIONS = 800_000  # A few seconds of work: all that an interruption can lose.
TASK_BYTES = 200_000_000
WORTH_STARTING_WORKERS = 400_000  # Decisions.
USERS_BATCH = 100  # The runs that an agent which takes batches gets at once.
CONNECT_TIMEOUT = 10  # Seconds.


class Task(NamedTuple):
    experiment: Experiment
    runs: range

    @property
    def decisions(self) -> int:
        return self.experiment.decisions // self.experiment.runs * len(self.runs)


Finished = Generator[tuple[Task, Chunk], None, None]


class Local:
    """Runs tasks in this process, or in several on this machine."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def run(self, tasks: Sequence[Task], tick: Tick) -> Finished:
        if min(self.workers, len(tasks)) <= 1:
            for task in tasks:
                yield task, play(*task, tick)
            return
        with _processes():
            parallel = joblib.Parallel(min(self.workers, len(tasks)), return_as="generator_unordered", batch_size=1)
            for number, curves in parallel(joblib.delayed(_numbered)(*numbered) for numbered in enumerate(tasks)):
                tick(tasks[number].decisions)
                yield tasks[number], curves


class Cluster:
    """Runs tasks on the workers of a Dask scheduler."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.workers = max(sum(client.nthreads().values()), 1)

    def run(self, tasks: Sequence[Task], tick: Tick) -> Finished:
        from distributed import KilledWorker, as_completed

        # Sent as a task, not scattered, so that the scheduler keeps a copy if the worker that holds it is lost.
        experiments = {task.experiment.name: task.experiment for task in tasks}
        shared = {name: self.client.submit(_same, experiment, pure=False) for name, experiment in experiments.items()}
        futures = {
            self.client.submit(play, shared[task.experiment.name], task.runs, pure=False): task for task in tasks
        }
        for future in as_completed(list(futures), loop=self.client.loop):
            try:
                curves = future.result()
            except KilledWorker:
                raise BrokenExecutor("the same runs killed several Dask workers, perhaps for their memory") from None
            tick(futures[future].decisions)
            yield futures.pop(future), curves
            future.release()


@contextmanager
def open_backend(
    experiments: Sequence[Experiment], jobs: int | None, scheduler: str | None
) -> Iterator[Local | Cluster]:
    if scheduler is None:
        yield Local(_workers(experiments, jobs))
        return
    if jobs is not None:
        raise ValueError("pass jobs or scheduler, not both: on a cluster, its workers decide")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a scheduler needs Dask. In linbandit's folder, run: pip install '.[cluster]'") from None
    address = redacted(scheduler)
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        reason = str(error) if address == scheduler else type(error).__name__  # Dask quotes addresses in pieces.
        raise ConnectionError(f"cannot reach a Dask scheduler at {address!r}: {reason}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_TIMEOUT)
        except TimeoutError:
            raise ConnectionError(f"no worker joined. Start one with: dask worker {address}") from None
        if any(theirs["source"] != versions()["source"] for theirs in client.run(versions).values()):
            raise ValueError("a worker has another version of linbandit. Install this one on every machine")
        yield Cluster(client)


def split(experiment: Experiment, missing: np.ndarray, workers: int, batch_size: int | None) -> Iterator[Task]:
    """Tasks of nearly equal size that cover the `missing` runs."""
    if not len(missing):
        return
    if experiment.is_batched and any(entry.takes_batches for entry in experiment.agents.values()):
        # Its draws may depend on its batch. So the batches are the same with any workers, and after resuming.
        size = batch_size or min(USERS_BATCH, _largest_batch(experiment))
        for first in np.unique(missing // size).tolist():
            yield Task(experiment, range(first * size, min((first + 1) * size, experiment.runs)))
        return
    gaps = np.flatnonzero(np.diff(missing) > 1) + 1
    for stretch in np.split(missing, gaps):
        count = math.ceil(len(stretch) / (batch_size or _largest_batch(experiment)))
        if batch_size is None:  # Every worker gets as many tasks as any other.
            count = min(math.ceil(count / workers) * workers, len(stretch))
        for runs in np.array_split(stretch, count):
            yield Task(experiment, range(int(runs[0]), int(runs[-1]) + 1))


def _largest_batch(experiment: Experiment) -> int:
    if experiment.backend == "jax":
        from bandit_agents.experiments.run.jax_loop import largest_batch

        if on_device := largest_batch(experiment):
            return on_device
    by_time = max(TASK_DECISIONS * experiment.runs // experiment.decisions, 8)
    by_memory = TASK_BYTES // (8 * experiment.floats_a_run)
    return max(1, min(by_time, by_memory))


def _workers(experiments: Sequence[Experiment], jobs: int | None) -> int:
    if jobs is None:
        is_small = sum(experiment.decisions for experiment in experiments) < WORTH_STARTING_WORKERS
        uses_jax = any(experiment.backend == "jax" for experiment in experiments)  # It spreads over the cores itself.
        jobs = 1 if is_small or uses_jax or not _can_leave(experiments) else -1
    return joblib.cpu_count() if jobs == -1 else checks.integer("jobs (or -1 for every core)", jobs, high=1024)


def _can_leave(experiments: Sequence[Experiment]) -> bool:
    """Whether workers can play them. A user's objects may not survive pickling, so most leave only on request."""
    policies: dict[int, Any] = {}
    for experiment in experiments:
        entries = experiment.unnamed_code
        if entries is None or not all(entry.is_plain_policy for entry in entries):
            return False
        if any(entry.is_prompted for entry in experiment.agents.values()):  # All runs are to ask in one call.
            return False
        policies |= {id(entry): entry for entry in entries}
    if not policies:
        return True
    try:
        pickled = cloudpickle.dumps(list(policies.values()))
    except Exception:  # Its class may refer to anything.
        return False
    with _processes():
        return all(joblib.Parallel(joblib.cpu_count())([joblib.delayed(_can_load)(pickled)]))


def _can_load(pickled: bytes) -> bool:
    try:
        pickle.loads(pickled)
    except Exception:
        return False
    return True


def _processes() -> Any:
    return joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_follow_parent, initargs=(os.getpid(),))


def _numbered(number: int, task: Task) -> tuple[int, Chunk]:
    return number, play(*task)


def _same(experiment: Experiment) -> Experiment:
    return experiment


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed. Otherwise its workers would linger for minutes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
