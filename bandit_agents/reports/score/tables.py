"""A scorecard in words and tables: for the terminal, for a spreadsheet, and for a paper."""

import pandas as pd

from bandit_agents.experiments.results.scorecard import Scores
from bandit_agents.reports.markup import latex, markdown
from bandit_agents.reports.score.cast import Cast
from bandit_agents.reports.score.in_print import display_in_print
from bandit_agents.reports.text import DisplayTable, figure
from bandit_common.display import printable

FOR_SCALE = 3  # Published agents that are shown beside the scored ones.
LATEX_COLUMNS = 6  # Agents in one table. More would not fit across a page.
TIME_NOTE = "A time is for a decision and its update, in a single run. A published one is from another machine."


def display_scores(cast: Cast) -> DisplayTable:
    shown = cast.featured(FOR_SCALE) if cast.own else cast.ranked
    rows = []
    for agent in sorted(shown, key=cast.ranked.index):
        own = cast.summary.loc[agent]
        is_for_scale = cast.own and cast.is_published(agent) and agent in cast.card.published.records
        name = f"{printable(agent)} (published)" if is_for_scale else printable(agent)
        rows.append([name, with_error(own.score, own.se), interval(own), _worst(cast, agent), figure(own.microseconds)])
    notes = [printable(f"On each problem of {cast.card.suite}, 100 is as good as {cast.reference}."), TIME_NOTE]
    if cast.summary["needs_more_runs"][shown].any():
        notes.append("An interval with a star needs more runs.")
    return DisplayTable(["Agent", "Score ± SE", "95%", "Worst on", "µs"], rows, notes)


def display_differences(cast: Cast) -> DisplayTable:
    """Each scored agent against those that are shown with it."""
    shown = cast.featured(FOR_SCALE)
    card = cast.card.with_records({agent: cast.card.records[agent] for agent in shown})
    rows = []
    for agent, rival, ratio, lower, upper in card.differences().dropna().to_numpy():
        if agent in cast.own and shown.index(agent) < shown.index(rival):
            verdict = "better" if lower > 1 else "worse" if upper < 1 else "cannot tell"
            pair = f"{printable(agent)} over {printable(rival)}"
            rows.append([pair, f"{ratio:.2f}", f"{lower:.2f}–{upper:.2f}", verdict])
    is_unpaired = rows and any(map(cast.is_published, shown))
    note = "Published agents had other seeds. Name one among the rivals, and it is compared run by run."
    return DisplayTable(["Scores compared", "Ratio", "95%", "Verdict"], rows, [note] if is_unpaired else [])


def verdicts(cast: Cast) -> list[str]:
    """A sentence for each agent that was scored and could play every problem."""
    found = []
    for agent in cast.own:
        own = cast.summary.loc[agent]
        if agent not in cast.card.failures:
            ends = "" if pd.isna(own.lower) else f", from {own.lower:.0f} to {own.upper:.0f}"
            found.append(f"{printable(agent)} scores {own.score:.0f}{ends}. It is worst on {_worst(cast, agent)}.")
    return found


def failure_lines(card: Scores) -> list[str]:
    lines = []
    for agent, reasons in card.failures.items():
        first, reason = next(iter(reasons.items()))
        what = "kinds of problem" if card.definition.is_drawn else "problems"
        count = f"{len(reasons)} of the {len(card.problem_names)} {what}"
        place = ", ".join(filter(None, [first, card.records[agent].places.get(first)]))
        lines.append(printable(f"{agent} could not play {count}, so it has no overall score. On {place}: {reason}"))
    return lines


def score_grid(cast: Cast) -> pd.DataFrame:
    """A row an agent, and a column a problem."""
    scores = cast.problems["score"].unstack()[cast.card.problem_names]
    return cast.summary[["score", "lower", "upper"]].join(scores).reset_index()


def markdown_table(cast: Cast) -> str:
    rows = [["agent", "score", "lower", "upper", *cast.card.problem_names]]
    for agent, own in cast.summary.iterrows():
        cells = [problem_cell(cast, agent, problem) for problem in cast.card.problem_names]
        rows.append([printable(agent), *map(figure, (own.score, own.lower, own.upper)), *cells])
    return markdown(rows)


def latex_tables(cast: Cast) -> str:
    """A row a problem. If there are too many agents for one table, each table has some of them."""
    shown = cast.featured(max(LATEX_COLUMNS - len(cast.own), 1))
    tables = []
    for first in range(0, len(shown), LATEX_COLUMNS):
        agents = shown[first : first + LATEX_COLUMNS]
        summaries = [cast.summary.loc[agent] for agent in agents]
        body = [[name, *(problem_cell(cast, agent, name) for agent in agents)] for name in cast.card.problem_names]
        totals = [
            ["Score ± SE", *(with_error(own.score, own.se) for own in summaries)],
            ["95% interval", *map(interval, summaries)],
            ["Runs", *(str(cast.card.records[agent].notes["runs"]) for agent in agents)],
            ["µs a decision", *(figure(own.microseconds) for own in summaries)],
        ]
        if any(own.needs_more_runs for own in summaries):
            totals.append(["* Needs more runs", *[""] * len(agents)])
        tables.append(latex([printable(cast.card.suite), *map(printable, agents)], body, totals))
    for table in display_in_print(cast.card.with_records({agent: cast.card.records[agent] for agent in shown})):
        tables.append(latex(table.headings, table.rows, notes=table.notes))
    return "\n".join(tables)


def scores_latex(card: Scores) -> str:
    return latex_tables(Cast.of(card))


def problem_cell(cast: Cast, agent: str, problem: str) -> str:
    own = cast.problems.loc[agent, problem]
    return with_error(own.score, own.score_se)


def with_error(value: float, error: float) -> str:
    return figure(value) if pd.isna(error) else f"{figure(value)} ± {figure(error, 1 if error < 0.95 else 0)}"


def interval(own: pd.Series) -> str:
    """It has a star if it cannot be trusted."""
    if pd.isna(own.lower):
        return "–"
    return f"{own.lower:.0f}–{own.upper:.0f}{'*' if own.needs_more_runs else ''}"


def _worst(cast: Cast, agent: str) -> str:
    if agent in cast.card.failures:
        return f"could not play {len(cast.card.failures[agent])}"
    scores = cast.problems.loc[agent, "score"]
    return f"{scores.idxmin()} ({scores.min():.0f})"
