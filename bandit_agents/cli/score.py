"""`linbandit score`."""

import time
from typing import Annotated

import typer

from bandit_agents.cli.options import BatchSize, Jobs, Out, Scheduler, Seed, cells_of, command_line, default_folder
from bandit_agents.cli.terminal import resumable, say, show_table
from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.scoring import plan_suite, scorecard_of

AGENTS_HELP = "Built-in agents, and your own as module:name or file.py:name."


def score(
    agents: Annotated[list[str] | None, typer.Argument(help=AGENTS_HELP, show_default="the published figures")] = None,
    runs: Annotated[int, typer.Option(help="Runs of each agent on each problem.")] = 20,
    tags: Annotated[str | None, typer.Option(metavar="A,B", help=f"Only some of: {', '.join(suite.TAGS)}.")] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    batch_size: BatchSize = None,
    out: Out = None,
) -> None:
    """Score agents on the suite of problems, beside the built-in ones."""
    started = time.perf_counter()
    problems = suite.tagged(None if tags is None else cells_of(tags))
    experiments = plan_suite(agents, problems, runs, seed) if agents else []
    out = out or default_folder("score", [[one.name for one in problems], [one.settings() for one in experiments]])
    with resumable(out):
        played = run_experiments(experiments, out, jobs, scheduler, batch_size) if experiments else []

    from bandit_agents.reports.score.page import display_scores, failure_lines, write_scorecard

    card = scorecard_of(played, problems)
    if not any(record.regrets for record in card.records.values()):
        raise ValueError(" ".join(failure_lines(card)))
    show_table(display_scores(card))
    for line in failure_lines(card):
        say(line, "\n")
    write_scorecard(out, card, command_line())
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Figure: {out / 'scorecard.png'}")
    say(f"Report: {out / 'report.html'}")
