"""One problem, the agents that play it and what is recorded: checked once, then sent to workers."""

import hashlib
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from bandit_agents.agent.interface import ASSUMED
from bandit_agents.agent.normals import BUFFERED_FLOATS
from bandit_agents.agent.settings import state_size
from bandit_agents.experiments.plan.entries import Entry, entries_of
from bandit_agents.experiments.plan.imported import Imported
from bandit_agents.experiments.plan.metrics import MEASURES, NEEDS_TRUTH, OPTIONAL_METRICS, checked_own
from bandit_agents.experiments.plan.problems import DATA_SOURCE_ARGUMENTS, PlannedProblem, load_problem
from bandit_agents.experiments.plan.stopping import TYPICAL_ROUNDS, Stopping
from bandit_agents.logs.buffers import MAX_LOGGED_VALUES
from bandit_agents.policies.presets import PRESETS
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.memory import check_room
from bandit_common.redaction import redacted

MAX_RECORDED_VALUES = 500_000_000
BACKENDS = ("numpy", "jax")
MAX_RUNS = 10_000_000
CHOOSING_SEED_OFFSET = 2**40  # Settings are chosen on seeds this far from those that they are measured on.


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    title: str
    problem: PlannedProblem
    agents: dict[str, Entry]
    runs: int
    seed: int
    record: tuple[str, ...]
    record_every: int
    keeps_logs: bool  # For an audit that needs them.
    feedback_every: int = 1
    keeps_failures: bool = False  # Whether a failed run is a result, as in a suite. If not, resuming tries it again.
    is_timed: bool = False
    keeps_rounds: bool = False  # Whether what was seen, played and earned in each round is a result too.
    metrics: dict[str, Any] = field(default_factory=dict)  # The user's own, by name.
    backend: str = "numpy"
    stopping: Stopping | None = None  # With one, the horizon is only a limit.
    out: Path | None = None  # Its results folder, if it has one.

    @property
    def decisions(self) -> int:
        return self.runs * (TYPICAL_ROUNDS if self.stopping else self.problem.horizon) * len(self.agents)

    @property
    def curve_length(self) -> int:
        """Of a run that stops, only the end is kept."""
        return 1 if self.stopping else self.problem.horizon

    def factory_seed(self, seed: int) -> int:
        """What a factory is told. θ* follows from the problem's seed, so this is a hash. Any library takes 31 bits."""
        return int.from_bytes(hashlib.sha256(f"agent {seed}".encode()).digest()[:4]) // 2

    def is_heard(self, t: int) -> bool:
        """Whether the agents get their waiting rewards after this round, which is counted from 0."""
        return (t + 1) % self.feedback_every == 0 or t + 1 == self.problem.horizon

    @property
    def is_batched(self) -> bool:
        """Whether runs can be played together. A user's own environment or metric takes one at a time."""
        return self.problem.prototype is not None and not self.metrics

    @property
    def unnamed_code(self) -> list[Entry] | None:
        """The agents that hold a user's objects. None if the problem or a metric does."""
        if self.problem.prototype is None or not all(isinstance(one, Imported) for one in self.metrics.values()):
            return None
        return [entry for entry in self.agents.values() if not entry.is_named]

    @property
    def can_resume(self) -> bool:
        """Whether a change to any of its code would show in its settings."""
        entries = self.unnamed_code
        if entries is None or self.problem.digest == "" or any(map(callable, self.problem.arguments.values())):
            return False
        return all(entry.is_prompted or (entry.is_plain_policy and entry.digest) for entry in entries)

    @property
    def floats_a_run(self) -> int:
        """About how much memory a run takes while it is played."""
        problem = self.problem
        interface = problem.interface
        dim, blocks = interface.settings.get("dim") or 1, interface.settings.get("blocks") or 1
        estimate = state_size(interface, dim, blocks)
        sizes = estimate, blocks, dim // blocks, problem.horizon
        presets = [entry for entry in self.agents.values() if isinstance(entry.source, str)]
        state = max((PRESETS[entry.source].floats(entry.settings, *sizes) for entry in presets), default=estimate)
        curves = self.curve_length * (2 + len(self.record) + len(self.metrics))
        an_agent = state + BUFFERED_FLOATS + curves
        if self.keeps_logs:
            action_size = interface.settings["dim"] if interface.sphere else 1
            an_agent += problem.horizon * (action_size + 1)
        if self.keeps_rounds:
            an_agent += 2 * problem.floats_of_rounds  # They are gathered a round at a time, and then stacked.
        rows = problem.dataset.rows_a_run if problem.dataset else 0
        observations = (1 + min(self.feedback_every, problem.horizon)) * math.prod(interface.shape or ())
        return len(self.agents) * an_agent + observations + BUFFERED_FLOATS + rows

    def settings(self) -> dict[str, Any]:
        """Everything that the results depend on, defaults included, as JSON values."""
        problem = self.problem
        dataset = problem.dataset
        sources = DATA_SOURCE_ARGUMENTS if dataset else ()
        settings: dict[str, Any] = {
            "env_id": problem.spec.id,
            "env_kwargs": {key: value for key, value in problem.arguments.items() if key not in sources},
            "data_sha256": dataset and dataset.digest(),
            "horizon": problem.horizon,
            "runs": self.runs,
            "seed": self.seed,
            "record": self.record,
            "record_every": self.record_every,
            "agents": {label: entry.described(problem.interface) for label, entry in self.agents.items()},
        }
        if self.metrics:
            metrics = self.metrics.items()
            settings["metrics"] = [[name, str(one) if isinstance(one, Imported) else one] for name, one in metrics]
        if problem.digest:
            settings["env_source"] = problem.digest
        if self.backend == "jax":
            import jax

            settings["backend"] = f"jax, in {jax.dtypes.canonicalize_dtype(float)}"
        if self.stopping:
            settings["stopping"] = asdict(self.stopping)
        if self.keeps_logs:
            settings["audit"] = True
        if self.keeps_rounds:
            settings["rounds"] = True
        if problem.is_sealed:
            settings["sealed"] = True if problem.interface.prior is None else "but for the prior"
        if self.feedback_every > 1:
            settings["feedback_every"] = self.feedback_every
        if problem.spec.additional_wrappers:
            settings["wrappers"] = [[wrapper.name, wrapper.kwargs] for wrapper in problem.spec.additional_wrappers]
        return redacted(_plain(settings))

    def notes(self) -> dict[str, Any]:
        """What a reader of the results needs besides the settings."""
        problem = self.problem
        interface = problem.interface
        doubt = interface.doubt()
        about_data = f"No bound is guaranteed: {doubt}." if doubt else doubt
        source = {key: problem.arguments[key] for key in DATA_SOURCE_ARGUMENTS if key in problem.arguments}
        return {
            "title": self.title,
            "data": problem.dataset.summary if problem.dataset else about_data,
            "source": redacted(_plain(source)),
            "linear": interface.linear and not doubt and all(name in interface.settings for name in ASSUMED),
        }


def plan(
    problem: PathLike | EnvSpec,
    agents: object,
    *,
    runs: int,
    seed: int = 0,
    horizon: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    record: str | Iterable[str] = (),
    record_every: int = 1,
    audit: bool = False,
    feedback_every: int = 1,
    metrics: Mapping[str, Any] | None = None,
    name: str | None = None,
    title: str | None = None,
    keeps_rounds: bool = False,
    backend: str = "numpy",
    stopping: Stopping | None = None,
) -> Experiment:
    """Check everything that can be checked before a run starts, and load the data."""
    runs = checks.integer("runs", runs, high=MAX_RUNS)
    seed = checks.integer("seed", seed, low=0)
    record_every = checks.integer("record_every", record_every)
    feedback_every = checks.integer("feedback_every", feedback_every)
    recorded = _metrics_to_record(record, feedback_every)
    entries = entries_of(agents)

    needs_matrix = keeps_rounds or any(entry.is_factory or "blocks" in entry.settings for entry in entries.values())
    has_presets = not all(entry.is_factory for entry in entries.values())
    loaded = load_problem(problem, env_kwargs, horizon, compact=not needs_matrix, has_presets=has_presets)
    if not loaded.shows_truth and NEEDS_TRUTH.intersection(recorded):
        raise ValueError(f"{' and '.join(sorted(NEEDS_TRUTH))} need the optimal action, which only bandit_envs shows")
    if not loaded.interface.n_actions and MEASURES.keys() & recorded:
        raise ValueError(f"{' and '.join(MEASURES)} need a finite set of actions")
    if stopping:
        entries = {label: stopping.told(label, entry) for label, entry in entries.items()}
        stopping.check(loaded, range(seed, seed + runs))
    name = name or loaded.name
    keeps_logs = checks.flag("audit", audit) and loaded.optimal_reward is None
    if keeps_logs and not loaded.interface.settings:
        raise ValueError(f"an audit needs a problem that our agents can play, and {loaded.spec.id} has other spaces")
    experiment = Experiment(
        name=name,
        title=title or name,
        problem=loaded,
        agents=entries,
        runs=runs,
        seed=seed,
        record=recorded,
        record_every=record_every,
        keeps_logs=keeps_logs,
        feedback_every=feedback_every,
        keeps_rounds=keeps_rounds,
        metrics=checked_own(metrics),
        backend=checks.one_of("backend", backend, BACKENDS),
        stopping=stopping,
    )
    if experiment.backend == "jax":
        _check_for_jax(experiment)
    _check_run_size(experiment)
    check_size([experiment])
    experiment.settings()  # Makes each agent once, which checks its settings.
    return experiment


def _metrics_to_record(record: str | Iterable[str], feedback_every: int) -> tuple[str, ...]:
    names = record
    if isinstance(record, str):
        names = OPTIONAL_METRICS if record == "all" else [record]
    metrics = tuple(
        dict.fromkeys(checks.one_of("metric to record", name, OPTIONAL_METRICS | MEASURES) for name in names)
    )
    if feedback_every == 1:
        return metrics
    possible = tuple(metric for metric in metrics if "theorem1" not in metric)
    if possible != metrics and record != "all":
        raise ValueError("Theorem 1 needs each reward before the next decision, so it takes no feedback_every")
    return possible


def _check_for_jax(experiment: Experiment) -> None:
    if find_spec("jax") is None:
        raise ImportError("backend='jax' needs JAX. In linbandit's folder, run: pip install '.[jax]'")
    from bandit_agents.jax import Agent
    from bandit_envs.jax import Env

    problem = experiment.problem
    refused = {
        f"{problem.spec.id}, which is not written as hooks alone": problem.prototype is None,
        **{f"the factory of {label!r}": entry.is_factory for label, entry in experiment.agents.items()},
        **{f"record={name!r}": name in NEEDS_TRUTH or "theorem1" in name for name in experiment.record},
        "audit": experiment.keeps_logs,
        "feedback_every": experiment.feedback_every > 1,
        "metrics": experiment.metrics,
    }
    if name := next((name for name, is_asked in refused.items() if is_asked), None):
        raise ValueError(f"backend='jax' cannot trace {name}. Leave that out, or use backend='numpy'")
    assert problem.prototype is not None
    env = Env(problem.prototype, problem.horizon)
    for entry in experiment.agents.values():
        Agent(entry.make(problem.interface, None), env)


def check_size(experiments: Sequence[Experiment]) -> None:
    """Refuse results that are too large to be held together."""
    values = sum(one.decisions * (1 + (len(one.record) + len(one.metrics)) / one.record_every) for one in experiments)
    if values > MAX_RECORDED_VALUES:
        raise ValueError(
            f"runs × horizon × agents × curves passes the limit of {MAX_RECORDED_VALUES:,} recorded values. Lower one"
        )
    flags = sum(one.decisions for one in experiments) / 8
    check_room(values + flags, "the results", "Lower runs or horizon, or play fewer agents")


def _check_run_size(experiment: Experiment) -> None:
    if experiment.keeps_rounds:
        kept = experiment.runs * experiment.problem.floats_of_rounds
        advice = "Collect fewer runs at a time, each lot from its own seed. With blocks, pass observation='context'"
        if kept > MAX_RECORDED_VALUES:
            raise ValueError(
                f"the runs would hold {kept:,} values, past the limit of {MAX_RECORDED_VALUES:,}. {advice}"
            )
        check_room(kept, "the runs", advice)
    check_room(experiment.floats_a_run, "one run", "Lower dim, n_actions or horizon, or play fewer agents")
    if experiment.keeps_logs:
        logged = experiment.problem.horizon * math.prod(experiment.problem.interface.shape or ())
        if logged > MAX_LOGGED_VALUES:
            raise ValueError(f"a run's log would pass the limit of {MAX_LOGGED_VALUES:,} values. Lower the horizon")
        check_room(3 * logged, "a run's log", "Lower the horizon, or do without the audit")


def _plain(value: object) -> Any:
    """The value as JSON can hold it. An object that it cannot hold is stood for by its name."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
