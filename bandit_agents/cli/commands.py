"""What each command does."""

import io
import sys
import time
import warnings
from typing import Annotated

import gymnasium as gym
import typer

from bandit_agents.cli.audit import audit
from bandit_agents.cli.experiments import collect, identify, present, run, sweep, tune
from bandit_agents.cli.options import Backend, BatchSize, DataDir, Jobs, Out, Scheduler, Seed, default_folder
from bandit_agents.cli.score import score
from bandit_agents.cli.service import compile_kernels, erase, learn, replace, status
from bandit_agents.cli.terminal import complain, print_table, resumable
from bandit_agents.experiments.plan import paper
from bandit_agents.experiments.plan.experiment import BACKENDS, Experiment
from bandit_agents.experiments.plan.problems import SHORT_NAMES, full_id
from bandit_agents.experiments.plan.suite import SUITES, load_suite
from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.runner import Runner
from bandit_agents.policies.presets import PRESETS
from bandit_agents.reports.experiment import claims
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


for command in (run, tune, sweep, identify, collect):
    app.command()(command)


@app.command()
def reproduce(
    experiments: Annotated[list[str] | None, typer.Argument(help="See `linbandit list`.", show_default="all")] = None,
    runs: Annotated[int | None, typer.Option(help="Paired runs of each agent.", show_default="the preset's")] = None,
    seed: Seed = 0,
    data_dir: DataDir = None,
    backend: Backend = "numpy",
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
    backend = checks.one_of("backend", backend, BACKENDS)
    planned: list[Experiment] = []
    unavailable: dict[str, str] = {}  # By problem, so that a stalled server is waited for once.
    for part in parts:
        try:
            if part.problem not in unavailable:
                planned.append(part.plan(runs, seed, data_dir, backend))
        except (OSError, ValueError) as error:
            unavailable[part.problem] = redacted(str(error))
            complain("Leaving out", f"{part.problem}. The reason follows at the end")
    skipped = [part.name for part in parts if part.problem in unavailable]
    if planned:
        out = out or default_folder("paper", [[part.name for part in parts], runs, seed, backend])
        runner = Runner(out, jobs, scheduler, batch_size)
        with resumable(out):
            all_results = runner.run(planned, others=skipped)
        runner.report_failures()
        present(out, all_results, started, claims.judge(all_results), list(unavailable.values()))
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
