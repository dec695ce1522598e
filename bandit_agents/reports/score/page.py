"""A scorecard as people read it: in the terminal, on one page, and as a table for a paper."""

from pathlib import Path
from typing import Any

import pandas as pd

from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.results.scorecard import Scorecard, overall, published, reference
from bandit_agents.reports.markup import latex, markdown
from bandit_agents.reports.output import embedded, write_csv, write_page
from bandit_agents.reports.score.plots import own_agents, plot_regrets, plot_scores, ranking, shade
from bandit_agents.reports.text import DisplayTable, figure
from bandit_common.files import write_bytes
from bandit_common.folders import check_folder
from bandit_common.quoting import printable


def write_scorecard(folder: Path, card: Scorecard, command: str = "") -> None:
    check_folder(folder, (folder / "scores.csv").exists)
    folder.mkdir(parents=True, exist_ok=True)
    whole = card.beside_published()
    table = _by_problem(whole)
    write_csv(folder / "scores.csv", table, ["agent"])
    write_csv(folder / "summary.csv", card.summary(), ["agent"])
    write_csv(folder / "problems.csv", card.problems(), ["agent"])
    cells = [list(table), *([printable(agent), *map(figure, scores)] for agent, *scores in table.to_numpy())]
    write_bytes(folder / "scores.md", markdown(cells).encode())
    write_bytes(folder / "scores.tex", latex(cells).encode())
    write_page(
        folder / "report.html",
        "score/page.html",
        command=command,
        suite=suite.VERSION,
        verdicts=verdicts(card),
        failures=failure_lines(card),
        picture=embedded(plot_scores(card), folder / "scorecard.png"),
        curves=embedded(plot_regrets(card), folder / "regret.png"),
        rows=_rows(whole, table, own_agents(card)),
        problems=[(suite.PROBLEMS[name], *reference(name)) for name in card.problem_names],
        provenance=_provenance(card),
    )


def display_scores(card: Scorecard) -> DisplayTable:
    """The table of scores for the terminal, with the three best published agents for scale."""
    own = own_agents(card)
    whole = card.beside_published()
    ranked = ranking(whole)
    summary = whole.summary().set_index("agent")
    shown = own + [agent for agent in ranked if agent not in own][: 3 if own else None]
    rows = []
    for agent in (agent for agent in ranked if agent in shown):
        score, lower, upper, _ = summary.loc[agent]
        is_for_scale = own and agent not in own and agent in published().records
        name = f"{printable(agent)} (published)" if is_for_scale else printable(agent)
        rows.append([name, figure(score), "–" if pd.isna(lower) else f"{lower:.0f}–{upper:.0f}", _worst(whole, agent)])
    note = "100 is as good as the best reference agent on each problem, chosen in hindsight."
    return DisplayTable(["Agent", "Score", "95%", "Worst on"], rows, [note])


def verdicts(card: Scorecard) -> list[str]:
    """A sentence for each agent that was played and has a score."""
    rivals = overall(Scorecard(published().records, card.problem_names)).dropna()
    found = []
    for agent, score, lower, upper, _ in card.summary().sort_values("score", ascending=False).to_numpy():
        if agent in own_agents(card) and agent not in card.failures:
            interval = "" if pd.isna(lower) else f", from {lower:.0f} to {upper:.0f}"
            found.append(
                f"{printable(agent)} scores {score:.0f}{interval}. That is above {(rivals < score).sum()} of the "
                f"{len(rivals)} published scores, whose best is {rivals.idxmax()}'s {rivals.max():.0f}. "
                f"It is worst on {_worst(card, agent)}."
            )
    return found


def failure_lines(card: Scorecard) -> list[str]:
    lines = []
    for agent, reasons in card.failures.items():
        first, reason = next(iter(reasons.items()))
        count = f"{len(reasons)} of the {len(card.problem_names)} problems"
        lines.append(printable(f"{agent} could not play {count}, so it has no overall score. On {first}: {reason}"))
    return lines


def _worst(card: Scorecard, agent: str) -> str:
    if agent in card.failures:
        return f"could not play {len(card.failures[agent])}"
    scores = Scorecard({agent: card.records[agent]}, card.problem_names).problems().set_index("problem")["score"]
    return f"{scores.idxmin()} ({scores.min():.0f})"


def _by_problem(card: Scorecard) -> pd.DataFrame:
    scores = card.problems().pivot(index="agent", columns="problem", values="score")[card.problem_names]
    table = card.summary().set_index("agent").drop(columns="worst").join(scores)
    return table.loc[ranking(card)].reset_index()


def _rows(card: Scorecard, table: pd.DataFrame, own: list[str]) -> list[dict[str, Any]]:
    regrets = card.problems().set_index(["agent", "problem"])["regret"]
    rows = []
    for agent, score, lower, upper, *scores in table.to_numpy():
        reasons = card.failures.get(agent, {})
        cells = [
            (figure(one), shade(one), reasons.get(name) or f"Regret {figure(regrets[agent, name], 1)}")
            for name, one in zip(card.problem_names, scores, strict=True)
        ]
        interval = "" if pd.isna(lower) else f"{lower:.0f}–{upper:.0f}"
        rows.append({"agent": agent, "own": agent in own, "score": figure(score), "interval": interval, "cells": cells})
    return rows


def _provenance(card: Scorecard) -> dict[str, str]:
    notes = {agent: card.records[agent].notes for agent in own_agents(card)}
    notes["The published figures"] = published().records["Random"].notes
    return {
        name: f"{one['runs']:,} runs a problem, from seed {one['seed']}. "
        + ", ".join(f"{package} {version}" for package, version in one["versions"].items())
        for name, one in notes.items()
    }
