"""What each command does."""

import io
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import gymnasium as gym
import typer

from bandit_agents.cli.audit import audit
from bandit_agents.cli.options import (
    BatchSize,
    DataDir,
    FeatureMap,
    Features,
    Header,
    Ignore,
    Jobs,
    Missing,
    Out,
    Scheduler,
    Seed,
    Sheet,
    Text,
    agent_entries,
    assignments,
    command_line,
    default_folder,
    table_choices,
)
from bandit_agents.cli.score import score
from bandit_agents.cli.service import compile_kernels, erase, learn, replace, status
from bandit_agents.cli.terminal import complain, print_table, resumable, say, show_table
from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan import paper
from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.metrics import OPTIONAL_METRICS
from bandit_agents.experiments.plan.problems import SHORT_NAMES, full_id, takes_argument
from bandit_agents.experiments.plan.suite import SUITES, load_suite
from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.results import Results
from bandit_agents.policies.presets import PAPER_AGENTS, PRESETS
from bandit_agents.reports.experiment import claims
from bandit_agents.reports.experiment.table import display_table
from bandit_common import checks
from bandit_common.redaction import redacted
from bandit_tables import DataWarning

app = typer.Typer(
    help="Score and compare linear-bandit agents, audit logs, and run a service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"linbandit {versions()['linbandit']} (source {versions()['source']})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    problem: Annotated[str, typer.Argument(help="An id, a short name such as sphere, openml:36, or a data file.")],
    agents: Annotated[str, typer.Option(metavar="A,B", help="The agents to compare.")] = ",".join(PAPER_AGENTS),
    runs: Annotated[int, typer.Option(help="Paired runs of each agent.")] = 20,
    horizon: Annotated[int | None, typer.Option(help="Rounds in a run.", show_default="the problem's")] = None,
    seed: Seed = 0,
    target: Annotated[str | None, typer.Option(metavar="COLUMN", help="The labels in a table.")] = None,
    features: Features = None,
    ignore: Ignore = None,
    header: Header = None,
    sheet: Sheet = None,
    missing: Missing = None,
    text: Text = None,
    feature_map: FeatureMap = None,
    data_dir: DataDir = None,
    env: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="An environment argument.")] = None,
    agent: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the agents.")] = None,
    record: Annotated[
        str, typer.Option(metavar="A,B", help=f"Plot all, or some of: {', '.join(OPTIONAL_METRICS)}.")
    ] = "",
    record_every: Annotated[int, typer.Option(help="Keep those every so many rounds.")] = 10,
    audit: Annotated[
        bool, typer.Option("--audit", help="Bound each run's regret from its log, as on a table.")
    ] = False,
    feedback_every: Annotated[int, typer.Option(help="Agents hear their rewards in batches of this many.")] = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    batch_size: BatchSize = None,
    out: Out = None,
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
    )
    say(experiment.notes()["data"])
    out = out or default_folder(experiment.name, experiment.settings())
    with resumable(out):
        (results,) = run_experiments([experiment], out, jobs, scheduler, batch_size)
    _present(out, [results], started)


@app.command()
def reproduce(
    experiments: Annotated[list[str] | None, typer.Argument(help="See `linbandit list`.", show_default="all")] = None,
    runs: Annotated[int | None, typer.Option(help="Paired runs of each agent.", show_default="the preset's")] = None,
    seed: Seed = 0,
    data_dir: DataDir = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    batch_size: BatchSize = None,
    out: Out = None,
) -> None:
    """Run the paper's experiments, and check its claims."""
    started = time.perf_counter()
    parts = paper.parts(experiments or ())
    if runs is not None:
        checks.integer("runs", runs)
    checks.integer("seed", seed, low=0)
    planned: list[Experiment] = []
    unavailable: dict[str, str] = {}  # By problem, so that a stalled server is waited for once.
    for part in parts:
        try:
            if part.problem not in unavailable:
                planned.append(part.plan(runs, seed, data_dir))
        except (OSError, ValueError) as error:
            unavailable[part.problem] = redacted(str(error))
            complain("Leaving out", f"{part.problem}. The reason follows at the end")
    skipped = [part.name for part in parts if part.problem in unavailable]
    if planned:
        out = out or default_folder("paper", [[part.name for part in parts], runs, seed])
        with resumable(out):
            all_results = run_experiments(planned, out, jobs, scheduler, batch_size, skipped=skipped)
        _present(out, all_results, started, claims.judge(all_results), list(unavailable.values()))
    for reason in unavailable.values():
        complain("Error", reason)
    if skipped:
        raise ValueError(f"left out {', '.join(skipped)}. The same command completes the rest once the data are there")


app.command()(score)
app.command()(audit)
app.command()(learn)
app.command()(status)
app.command()(replace)
app.command()(erase)
app.command("compile")(compile_kernels)


@app.command("list")
def list_() -> None:
    """Show the problems, the agents, the paper's experiments and the suites."""
    problems = [[short, full_id(name), about] for short, (name, _, about) in SHORT_NAMES.items()]
    problems += [["FILE", full_id("Classification"), "Your own table"], ["openml:ID", full_id("OpenML"), "Any dataset"]]
    print_table(["Problem", "Id", ""], problems)
    print()
    print_table(["Agent", ""], ([name, preset.description] for name, preset in PRESETS.items()))
    print()
    print_table(["Experiment", ""], ([name, preset["about"]] for name, preset in paper.EXPERIMENTS.items()))
    for suite in map(load_suite, SUITES):
        print()
        print_table(
            [f"In {suite.name}", "Tag", ""], ([one.name, one.tag, one.about] for one in suite.problems.values())
        )


def main() -> None:
    warnings.simplefilter("ignore", DataWarning)  # The dataset's summary carries it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has "±", or the data's letters.
    try:
        app(prog_name="linbandit")
    except (ValueError, OSError, ImportError, MemoryError, gym.error.Error) as error:
        complain("Error", str(error) or type(error).__name__)
        sys.exit(1)


def _present(
    out: Path,
    all_results: Sequence[Results],
    started: float,
    verdicts: Sequence[claims.Verdict] = (),
    problems_left_out: Sequence[str] = (),
) -> None:
    from bandit_agents.reports.experiment.page import figure_path, write_report

    for results in all_results:
        settings = results.settings
        say(f"{results.notes['title']}: {settings['runs']:,} runs of {settings['horizon']:,} rounds", "\n", "bold")
        show_table(display_table(results))
    write_report(out, all_results, command_line(), verdicts, problems_left_out)
    if verdicts:
        held = sum(verdict.holds for verdict in verdicts)
        say(f"{held} of the paper's {len(verdicts)} claims on these experiments hold. The report has each.", "\n")
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Figure: {figure_path(out, all_results[0].problem, 'regret')}")
    say(f"Report: {out / 'report.html'}")
