"""What a call of `score` plays: the agents, and the references too where the suite ships none."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from bandit_agents.experiments.plan.entries import entries_of, settings_label
from bandit_agents.experiments.plan.experiment import CHOOSING_SEED_OFFSET, MAX_RUNS, Experiment
from bandit_agents.experiments.plan.suite_parts import Suite, SuiteProblem, Trial
from bandit_agents.experiments.results.intervals import floor_of
from bandit_agents.experiments.results.records import Published, Record, published, record_of
from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.experiments.results.table import RunTable
from bandit_agents.experiments.runner import Runner
from bandit_agents.policies.presets import preset_name
from bandit_common import checks
from bandit_common.files import PathLike

Card = TypeVar("Card", bound=Scores)
Lineup = dict[str, list[Experiment]]  # One agent's experiments, by problem. A drawn problem has one for each draw.
RANDOM = {"name": "Random", "certificate": False}
# Random loses as much in every round. So on a drawn problem it plays only these, and its regret is scaled up.
FLOOR_ROUNDS = 100


class Match:
    """All of it is planned when it is made, so that any mistake is found before anything runs."""

    def __init__(
        self,
        suite: Suite,
        problems: Sequence[SuiteProblem],
        runs: int,
        seed: int | None,
        data_dir: PathLike | None = None,
    ) -> None:
        self.suite = suite
        self.problems = {problem.name: problem for problem in problems}
        self.runs = checks.integer("runs", runs, high=MAX_RUNS)
        self.seed = suite.tuning_seeds if seed is None else checks.integer("seed", seed, low=0)
        self.data_dir = data_dir
        self.trials = {problem.name: problem.trials(self.runs, self.seed) for problem in problems}
        self.agents: dict[str, Lineup] = {}
        self.rivals: list[str] = []
        self.random: Lineup = {}
        self.references: Lineup = {}
        self.contests: Lineup = {}  # Of the suite's rivals, on each problem that names no reference.

    def enter(self, agents: object, rivals: Any) -> None:
        """The arguments are those of `score`."""
        if agents is None:
            if not self.suite.is_built_in:
                raise ValueError(f"{self.suite.name} has no published figures, so name the agents to score")
            shown = [rivals] if isinstance(rivals, str) else rivals or []
            shipped = published(self.suite.name).records
            self.rivals = [checks.one_of("published agent", preset_name(label), shipped) for label in shown]
            return
        own = entries_of(agents)
        others = {} if rivals is None else entries_of(rivals)
        if both := sorted(own.keys() & others.keys()):
            raise ValueError(f"{checks.brief(both[0])} is both an agent and a rival")
        if self.suite.is_drawn or not self.suite.is_built_in:
            self.enter_yardstick()
        self.rivals = list(others)
        for number, (label, entry) in enumerate((own | others).items(), start=1):
            self.agents[label] = self.lineup(label, entry, number)

    def lineup(self, label: str, entry: object, number: int) -> Lineup:
        """To time an agent takes another run, so of the drawn problems only each kind's first is timed."""
        entries = entries_of({label: entry})
        found = {}
        for name, trials in self.trials.items():
            first, *rest = (self.suite.plan_many(trial, entries, str(number), self.data_dir) for trial in trials)
            found[name] = [replace(first, is_timed=True), *rest]
        return found

    def enter_yardstick(self) -> None:
        """Plan Random and the references."""
        for name, problem in self.problems.items():
            with _blaming(problem.place):
                self.random[name] = self._told_the_truth(self.trials[name], {"Random": RANDOM}, "random")
                if problem.draws:
                    self.random[name] = list(map(_cut_short, self.random[name]))
                if problem.reference:
                    self._enter_reference(name, problem.reference)
            if not (problem.reference or problem.printed):
                self.contests[name] = self.contest(problem, self.seed + CHOOSING_SEED_OFFSET)

    def contest(self, problem: SuiteProblem, seed: int) -> list[Experiment]:
        with _blaming(f"{self.suite.rivals_place}, on {problem.name}"):
            agents = self.suite.rivals_on(problem) | {"Random": RANDOM}
            return self._told_the_truth(problem.trials(self.runs, seed), agents, "rivals")

    @property
    def experiments(self) -> list[Experiment]:
        """All that is planned so far."""
        return _flat(self.contests, self.random, self.references, *self.agents.values())

    def play(self, runner: Runner, kind: type[Card]) -> Card:
        """With no agents entered, the scorecard holds published figures."""
        records, yardstick = self.records(runner)
        if not records:
            shipped = published(self.suite.name).records
            records = {label: shipped[label] for label in self.rivals or shipped}
        return kind(records, list(self.problems), self.suite, self.rivals, yardstick)

    def records(self, runner: Runner) -> tuple[dict[str, Record], Published | None]:
        """Play what was entered. Return the agents' records, and the references if those were played."""
        if self.contests:
            self._choose_references(runner)
        experiments = _flat(self.random, self.references, *self.agents.values())
        played = {results.problem: results for results in runner.run(experiments)} if experiments else {}
        records = {label: self._record(lineup, played) for label, lineup in self.agents.items()}
        return records, self._yardstick(played) if self.random else None

    def _choose_references(self, runner: Runner) -> None:
        """The least of many means is too low, so the winners are chosen on other seeds than they are measured on."""
        later = [experiment.name for experiment in self.experiments]
        later += [f"{trial.problem.name}-reference" for trials in self.trials.values() for trial in trials]
        played = {results.problem: results for results in runner.run(_flat(self.contests), later)}
        for name, experiments in self.contests.items():
            losses = log_losses([played[experiment.name] for experiment in experiments])
            rivals = self.suite.rivals_on(self.problems[name])
            self._enter_reference(name, rivals[min(rivals, key=losses.__getitem__)])

    def _enter_reference(self, name: str, entry: Mapping[str, Any]) -> None:
        self.references[name] = self._told_the_truth(self.trials[name], {settings_label(entry): entry}, "reference")

    def _told_the_truth(self, trials: Sequence[Trial], agents: Mapping[str, Any], suffix: str) -> list[Experiment]:
        entries = entries_of(agents)
        told = [trial._replace(problem=trial.problem.told_the_truth()) for trial in trials]
        return [self.suite.plan_many(trial, entries, suffix, self.data_dir) for trial in told]

    def _record(self, lineup: Lineup, played: Mapping[str, RunTable]) -> Record:
        by_problem = {name: [played[one.name] for one in experiments] for name, experiments in lineup.items()}
        notes: dict[str, Any] = {"runs": self.runs, "seed": self.seed, "is_drawn": self.suite.is_drawn}
        notes["versions"] = next(iter(played.values())).notes["versions"]
        agents = [settings for own in by_problem.values() for settings in own[0].settings["agents"].values()]
        may_read_prior = self.suite.tells_prior or not self.suite.is_sealed
        notes["knew_horizon"] = any("factory" in agent or agent["horizon"] is not None for agent in agents)
        notes["knew_prior"] = any(
            agent.get("prior") is not None or (may_read_prior and bool(agent.keys() & {"factory", "policy"}))
            for agent in agents
        )
        return record_of(by_problem, notes)

    def _yardstick(self, played: Mapping[str, RunTable]) -> Published:
        random, references = self._record(self.random, played), self._record(self.references, played)
        for name, reason in (references.failures | random.failures).items():
            raise ValueError(f"{self.problems[name].place}: nothing can be scored, as its reference failed. {reason}")
        winners = {name: next(iter(experiments[0].agents)) for name, experiments in self.references.items()}
        for name in self.problems.keys() - winners.keys():
            printed = self.problems[name].printed_regrets
            best = min(printed, key=printed.__getitem__)
            winners[name] = f"{best}, as cited"
            references.regrets[name] = np.array([printed[best]])
        if not self.suite.is_drawn:
            return Published({"Random": random}, references, winners)
        references.notes["floors"] = {}
        for name, regrets in random.regrets.items():
            pairs = zip(self.references[name], self.random[name], strict=True)
            lengths = np.array([whole.problem.horizon / short.problem.horizon for whole, short in pairs])
            references.notes["floors"][name] = floor_of(regrets * lengths).tolist()
        return Published({}, references, winners)


def log_losses(played: Sequence[RunTable]) -> dict[str, float]:
    """Each agent's mean log regret, with the score's floor. The least has the best score. One that failed has ∞."""
    regrets = {agent: np.array([one.regret[agent][:, -1].mean() for one in played]) for agent in played[0].agents}
    losses = {agent: np.log(own + floor_of(regrets["Random"])).mean() for agent, own in regrets.items()}
    return {agent: math.inf if math.isnan(loss) else loss for agent, loss in losses.items()}


def _cut_short(experiment: Experiment) -> Experiment:
    problem = experiment.problem
    spec = replace(problem.spec, max_episode_steps=min(problem.horizon, FLOOR_ROUNDS))
    return replace(experiment, problem=replace(problem, spec=spec))


def _flat(*lineups: Lineup) -> list[Experiment]:
    return list(chain.from_iterable(experiments for lineup in lineups for experiments in lineup.values()))


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    """An environment's constructor may answer a value of the wrong kind with a `TypeError`."""
    try:
        yield
    except (ValueError, TypeError, FileNotFoundError) as error:
        raise ValueError(f"{place}: {error}") from None
