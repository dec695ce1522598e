"""Compare agents as one setting of the problem changes."""

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.entries import entries_of, settings_label, values_of
from bandit_agents.experiments.plan.experiment import check_size, plan
from bandit_agents.experiments.results.swept import Sweep
from bandit_agents.experiments.results.table import store
from bandit_agents.experiments.runner import Runner
from bandit_agents.studies.evaluation import Results
from bandit_common import checks
from bandit_common.files import PathLike, file_stem, written

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Swept(Sweep):
    """Every run of every agent, for each value of one setting.

    Attributes:
        over: the setting's name.
        results: the `Results` of each value.
        agents: the agents' labels.

    >>> from bandit_agents import sweep
    >>> swept = sweep("arms", ["Random"], over={"horizon": [10, 100, 1000]}, runs=200)
    >>> swept.slopes()["slope"].round(1).item()
    1.0
    """

    def plot(self, metric: str = "regret", *, width: float | None = None) -> "Figure":
        """A Matplotlib figure on log axes, with each agent's fitted line, and its slope in the legend.

        Args:
            metric: `"regret"`, or one of your own.
            width: in inches. A paper's column is about 3.3.
        """
        from bandit_agents.reports.experiment.sweep import plot_swept

        return plot_swept(self, metric, width)

    def to_latex(self, path: PathLike | None = None, *, metric: str = "regret") -> str:
        """A booktabs table with a row an agent, a column a value, and the slopes. It is also written to `path`."""
        from bandit_agents.reports.experiment.sweep import swept_latex

        return written(swept_latex(self, metric), path)

    def save(self, folder: PathLike) -> None:
        """Write the tables, the figures, the curves and `report.html`. `load_results` opens each value's again."""
        store(self.results.values(), Path(folder))
        from bandit_agents.reports.experiment.page import write_swept

        write_swept(Path(folder), self)


def sweep(
    env_id: PathLike | EnvSpec,
    agents: Iterable[Any] | Mapping[str, Any],
    *,
    over: Mapping[str, Iterable[Any]],
    runs: int,
    seed: int = 0,
    horizon: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    feedback_every: int = 1,
    metrics: Mapping[str, Any] | None = None,
    record_every: int = 1,
    backend: str = "numpy",
    on_failure: str = "raise",
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Swept:
    """Do what `evaluate` does for each value of one setting, with the same seeds.

    Args:
        env_id: as for `evaluate`, as are the arguments that are not listed here.
        over: one name and its values. The name is `"horizon"`, `"feedback_every"` or an argument of the environment.
            Its values take the place of any that is given for it elsewhere.

    >>> swept = sweep("random-actions", ["OFUL", "Greedy"], over={"dim": [2, 4, 8]}, runs=3, horizon=50)
    >>> swept.summary().columns.tolist()[:3]
    ['dim', 'agent', 'regret']
    """
    name, values = _checked(over)
    if not isinstance(env_kwargs, Mapping | None):
        raise ValueError(f"env_kwargs must be a dict, got {checks.brief(env_kwargs)}")
    entries = entries_of(agents)
    titles = [settings_label({name: value}) for value in values]
    stems = {file_stem(title).casefold() for title in titles}
    experiments = []
    for number, (title, value) in enumerate(zip(titles, values, strict=True), start=1):
        settings: dict[str, Any] = {"horizon": horizon, "feedback_every": feedback_every}
        arguments = dict(env_kwargs or {})
        (settings if name in settings else arguments)[name] = value
        own_name = title if len(stems) == len(titles) else f"{number}: {title}"  # Each needs files of its own.
        settings |= {"runs": runs, "seed": seed, "metrics": metrics, "record_every": record_every, "backend": backend}
        with checks.blaming(title, "with {}, "):
            experiments.append(plan(env_id, entries, env_kwargs=arguments, name=own_name, **settings))
    check_size(experiments)

    runner = Runner(out, jobs, scheduler, batch_size, progress, on_failure)
    played = [Results(**vars(table)) for table in runner.run(experiments)]
    swept = Swept(name, dict(zip(_keys(name, values), played, strict=True)))
    if runner.out is not None:
        from bandit_agents.reports.experiment.page import write_swept

        write_swept(runner.out, swept)
    runner.report_failures(swept)
    return swept


def _checked(over: object) -> tuple[str, list[Any]]:
    if not isinstance(over, Mapping) or len(over) != 1 or not isinstance(name := next(iter(over)), str):
        raise ValueError(f"over must hold one name and its values, as in {{'dim': [5, 10]}}, got {checks.brief(over)}")
    values = values_of(f"a sweep over {name}", over[name])
    if len(set(_keys(name, values))) < len(values):
        raise ValueError(f"a value of {name} is listed twice in {checks.brief(values)}")
    return name, values


def _keys(name: str, values: list[Any]) -> list[Hashable]:
    """What stands for each value in the results. That is its text, unless it is a number."""
    return [one if isinstance(one, int | float) else settings_label({name: one}).partition("=")[2] for one in values]
