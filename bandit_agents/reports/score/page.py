"""A scorecard's folder: its page, its tables and its figures."""

from pathlib import Path
from typing import Any

from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.reports.figures import COLUMN_WIDTH
from bandit_agents.reports.output import embedded, write_csv, write_page, write_pdf
from bandit_agents.reports.score import tables
from bandit_agents.reports.score.cast import Cast
from bandit_agents.reports.score.curves import draw_profile, draw_regrets
from bandit_agents.reports.score.in_print import display_in_print
from bandit_agents.reports.score.plots import draw_scores, shade
from bandit_agents.reports.text import figure
from bandit_common.files import check_folder, write_bytes

FIGURES = {"scorecard": draw_scores, "profile": draw_profile, "regret": draw_regrets}


def write_scorecard(folder: Path, card: Scores, command: str = "") -> None:
    check_folder(folder, (folder / "scores.csv").exists)
    folder.mkdir(parents=True, exist_ok=True)
    cast = Cast.of(card)
    write_csv(folder / "scores.csv", tables.score_grid(cast), ["agent"])
    write_csv(folder / "summary.csv", card.summary(), ["agent"])
    problems = card.problems()
    write_csv(folder / "problems.csv", problems, {"agent", "tag", "rival", "env"} & {*problems})
    write_csv(folder / "differences.csv", card.differences(), ["agent", "rival"])
    write_bytes(folder / "scores.md", tables.markdown_table(cast).encode())
    write_bytes(folder / "scores.tex", tables.latex_tables(cast).encode())
    if len(in_print := card.in_print()):
        write_csv(folder / "in_print.csv", in_print, ["agent", "source"])

    write_pdf(folder / "scorecard-column.pdf", draw_scores(cast, COLUMN_WIDTH))
    pictures = {}
    for name, draw in FIGURES.items():
        if name == "regret" and card.definition.is_drawn:  # Its problems have no rounds in common.
            continue
        drawn = draw(cast)
        pictures[name] = embedded(drawn, folder / f"{name}.png")
        write_pdf(folder / f"{name}.pdf", drawn)

    defined, figures = card.definition.problems, card.yardstick
    write_page(
        folder / "report.html",
        "score/page.html",
        command=command,
        suite=card.suite,
        verdicts=tables.verdicts(cast),
        cautions=[*tables.failure_lines(card), *card.remarks()],
        tracebacks=card.tracebacks,
        differences=tables.display_differences(cast),
        pictures=pictures,
        cast=cast,
        in_print=display_in_print(card),
        rows=[_row(cast, agent) for agent in cast.ranked],
        time_note=tables.TIME_NOTE,
        problems=[(defined[name], figures.winners[name], figures.reference(name)) for name in card.problem_names],
        provenance=_provenance(cast),
    )


def _row(cast: Cast, agent: str) -> dict[str, Any]:
    reasons = cast.card.failures.get(agent, {})
    cells = []
    for name, own in cast.problems.loc[agent].iterrows():
        detail = f"Score {tables.with_error(own.score, own.score_se)}, regret {figure(own.regret, 1)}"
        cells.append((figure(own.score), shade(own.score), reasons.get(name) or detail))
    overall = cast.summary.loc[agent]
    figures = tables.with_error(overall.score, overall.se), tables.interval(overall), figure(overall.microseconds)
    return {"agent": agent, "own": agent in cast.own, "figures": figures, "cells": cells}


def _provenance(cast: Cast) -> dict[str, str]:
    notes = {agent: cast.card.records[agent].notes for agent in cast.ranked if not cast.is_published(agent)}
    origin = "The published figures" if cast.card.definition.is_built_in else "The references"
    notes[origin] = cast.card.published.references.notes
    return {
        name: f"{one['runs']:,} runs, from seed {one['seed']}. "
        + ", ".join(f"{package} {version}" for package, version in one["versions"].items())
        for name, one in notes.items()
    }
