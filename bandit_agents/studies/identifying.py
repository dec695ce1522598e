"""Compare how soon agents are sure of the best action."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.plan.stopping import Stopping
from bandit_agents.experiments.results.stops import Stops
from bandit_agents.experiments.results.table import load_table, store
from bandit_agents.experiments.runner import Runner
from bandit_common import checks
from bandit_common.files import PathLike, written
from bandit_common.warning import warn_outside

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_AGENTS = ("LinGapE", "RAGE", "Random")


class Identified(Stops):
    """How each run of each agent ended.

    >>> from bandit_agents import identify
    >>> identify("soare", ["LinGapE"], runs=2, env_kwargs={"angle": 1}).runs()["loss"].tolist()
    [0.0, 0.0]
    """

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open what `identify`, `save` or the command wrote."""
        table = load_table(Path(folder), None)
        if "stopping" not in table.settings:
            raise ValueError(f"{folder} was not written by identify. Open it with load_results")
        return cls(table)

    def plot(self, *, width: float | None = None) -> "Figure":
        """A Matplotlib figure of the share of runs that have stopped by each round. `width` is in inches."""
        from bandit_agents.reports.experiment.stops import plot_stops

        return plot_stops(self, width)

    def to_latex(self, path: PathLike | None = None) -> str:
        """A booktabs table of the summary. It is also written to `path`, if that is given."""
        from bandit_agents.reports.experiment.stops import stops_latex

        return written(stops_latex(self), path)

    def save(self, folder: PathLike) -> None:
        """Write the runs, the tables, the figure and `report.html`."""
        from bandit_agents.reports.experiment.page import write_stops

        store([self.table], Path(folder))
        write_stops(Path(folder), self)


def identify(
    env_id: PathLike | EnvSpec,
    agents: Iterable[Any] | Mapping[str, Any] = USUAL_AGENTS,
    *,
    delta: float = 0.05,
    epsilon: float = 0.0,
    radius: str = "proven",
    runs: int = 100,
    seed: int = 0,
    horizon: int = 100_000,
    env_kwargs: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    on_failure: str = "raise",
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Identified:
    """Play each agent until the loss that `recommend` states is at most `epsilon`. All stop by that one rule.

    Args:
        env_id: as for `evaluate`, as are the arguments that are not listed here. Its actions must not change.
        agents: any that `evaluate` takes, but for a language model.
        delta: the most that the chance of a wrong answer may be.
        epsilon: what a right answer may lose in a round. It must be above 0 on the sphere, and if the best actions tie.
        radius: `"proven"`, or `"heuristic"` for β² = 2R² log((1 + log t)/δ) with λ = 1, which most papers report.
        horizon: the limit of a run's rounds. One that reaches it is unfinished, and a warning says so.

    >>> found = identify("soare", ["LinGapE", "Random"], runs=10, env_kwargs={"dim": 2, "angle": 0.7})
    >>> found.summary().sort_values("rounds_mean")["agent"].tolist()
    ['LinGapE', 'Random']
    """
    stopping = Stopping(delta, epsilon, radius)
    horizon = checks.integer("horizon", horizon)
    experiment = plan(env_id, agents, runs=runs, seed=seed, horizon=horizon, env_kwargs=env_kwargs, stopping=stopping)
    runner = Runner(out, jobs, scheduler, batch_size, progress, on_failure)
    found = Identified(runner.run([experiment])[0])
    if runner.out is not None:
        from bandit_agents.reports.experiment.page import write_stops

        write_stops(runner.out, found)
    runner.report_failures(found)
    if late := found.summary().query("unfinished > 0")["agent"].tolist():
        effect = "Each counts as that many, so those means are too low"
        warn_outside(
            f"some runs of {checks.listing(late)} were unsure after {horizon:,} rounds. {effect}", RuntimeWarning
        )
    return found
