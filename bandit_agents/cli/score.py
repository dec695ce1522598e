"""`linbandit score`."""

import re
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_agents.cli import options
from bandit_agents.cli.options import cells_of, command_line, default_folder
from bandit_agents.cli.terminal import resumable, say, show_table, show_traceback
from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan.entries import own_label
from bandit_agents.experiments.plan.suite import FIRST_SUITE, NEWEST_CORE, SUITES
from bandit_agents.experiments.scoring import Match
from bandit_common import checks

AGENTS_HELP = "Built-in agents, and your own as module:name or file.py:name. Label one as in Mine=module:name."
SUITE_HELP = f"One of {', '.join(SUITES)}. For a result to report, use {NEWEST_CORE}."
RIVALS_HELP = "Play these on the same seeds, and show them in place of all the published agents."


def score(
    agents: Annotated[list[str] | None, typer.Argument(help=AGENTS_HELP, show_default="the published figures")] = None,
    suite: Annotated[str, typer.Option(metavar="NAME", help=SUITE_HELP)] = FIRST_SUITE,
    problems: Annotated[str | None, typer.Option(metavar="A,B", help="Only the problems with these names.")] = None,
    rivals: Annotated[str | None, typer.Option(metavar="A,B", help=RIVALS_HELP)] = None,
    runs: Annotated[int, typer.Option(help="Runs of each agent on each problem.")] = 20,
    tags: Annotated[str | None, typer.Option(metavar="A,B", help="Only the problems with these tags.")] = None,
    seed: options.Seed = 0,
    data_dir: options.DataDir = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    batch_size: options.BatchSize = None,
    out: options.Out = None,
) -> None:
    """Score agents on a suite of problems, beside the built-in ones."""
    started = time.perf_counter()
    own, others = _labelled(agents) if agents else None, None if rivals is None else _labelled(cells_of(rivals))
    chosen = [None if names is None else cells_of(names) for names in (tags, problems)]
    match = Match.planned(own, others, suite, chosen[0], chosen[1], runs, seed, data_dir)
    settings = [experiment.settings() for experiment in match.experiments]
    out = out or default_folder("score", [match.suite, match.problems, match.rivals, settings])
    with resumable(out):
        played = run_experiments(match.experiments, out, jobs, scheduler, batch_size) if own else []

    from bandit_agents.reports.score import tables
    from bandit_agents.reports.score.cast import Cast
    from bandit_agents.reports.score.page import write_scorecard

    card = match.scorecard(played)
    for agent, traceback in card.tracebacks.items():
        show_traceback(agent, traceback)
    if not any(record.regrets for record in card.records.values()):
        raise ValueError(" ".join(tables.failure_lines(card)))
    cast = Cast.of(card)
    show_table(tables.display_scores(cast))
    show_table(tables.display_differences(cast), before="\n")
    for line in (*tables.failure_lines(card), *card.remarks()):
        say(line, "\n")
    write_scorecard(out, card, command_line())
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Figure: {out / 'scorecard.png'}")
    say(f"Report: {out / 'report.html'}")


def _labelled(words: list[str]) -> dict[str, Any]:
    """Each word is an agent, or `LABEL=AGENT`. A label may hold `=` itself, and so may the path of a file."""
    agents = {}
    for word in words:
        cuts = [0, *(found.end() for found in re.finditer("=", word))]
        before_files = [cut for cut in cuts if Path(word[cut:].rpartition(":")[0]).expanduser().is_file()]
        cut = before_files[0] if before_files else cuts[-1]
        label = word[: cut - 1] if cut else own_label(word)
        if label in agents:
            raise ValueError(f"{checks.brief(label)} is listed twice. Give each a label of its own, as in Mine=LinUCB")
        agents[label] = word[cut:]
    return agents
