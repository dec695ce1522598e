"""Compare agents on one problem."""

from collections.abc import Iterable, Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.results import Results
from bandit_agents.experiments.runner import Runner
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.warning import warn_outside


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
            `theorem1_oracle`, `alpha`, `alpha_hat`, `mu_hat`, `alignment`.
        record_every: keep those, and `metrics`, only every so many rounds.
        audit: bound each run's regret from its log, as `audit` does. On a table that is free, and always done.
        feedback_every: agents hear their rewards in batches of this many rounds.
        metrics: your own curves, by name. Each is a function `(env, agent) -> number`, called after a round of one run.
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
    )
    runner = Runner(out, jobs, scheduler, batch_size, progress, on_failure)
    (results,) = runner.run([experiment])
    if runner.out is not None:
        from bandit_agents.reports.experiment.page import write_report

        write_report(runner.out, [results])
    runner.report_failures(results)
    if void := [agent for agent in results.agents if results.bound_kind(agent) == "void"]:
        causes = "theta_bound or noise_std is too small, or θ* changed"
        warn_outside(f"regret_bound is void for {checks.listing(void)}: {causes}", BoundVoidWarning)
    return results
