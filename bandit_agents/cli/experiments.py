"""The commands that play one problem: `run`, `tune`, `sweep`, `identify` and `collect`."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_agents.cli import options
from bandit_agents.cli.agents import agent_entries
from bandit_agents.cli.options import assignments, command_line, default_folder, lists_of, table_choices
from bandit_agents.cli.terminal import complain, resumable, say, show_table
from bandit_agents.experiments.plan.entries import entries_of, settings_label
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.plan.metrics import MEASURES, OPTIONAL_METRICS
from bandit_agents.experiments.plan.problems import find_spec, takes_argument
from bandit_agents.experiments.results.table import RunTable
from bandit_agents.experiments.runner import FailedRunWarning, Runner
from bandit_agents.policies.presets import PAPER_AGENTS
from bandit_agents.reports.experiment import claims
from bandit_agents.reports.experiment.table import display_differences, display_table, display_trials
from bandit_agents.studies import collecting, identifying, sweeping, tuning

USUAL_AGENTS = ",".join(PAPER_AGENTS)
USUAL_SEEKERS = ",".join(identifying.USUAL_AGENTS)
AN_AGENT = "A built-in agent, or your own as module:name or file.py:name."
Problem = Annotated[str, typer.Argument(help="An id, a short name such as sphere, openml:36, or a data file.")]
Agents = Annotated[str, typer.Option(metavar="A,B", help="Built-in agents, and your own as in Mine=file.py:name.")]
OneAgent = Annotated[str, typer.Argument(metavar="AGENT", help=AN_AGENT)]
Runs = Annotated[int, typer.Option(help="Paired runs of each agent.")]
Horizon = Annotated[int | None, typer.Option(help="Rounds in a run.", show_default="the problem's")]
Env = Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="An environment argument.")]
Settings = Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the agents.")]
Metrics = Annotated[
    list[str] | None, typer.Option(metavar="NAME=FILE.py:F", help="A curve of your own, from f(env, agent).")
]
FeedbackEvery = Annotated[int, typer.Option(help="Agents hear their rewards in batches of this many.")]
RecordEvery = Annotated[int, typer.Option(help="Keep the curves besides regret every so many rounds.")]


def run(
    problem: Problem,
    agents: Agents = USUAL_AGENTS,
    runs: Runs = 20,
    horizon: Horizon = None,
    seed: options.Seed = 0,
    target: Annotated[str | None, typer.Option(metavar="COLUMN", help="The labels in a table.")] = None,
    features: options.Features = None,
    ignore: options.Ignore = None,
    header: options.Header = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    missing: options.Missing = None,
    text: options.Text = None,
    feature_map: options.FeatureMap = None,
    data_dir: options.DataDir = None,
    env: Env = None,
    agent: Settings = None,
    record: Annotated[
        str, typer.Option(metavar="A,B", help=f"Plot all, or some of: {', '.join(OPTIONAL_METRICS | MEASURES)}.")
    ] = "",
    metric: Metrics = None,
    record_every: RecordEvery = 10,
    audit: Annotated[
        bool, typer.Option("--audit", help="Bound each run's regret from its log, as on a table.")
    ] = False,
    feedback_every: FeedbackEvery = 1,
    backend: options.Backend = "numpy",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Compare agents on one problem."""
    started = time.perf_counter()
    entries = agent_entries(agents, assignments("--agent", agent or ()))
    env_kwargs = assignments("--env", env or ())
    choices = table_choices(
        target=target,
        features=features,
        ignore=ignore,
        header=header,
        sheet=sheet,
        encoding=encoding,
        missing=missing,
        text=text,
        feature_map=feature_map,
    )
    for name, value in choices.items():
        if not takes_argument(problem, name):
            raise ValueError(f"--{name.replace('_', '-')} is for a table of your own, and {problem} has none")
        env_kwargs[name] = value
    if data_dir is not None and takes_argument(problem, "data_dir"):
        env_kwargs["data_dir"] = data_dir
    experiment = plan(
        problem,
        entries,
        runs=runs,
        seed=seed,
        horizon=horizon,
        env_kwargs=env_kwargs,
        record="all" if record == "all" else filter(None, record.split(",")),
        record_every=record_every,
        audit=audit,
        feedback_every=feedback_every,
        metrics=assignments("--metric", metric or ()),
        backend=backend,
    )
    say(experiment.notes()["data"])
    out = out or default_folder(experiment.name, experiment.settings())
    runner = Runner(out, jobs, scheduler, batch_size)
    with resumable(out):
        (results,) = runner.run([experiment])
    present(out, [results], started, is_paired=True)
    runner.report_failures()


def tune(
    problem: Problem,
    name: OneAgent,
    grid: Annotated[list[str], typer.Option(metavar="KEY=A,B", help="The values to try for a setting.")],
    runs: Annotated[int, typer.Option(help="Runs of each combination, and then of the best.")] = 20,
    horizon: Horizon = None,
    seed: options.Seed = 0,
    env: Env = None,
    agent: Settings = None,
    feedback_every: FeedbackEvery = 1,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Choose an agent's settings on some seeds, and measure them on others."""
    entry = {"name": name, **assignments("--agent", agent or ())}
    given = _given(runs, seed, horizon, env, feedback_every)
    given["grid"] = lists_of("--grid", grid)
    out = out or _folder("tune", problem, [name], [entry, given])
    with resumable(out), _warnings_last():
        where = _where(jobs, scheduler, batch_size, out)
        tuned = tuning.tune(problem, entry, on_failure="warn", **given, **where)
        show_table(display_trials(tuned.trials))
        say(f"The best is {settings_label(tuned.best)}. On seeds that it was not chosen on:", "\n", "bold")
        show_table(display_table(tuned.results))
        say(f"Report: {out / 'report.html'}", "\n")


def sweep(
    problem: Problem,
    over: Annotated[list[str], typer.Option(metavar="KEY=A,B", help="horizon, or an environment argument.")],
    agents: Agents = USUAL_AGENTS,
    runs: Runs = 20,
    horizon: Horizon = None,
    seed: options.Seed = 0,
    env: Env = None,
    agent: Settings = None,
    metric: Metrics = None,
    record_every: RecordEvery = 10,
    feedback_every: FeedbackEvery = 1,
    backend: options.Backend = "numpy",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Compare agents as one setting of the problem changes."""
    from bandit_agents.reports.experiment.sweep import display_sweep

    entries = agent_entries(agents, assignments("--agent", agent or ()))
    given = _given(runs, seed, horizon, env, feedback_every)
    given["over"] = lists_of("--over", over)
    given |= {"metrics": assignments("--metric", metric or ()), "record_every": record_every, "backend": backend}
    out = out or _folder("sweep", problem, entries, [entries, given])
    with resumable(out), _warnings_last():
        where = _where(jobs, scheduler, batch_size, out)
        swept = sweeping.sweep(problem, entries, on_failure="warn", **given, **where)
        for shown in ("regret", *given["metrics"]):
            show_table(display_sweep(swept, shown), before="\n")
        say(f"Figure: {out / 'sweep.png'}", "\n")
        say(f"Report: {out / 'report.html'}")


def identify(
    problem: Problem,
    agents: Agents = USUAL_SEEKERS,
    delta: Annotated[float, typer.Option(help="The most that the chance of a wrong answer may be.")] = 0.05,
    epsilon: Annotated[float, typer.Option(help="What a right answer may lose in a round.")] = 0.0,
    radius: Annotated[str, typer.Option(metavar="proven|heuristic", help="Of the rule that stops a run.")] = "proven",
    runs: Runs = 100,
    horizon: Annotated[int, typer.Option(help="The limit of a run's rounds.")] = 100_000,
    seed: options.Seed = 0,
    env: Env = None,
    agent: Settings = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Compare how soon agents are sure of the best action."""
    from bandit_agents.reports.experiment.stops import display_stops

    entries = agent_entries(agents, assignments("--agent", agent or ()))
    given: dict[str, Any] = {"delta": delta, "epsilon": epsilon, "radius": radius, "runs": runs, "seed": seed}
    given |= {"horizon": horizon, "env_kwargs": assignments("--env", env or ())}
    out = out or _folder("identify", problem, entries, [entries, given])
    with resumable(out), _warnings_last():
        where = _where(jobs, scheduler, batch_size, out)
        show_table(display_stops(identifying.identify(problem, entries, on_failure="warn", **given, **where)))
        say(f"Report: {out / 'report.html'}", "\n")


def collect(
    problem: Problem,
    name: OneAgent,
    runs: Annotated[int, typer.Option(help="Runs to keep.")] = 1000,
    horizon: Horizon = None,
    seed: options.Seed = 0,
    env: Env = None,
    agent: Settings = None,
    feedback_every: FeedbackEvery = 1,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Play one agent, and write every round to a file that load_runs opens."""
    entry = {"name": name, **assignments("--agent", agent or ())}
    given = _given(runs, seed, horizon, env, feedback_every)
    out = out or _folder("collect", problem, [name], [entry, given])
    with resumable(out):
        kept = collecting.collect(problem, entry, **given, **_where(jobs, scheduler, batch_size, out))
    kept.save(out / "runs.npz")
    say(f"Runs: {out / 'runs.npz'}")


def present(
    out: Path,
    all_results: Sequence[RunTable],
    started: float,
    verdicts: Sequence[claims.Verdict] = (),
    problems_left_out: Sequence[str] = (),
    is_paired: bool = False,
) -> None:
    from bandit_agents.reports.experiment.page import figure_path, write_report

    for results in all_results:
        settings = results.settings
        say(f"{results.notes['title']}: {settings['runs']:,} runs of {settings['horizon']:,} rounds", "\n", "bold")
        show_table(display_table(results))
        if is_paired:
            show_table(display_differences(results), before="\n")
    write_report(out, all_results, command_line(), verdicts, problems_left_out)
    if verdicts:
        held = sum(verdict.holds for verdict in verdicts)
        say(f"{held} of the paper's {len(verdicts)} claims on these experiments hold. The report has each.", "\n")
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Figure: {figure_path(out, all_results[0].problem, 'regret')}")
    say(f"Report: {out / 'report.html'}")


def _given(runs: int, seed: int, horizon: int | None, env: list[str] | None, feedback_every: int) -> dict[str, Any]:
    """The arguments that results depend on."""
    env_kwargs = assignments("--env", env or ())
    return {"runs": runs, "seed": seed, "horizon": horizon, "env_kwargs": env_kwargs, "feedback_every": feedback_every}


def _where(jobs: int | None, scheduler: str | None, batch_size: int | None, out: Path) -> dict[str, Any]:
    return {"jobs": jobs, "scheduler": scheduler, "batch_size": batch_size, "out": out}


def _folder(command: str, problem: str, agents: object, given: object) -> Path:
    """A change to the user's own agents gets a new folder too."""
    digests = [entry.digest for entry in entries_of(agents).values()]
    return default_folder(f"{command}-{find_spec(problem)[0]}", [problem, repr(given), digests])


@contextmanager
def _warnings_last() -> Iterator[None]:
    """Show each warning in one line, after the results. A failed run then makes the command fail."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.filterwarnings("default", category=FailedRunWarning)
        warnings.filterwarnings("default", "the best setting")
        yield
    for warning in heard:
        complain("Error" if warning.category is FailedRunWarning else "Warning", str(warning.message))
    if any(warning.category is FailedRunWarning for warning in heard):
        raise typer.Exit(1)
