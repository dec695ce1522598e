"""`linbandit score`."""

import time
from typing import Annotated

import typer

from bandit_agents.cli import options
from bandit_agents.cli.agents import labelled
from bandit_agents.cli.options import cells_of, command_line, default_folder
from bandit_agents.cli.terminal import resumable, say, show_table, show_traceback
from bandit_agents.experiments.match import Match
from bandit_agents.experiments.plan.suite import NEWEST, load_suite
from bandit_agents.experiments.results.drawn import DrawnScores
from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.experiments.runner import Runner

AGENTS_HELP = "Built-in agents, and your own as module:name or file.py:name. Label one as in Mine=module:name."
SUITE_HELP = f"One of {', '.join(NEWEST)}, or a TOML file."
SEED_HELP = "Of the first run, or of the draws."
RIVALS_HELP = "Play these on the same seeds, and show them in place of all the published agents."


def score(
    agents: Annotated[list[str] | None, typer.Argument(help=AGENTS_HELP, show_default="the published figures")] = None,
    suite: Annotated[str, typer.Option(metavar="NAME", help=SUITE_HELP)] = "fresh",
    problems: Annotated[str | None, typer.Option(metavar="A,B", help="Only the problems with these names.")] = None,
    rivals: Annotated[str | None, typer.Option(metavar="A,B", help=RIVALS_HELP)] = None,
    runs: Annotated[int, typer.Option(help="Runs of each agent on each problem, or draws of fresh.")] = 20,
    tags: Annotated[str | None, typer.Option(metavar="A,B", help="Only the problems with these tags.")] = None,
    seed: Annotated[int | None, typer.Option(help=SEED_HELP, show_default="the first that is not for tuning")] = None,
    data_dir: options.DataDir = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Score agents on a suite of problems, beside the built-in ones."""
    started = time.perf_counter()
    own, others = labelled(agents) if agents else None, None if rivals is None else labelled(cells_of(rivals))
    chosen = [None if names is None else cells_of(names) for names in (tags, problems)]
    definition = load_suite(suite)
    match = Match(definition, definition.chosen(*chosen), runs, seed, data_dir)
    match.enter(own, others)
    settings = [experiment.settings() for experiment in match.experiments]
    out = out or default_folder("score", [definition.name, list(match.problems), match.rivals, settings])
    with resumable(out):
        card = match.play(Runner(out, jobs, scheduler, batch_size), DrawnScores if definition.is_drawn else Scores)

    from bandit_agents.reports.score import tables
    from bandit_agents.reports.score.cast import Cast
    from bandit_agents.reports.score.in_print import display_in_print
    from bandit_agents.reports.score.page import write_scorecard

    for agent, traceback in card.tracebacks.items():
        show_traceback(agent, traceback)
    if not any(record.regrets for record in card.records.values()):
        raise ValueError(" ".join(tables.failure_lines(card)))
    cast = Cast.of(card)
    show_table(tables.display_scores(cast))
    for table in (tables.display_differences(cast), *display_in_print(card)):
        show_table(table, before="\n")
    for line in (*tables.failure_lines(card), *card.remarks()):
        say(line, "\n")
    write_scorecard(out, card, command_line())
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Figure: {out / 'scorecard.png'}")
    say(f"Report: {out / 'report.html'}")
