"""Choose an agent's settings on some seeds, and measure them on others."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.entries import (
    combinations,
    entries_of,
    own_label,
    settings_label,
    values_of,
)
from bandit_agents.experiments.plan.experiment import CHOOSING_SEED_OFFSET, plan
from bandit_agents.experiments.results.table import mean_and_se
from bandit_agents.experiments.runner import Runner
from bandit_agents.studies.evaluation import Results
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.redaction import redacted
from bandit_common.warning import warn_outside

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Tuned:
    """What `tune` found.

    Attributes:
        best: the agent's name and its best settings. `evaluate` takes this as an agent.
        results: of those settings, on seeds that they were not chosen on. Report these.
        trials: a row for each combination, with its `regret` and `regret_se` on the seeds that chose. The least of
            these is too low.
        edges: the settings whose best value is the least or the greatest that was tried.

    >>> tuned = tune("arms", "LinUCB", grid={"alpha": [0, 0.5, 20]}, runs=50)
    >>> tuned.trials.columns.tolist()
    ['alpha', 'regret', 'regret_se']
    """

    best: dict[str, Any]
    results: Results
    trials: pd.DataFrame
    edges: list[str]

    def __repr__(self) -> str:
        (finals,) = self.results.finals().values()
        measured = "{:.4g} ± {:.2g}".format(*mean_and_se(finals))
        return f"{self.trials.to_string(index=False)}\nBest: {settings_label(self.best)}. On other seeds: {measured}"


def tune(
    env_id: PathLike | EnvSpec,
    agent: Any,
    *,
    grid: Mapping[str, Iterable[Any]],
    runs: int,
    seed: int = 0,
    horizon: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    feedback_every: int = 1,
    on_failure: str = "raise",
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Tuned:
    """Find the settings with the least mean regret, and measure them on other seeds. It warns of a grid's edge.

    Args:
        env_id: as for `evaluate`, as are the arguments that are not listed here.
        agent: one of what `evaluate` takes. A `Policy` gets the settings as its fields, and a factory as keywords.
        grid: the values to try for each setting. Every combination is played.
        runs: of each combination, and then of the best.
        seed: of the first run that measures. Those that choose are far from any that `evaluate` would play.
        on_failure: as for `evaluate`. A combination that fails in any run is not chosen.

    >>> tuned = tune("arms", "LinUCB", grid={"alpha": [0, 0.5, 20]}, runs=50)
    >>> tuned.best
    {'name': 'LinUCB', 'alpha': 0.5}
    """
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(key, str) for key in grid):
        raise ValueError(f"grid must be a dict such as {{'alpha': [0.5, 1, 2]}}, got {checks.brief(grid)}")
    values = {key: values_of(f"the grid's {key}", own) for key, own in grid.items()}
    fixed = dict(agent) if isinstance(agent, Mapping) else {"name": agent}
    if "name" not in fixed or "name" in grid:
        raise ValueError(f"tune takes one agent, such as 'LinUCB' or {{'name': 'LinUCB'}}, got {checks.brief(agent)}")
    tried = combinations(values)
    labels = [f"{number}: {settings_label(settings)}" for number, settings in enumerate(tried, start=1)]
    entries = entries_of({label: fixed | settings for label, settings in zip(labels, tried, strict=True)})

    planned = partial(plan, env_id, runs=runs, horizon=horizon, env_kwargs=env_kwargs, feedback_every=feedback_every)
    choosing_seed = checks.integer("seed", seed, low=0) + CHOOSING_SEED_OFFSET
    choosing = planned(entries, seed=choosing_seed, name="the grid", title="The grid, on the seeds that choose")
    runner = Runner(out, jobs, scheduler, batch_size, progress, on_failure)
    (trials,) = runner.run([choosing], others=[choosing.problem.name])
    regrets = [mean_and_se(finals) for finals in trials.finals().values()]
    whole = [number for number, (mean, _) in enumerate(regrets) if not math.isnan(mean)]
    if not whole:
        runner.report_failures(Results(**vars(trials)))
        raise ValueError("every combination failed in some run, so none can be chosen")
    best = min(whole, key=lambda number: regrets[number][0])
    (results,) = runner.run([planned({own_label(fixed): entries[labels[best]]}, seed=seed)])

    edges = [key for key, value in tried[best].items() if _is_at_edge(value, values[key])]
    tuned = Tuned(fixed | tried[best], Results(**vars(results)), _table(tried, regrets), edges)
    if runner.out is not None:
        from bandit_agents.reports.experiment.page import write_tuned

        write_tuned(runner.out, results, trials, tuned.trials)
    runner.report_failures(tuned)
    if edges:
        at_edge = settings_label({key: tuned.best[key] for key in edges})
        message = f"the best setting of {own_label(fixed)} is at the edge of its grid: {at_edge}. Try values beyond it"
        warn_outside(message, UserWarning)
    return tuned


def _is_at_edge(best: object, tried: list[Any]) -> bool:
    numbers = {value for value in tried if isinstance(value, Real) and not isinstance(value, bool)}
    return len(numbers) > 1 and isinstance(best, Real) and best in (min(numbers), max(numbers))


def _table(tried: list[dict[str, Any]], regrets: list[tuple[float, float]]) -> pd.DataFrame:
    import pandas as pd

    return pd.concat([pd.DataFrame(redacted(tried)), pd.DataFrame(regrets, columns=["regret", "regret_se"])], axis=1)
