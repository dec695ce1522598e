"""Compare agents on one problem."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gymnasium.envs.registration import EnvSpec

from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.results.table import RunTable, load_table, store
from bandit_agents.experiments.runner import Runner
from bandit_common import checks
from bandit_common.files import PathLike, written
from bandit_common.warning import warn_outside

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(RunTable):
    """Every run of every agent on one problem.

    Attributes:
        problem: the problem's name.
        agents: the agents' labels.
        settings: everything that the results depend on, defaults included.

    >>> from bandit_agents import evaluate
    >>> evaluate("example3", ["OFUL"], runs=2, horizon=50).regret["OFUL"].shape
    (2, 50)
    """

    def plot(self, metric: str = "regret", *, width: float | None = None) -> "Figure":
        """A Matplotlib figure of `metric` over time. Its `savefig` writes PNG, PDF or SVG.

        Args:
            metric: one of `metrics`.
            width: in inches. A paper's column is about 3.3.
        """
        from bandit_agents.reports.experiment.plots import plot

        return plot(self, self.recorded(metric), width)

    def to_latex(self, path: PathLike | None = None, *, against: str | None = None) -> str:
        """A booktabs table of each agent's regret, its paired difference, and your own metrics.

        Args:
            path: a file to write it to as well.
            against: the agent that the differences are from; by default the first.
        """
        rival = self.agents[0] if against is None else against
        checks.known_keys("agent", [rival], self.agents)
        from bandit_agents.reports.experiment.table import results_latex

        return written(results_latex(self, rival), path)

    def save(self, folder: PathLike) -> None:
        """Write the tables, the curves, the figures and `report.html`. `load_results` opens the folder again."""
        store([self], Path(folder))
        from bandit_agents.reports.experiment.page import write_report

        write_report(Path(folder), [self])


def evaluate(
    env_id: PathLike | EnvSpec,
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
    metrics: Mapping[str, Any] | None = None,
    backend: str = "numpy",
    on_failure: str = "raise",
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Results:
    """Play each agent on the same `runs` episodes, seeded `seed`, `seed + 1`, ….

    Args:
        env_id: a registered id, a short name such as `"sphere"`, `"openml:36"` or a data file. An environment of your
            own must put each round's regret in `info["regret"]`.
        agents: a list of them, or a dict from a label to each. An agent is a name, a `Policy`, or a factory
            `(env, seed) -> agent` whose agent has `act(obs)` and `update(obs, action, reward)`. It may also be one
            such agent, which each run copies, or `"module:name"` for any of these. To give it settings, write a dict
            such as `{"name": "TS-MR", "mu": 8}`.
        runs: how many episodes each agent plays.
        seed: of the first episode.
        horizon: the rounds in a run; by default the environment's `max_episode_steps`.
        env_kwargs: arguments for the environment.
        jobs: the number of processes, or -1 for every core. By default every core, unless the work is small or holds
            your own functions.
        record: diagnostics to keep besides regret and the OFUL actions, or `"all"`: `regret_bound`, `theorem1`,
            `theorem1_oracle`, `alpha`, `alpha_hat`, `mu_hat`, `alignment`. By name, it also takes two measures of
            any agent on a finite set: `suffix_failure` and `min_frac`.
        record_every: keep those, and `metrics`, only every so many rounds.
        audit: bound each run's regret from its log, as `audit` does. On a table that is free, and always done.
        feedback_every: agents hear their rewards in batches of this many rounds.
        metrics: your own curves, by name. Each is a function `(env, agent) -> number`, called after a round of one run.
        backend: `"jax"` compiles the whole loop, for JAX's default device. It has the paper's agents and a few more.
        on_failure: a failed run never stops the others. With `"raise"`, its error is raised at the end, and has the
            rest as its `results`. With `"warn"`, they are returned.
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
        metrics=metrics,
        backend=backend,
    )
    runner = Runner(out, jobs, scheduler, batch_size, progress, on_failure)
    results = Results(**vars(runner.run([experiment])[0]))
    if runner.out is not None:
        from bandit_agents.reports.experiment.page import write_report

        write_report(runner.out, [results])
    runner.report_failures(results)
    if void := [agent for agent in results.agents if results.bound_kind(agent) == "void"]:
        causes = "theta_bound or noise_std is too small, or θ* changed"
        warn_outside(f"regret_bound is void for {checks.listing(void)}: {causes}", BoundVoidWarning)
    return results


def load_results(folder: PathLike, problem: str | None = None) -> Results:
    """Open the results that `evaluate`, `Results.save` or the command wrote.

    Args:
        folder: where they are.
        problem: which to open, if the folder holds several.

    >>> import tempfile
    >>> from bandit_agents import evaluate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = evaluate("example3", ["OFUL"], runs=2, horizon=50, out=folder)
    ...     load_results(folder).agents
    ['OFUL']
    """
    table = load_table(Path(folder), problem)
    if "stopping" in table.settings:
        raise ValueError(f"{folder} was written by identify. Open it with Identified.load")
    return Results(**vars(table))
