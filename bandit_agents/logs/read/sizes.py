"""Rows that stand for many decisions: totals over trials, and counts of equal rows."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

import numpy as np

from bandit_agents.logs.hold.design import Sizes
from bandit_agents.logs.read.columns import group_codes, read_numbers, with_rows
from bandit_common.checks import brief
from bandit_tables.cells import describe_cell
from bandit_tables.choices import Choices
from bandit_tables.row_numbers import are_whole
from bandit_tables.table import Table

MAX_DECISIONS = 10**15  # Past this, floats cannot count them.
PEOPLE = "users|visitors|people|persons|customers|players|patients|subjects|participants|recipients|contacts"
TRIALS_NAME = re.compile(
    rf"\b({PEOPLE}|impressions?|imps|impr|(page ?)?views|visits|sessions|trials|attempts|exposures|exposed|shown"
    r"|sends|sent|delivered|requests|traffic|reach|clicks|samples?|size|total|count|n)\b"
)
COUNT_NAME = re.compile(
    rf"\b({PEOPLE}|counts?|cnt|n|num|number|freq|frequency|how many|cases|rows|size|total|weight)\b"
)
MANY_TRIALS = 20  # If a typical row has this many, it is no single person's.
UNEVEN_TRIALS = 1.2  # Or one arm's rows have this many times the trials of another's.


def read_sizes(
    table: Table, position: int, kind: Literal["count", "trials"], totals: np.ndarray, choices: Choices
) -> tuple[Table, np.ndarray, Sizes]:
    """The table less its rows of no decisions, each row's reward a decision, and its size."""
    cells = table.frame.iloc[:, position]
    sizes = read_numbers(table, position, "count" if kind == "count" else "number of trials", choices)
    if (wrong := (sizes < 0) | (sizes % 1 > 0)).any():
        raise ValueError(f"{kind} must be whole numbers of at least 0: {describe_cell(cells, wrong)}")
    if kind == "trials" and (wrong := (sizes == 0) & (totals != 0)).any():
        raise ValueError(f"a row has a reward but no trials: {describe_cell(cells, wrong)}")
    if not 0 < sizes.sum() <= MAX_DECISIONS:
        raise ValueError(f"column {brief(str(cells.name))} must add up to between 1 and {MAX_DECISIONS:,}")
    if not (is_kept := sizes > 0).all():
        table = with_rows(table, is_kept, f"Skipped {np.count_nonzero(~is_kept):,} rows that stand for no decisions.")
        sizes, totals = sizes[is_kept], totals[is_kept]
    if kind == "trials" and 0 <= totals.min() <= totals.max() <= 1 < np.median(sizes) and not are_whole(totals):
        raise ValueError(
            "with trials, the reward must be each row's total, such as its clicks, but it looks like a rate"
        )
    return table, totals / sizes if kind == "trials" else totals, Sizes(sizes, str(cells.name), kind)


def check_for_trials(
    table: Table, free: list[int], actions: np.ndarray, rewards: np.ndarray, choices: Choices
) -> list[str]:
    """Refuse rewards that are plainly totals, whose means would favour the arm with more trials. Else give cautions.

    `free` has the positions of the columns that the user has said nothing about.
    """
    if rewards.min() < 0 or rewards.max() <= 1:
        return []
    cautions = []
    for name, trials in _whole_columns(table, free, TRIALS_NAME, choices):
        rows = np.bincount(actions)
        by_arm = np.bincount(actions, trials)[rows > 0] / rows[rows > 0]
        is_never_below = bool((trials >= rewards).all())
        advice = (
            f"If each reward is a total over that many, pass trials={brief(name)} (--trials). If each row is one "
            "decision, pass trials=False (--trials none)"
        )
        if np.median(trials) >= MANY_TRIALS and (is_never_below or by_arm.max() > UNEVEN_TRIALS * by_arm.min()):
            raise ValueError(f"column {brief(name)} looks like a number of trials. {advice}")
        if is_never_below:
            cautions.append(f"column {brief(name)} may be a number of trials. {advice}")
    return cautions[:1]


def check_for_counts(table: Table, free: list[int], reward: int, choices: Choices) -> list[str]:
    """Refuse a table that plainly says how many had each outcome. If those counts are the reward, give a caution."""
    for at in [*free, reward]:
        for name, counts in _whole_columns(table, [at], COUNT_NAME, choices):
            outcomes = free if at == reward else [reward]
            if counts.max() <= 1 or not _tallies_outcomes(table, at, outcomes, choices):
                continue
            advice = f"pass count={brief(name)} (--count). If not, pass count=False (--count none)"
            if at == reward:
                return [
                    f"the reward may say how many had each outcome. If so, name the outcome as the reward, and {advice}"
                ]
            raise ValueError(f"column {brief(name)} seems to say how many had each outcome. If it does, {advice}")
    return []


def _tallies_outcomes(table: Table, counts: int, outcomes: list[int], choices: Choices) -> bool:
    """Whether the other columns list each of their combinations once, and one of `outcomes` has few values."""
    combinations, rows = np.zeros(len(table.frame), np.int64), len(table.frame)
    possible, has_outcome = 1, False
    for at in range(table.frame.shape[1]):
        if at == counts:
            continue
        codes = group_codes(table.frame.iloc[:, at], choices) + 1
        values = len(np.unique(codes))
        if values > rows / 2:  # Such as a column of shares beside the counts.
            continue
        possible *= values
        if possible > 2 * rows:
            return False
        combinations = np.unique(combinations * (rows + 1) + codes, return_inverse=True)[1]
        has_outcome |= at in outcomes and (values == 2 or (values > 2 and len(outcomes) == 1 and _is_score(table, at)))
    return has_outcome and combinations.max() + 1 == rows


def _is_score(table: Table, position: int) -> bool:
    """Whether a column holds only small whole numbers, such as stars."""
    return bool(table.frame.iloc[:, position].astype(str).str.fullmatch(r"\d").all())


def _whole_columns(
    table: Table, positions: list[int], pattern: re.Pattern[str], choices: Choices
) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the values of each column that is named like this, and holds whole numbers of at least 0."""
    for at in positions:
        name = table.names[at]
        words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()
        if not pattern.search(words):
            continue
        with suppress(ValueError):  # It holds something else than numbers.
            values = read_numbers(table, at, "size", choices)
            if values.min() >= 0 and are_whole(values):
                yield name, values
