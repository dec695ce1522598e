"""Play some of an experiment's runs. This is the task that a worker gets."""

import sys
import warnings
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import LEAST, SECONDS, Curves
from bandit_agents.experiments.progress import Tick, no_tick
from bandit_agents.experiments.results.folder import Collector
from bandit_agents.experiments.run.batch_loop import play_batch
from bandit_agents.experiments.run.failures import CAUGHT, Failure, Place
from bandit_agents.experiments.run.least import least_rounds
from bandit_agents.experiments.run.plain_loop import play_plain
from bandit_agents.experiments.run.until_sure import play_until_sure


class Chunk(dict[str, Curves]):
    """Each agent's curves on some runs."""

    failure: Failure | None = None  # The first, if any run failed.


def play(experiment: Experiment, runs: range, tick: Tick = no_tick) -> Chunk:
    """Run i seeds the problem with `seed + i`, however it is played."""
    seeds = range(experiment.seed + runs.start, experiment.seed + runs.stop)
    if experiment.backend == "jax":
        from bandit_agents.experiments.run.jax_loop import play_on_jax

        return Chunk(play_on_jax(experiment, seeds, tick))
    task = _Task(experiment, seeds)
    # The matrices are too small for threads to help, and a sum split among threads rounds differently.
    with _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundVoidWarning)  # Recorded instead, and reported once.
        if experiment.stopping:
            task.all_until_sure(tick)
        else:
            task.all_to_horizon(tick)
    chunk = Chunk({label: task.collector.arrays[label] for label in experiment.agents})
    chunk.failure = task.failure
    return chunk


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """To find them takes longer than a short run. Only an import can bring a new one, so they are kept until then."""
    return ThreadpoolController()


class _Task:
    """The ways to play some runs. Each keeps what it finds, and goes on after a failure."""

    def __init__(self, experiment: Experiment, seeds: range) -> None:
        self.experiment = experiment
        self.seeds = seeds
        self.collector = Collector(len(seeds))
        self.failure: Failure | None = None

    def all_to_horizon(self, tick: Tick) -> None:
        experiment = self.experiment
        # A batch of one run of one agent saves nothing, and could not be timed.
        is_batched = experiment.is_batched and experiment.runs * len(experiment.agents) > 1
        ours = [label for label, entry in experiment.agents.items() if is_batched and not entry.plays_apart]
        self.together(ours, tick)
        for label, entry in experiment.agents.items():
            if is_batched and (entry.takes_batches or entry.is_prompted):
                self.together([label], tick)
            elif label not in ours:
                self.alone(label, tick)

    def all_until_sure(self, tick: Tick) -> None:
        least = np.array([least_rounds(self.experiment, seed) for seed in self.seeds])
        for label in self.experiment.agents:
            self.until_sure(label, self.seeds, tick)
            self.collector.arrays[label][LEAST] = least

    def until_sure(self, label: str, seeds: range, tick: Tick) -> None:
        """If a batch fails, each of its runs is played alone, which finds those that fail and keeps the rest.

        That also serves a user's model whose runs cannot be parted.
        """
        place = Place(label)
        try:
            self._keep(label, seeds, play_until_sure(self.experiment, label, seeds, place, tick))
        except CAUGHT as error:
            if len(seeds) == 1:
                self._fail(Failure.at(place, seeds, error))
                return
            for seed in seeds:
                self.until_sure(label, range(seed, seed + 1), no_tick)

    def together(self, labels: list[str], tick: Tick) -> None:
        """Our agents, or one of a user's that takes batches, with all runs in one batch."""
        if not labels:
            return
        place = Place(labels[0])
        try:
            found, failures = play_batch(self.experiment, labels, self.seeds, place, tick)
        except CAUGHT as error:
            found, failures = {}, [Failure.at(place, self.seeds, error)]
        for label, curves in found.items():
            self._keep(label, self.seeds, curves | self._timed(label))
        # Our runs are the same alone as in a batch. So playing each alone finds those that fail, and keeps the rest.
        if found or self.experiment.agents[place.label].plays_apart or not self.alone(place.label, no_tick):
            for failure in failures:
                self._fail(failure)
        self.together([label for label in labels if label not in (*found, place.label)], no_tick)

    def alone(self, label: str, tick: Tick) -> bool:
        """Any agent, a run at a time. Return whether one failed."""
        has_failed = False
        for seed in self.seeds:
            place, seeds = Place(label), range(seed, seed + 1)
            try:
                self._keep(label, seeds, play_plain(self.experiment, label, seed, place))
            except CAUGHT as error:
                self._fail(Failure.at(place, seeds, error))
                has_failed = True
            tick(self.experiment.problem.horizon)
        return has_failed

    def _timed(self, label: str) -> Curves:
        """The time of the experiment's first run, which is played again alone for it."""
        is_first = self.seeds.start == self.experiment.seed
        if not (self.experiment.is_timed and is_first) or self.experiment.agents[label].is_prompted:
            return {}
        seconds = np.zeros(len(self.seeds))
        try:
            seconds[:1] = play_plain(self.experiment, label, self.seeds.start, Place(label))[SECONDS]
        except CAUGHT:  # Its results stand, with no time.
            return {}
        return {SECONDS: seconds}

    def _fail(self, failure: Failure) -> None:
        self._keep(failure.label, failure.seeds, failure.curves(self.experiment))
        if self.failure is None or failure.seeds.start < self.failure.seeds.start:
            self.failure = failure

    def _keep(self, label: str, seeds: range, curves: Curves) -> None:
        first = self.seeds.start
        self.collector.add(range(seeds.start - first, seeds.stop - first), {label: curves})
