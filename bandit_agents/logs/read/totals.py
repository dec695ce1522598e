"""Rows that stand for many decisions: totals over trials, and counts of equal rows."""

import re
from collections.abc import Iterator
from typing import Literal

import numpy as np

from bandit_agents.logs.design import ANY_ARM, Doubt, Sizes
from bandit_agents.logs.model.sample import FEW_TOTALS, are_successes, fewest_rows
from bandit_agents.logs.read.columns import glance_at, group_codes, is_named, read_numbers
from bandit_agents.logs.read.filters import with_rows
from bandit_agents.logs.read.roles import Positions
from bandit_agents.logs.read.time_order import date_orders
from bandit_common.checks import brief
from bandit_tables.columns.cells import describe_cell
from bandit_tables.columns.row_numbers import are_whole
from bandit_tables.encoding.selection import IDENTIFIER_NAME
from bandit_tables.options import ReadingOptions
from bandit_tables.table import TEXT, Table

MAX_DECISIONS = 10**15  # Past this, floats cannot count them.
PEOPLE = "users|visitors|people|persons|customers|players|patients|subjects|participants|recipients|contacts"
TRIALS_NAME = re.compile(
    rf"\b({PEOPLE}|impressions?|imps|impr|(page ?)?views|visits|sessions|trials|attempts|exposures|exposed|shown"
    r"|sends|sent|delivered|requests|traffic|reach|clicks|samples?|size|total|count|n)\b"
)
COUNT_NAME = re.compile(
    rf"\b({PEOPLE}|counts?|cnt|n|num|number|freq|frequency|how many|cases|rows|size|total|weight)\b"
)
SUCCESS_NAME = re.compile(
    r"\b(clicks?|clicked|conv|conversions?|converted|converters|success(es)?|orders|purchases|buyers|bought|sign ?ups"
    r"|installs|opens|opened|leads|subscriptions|registrations|responses|events|cases|deaths|wins|retained|yes)\b"
)
LEAST_STEPS = 4  # Running totals must rise this often to be told from chance.
MANY_TRIALS = 20  # If a typical row has this many, it is no single person's.
MOST_TOTALS = 10_000  # In a table of at most this many rows, a column of any name may hold trials.
UNEVEN_TRIALS = 1.2  # The arms' rows are uneven if one's have this many times the trials of another's.


def read_sizes(
    table: Table,
    position: int,
    kind: Literal["count", "trials"],
    totals: np.ndarray,
    options: ReadingOptions,
    earlier: np.ndarray | None = None,
) -> tuple[Table, np.ndarray, Sizes]:
    """The table less its rows of no decisions, each row's reward a decision, and its size.

    With running totals, `earlier` has the row before each.
    """
    cells = table.frame.iloc[:, position]
    sizes = _read_counts(table, position, "count" if kind == "count" else "number of trials", options)
    if earlier is not None:
        sizes = increments(sizes, earlier)
        if (sizes < 0).any():
            raise ValueError(f"cumulative is for running totals, but one falls: {describe_cell(cells, sizes < 0)}")
    wrong = (sizes < 0) | (sizes % 1 > 0)
    if wrong.any():
        raise ValueError(f"{kind} must be whole numbers of at least 0: {describe_cell(cells, wrong)}")
    if kind == "trials" and (wrong := (sizes == 0) & (totals != 0)).any():
        raise ValueError(f"a row has a reward but no trials: {describe_cell(cells, wrong)}")
    if not 0 < sizes.sum() <= MAX_DECISIONS:
        raise ValueError(f"column {brief(str(cells.name))} must add up to between 1 and {MAX_DECISIONS:,}")
    is_kept = sizes > 0
    if not is_kept.all():
        table = with_rows(table, is_kept, f"Skipped {np.count_nonzero(~is_kept):,} rows that stand for no decisions.")
        sizes, totals = sizes[is_kept], totals[is_kept]
    if kind == "trials" and 0 <= totals.min() <= totals.max() <= 1 < np.median(sizes) and not are_whole(totals):
        raise ValueError(
            "with trials, the reward must be each row's total, such as its clicks, but it looks like a rate"
        )
    return table, totals / sizes if kind == "trials" else totals, Sizes(sizes, str(cells.name), kind)


def increments(totals: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return totals - np.where(earlier < 0, 0.0, totals[earlier])


def earlier_rows(table: Table, at: Positions, options: ReadingOptions) -> tuple[np.ndarray, bool]:
    """For running totals, the row before each, or −1; and whether dates say so. Otherwise the file's order does.

    Each combination of the arm, the unit, the strata and any columns of words has totals of its own.
    """
    others = at.others(table)
    dates = {order.column: order.times for order in date_orders(table, others, options)}
    times = max(dates.values(), key=np.max, default=np.arange(len(table.frame)))
    series = group_codes(table.frame.iloc[:, at.action], options) + 1
    for place in others:
        name, cells = table.names[place], table.frame.iloc[:, place]
        is_label = (
            place in at.of_groups
            or IDENTIFIER_NAME.search(name)
            or not any(re.search(r"^\W*\d", text) for text in glance_at(cells))
        )
        if is_label and name not in dates and (codes := group_codes(cells, options) + 1).max() <= len(codes) / 2:
            series = np.unique(series * (len(codes) + 1) + codes, return_inverse=True)[1]
    order = np.lexsort((times, series))
    earlier = np.full(len(order), -1)
    earlier[order[1:]] = np.where(np.diff(series[order]), -1, order[:-1])
    return earlier, bool(dates) and bool((increments(times + 1, earlier) > 0).all())


def check_totals(
    table: Table, at: Positions, rewards: np.ndarray, sizes: Sizes | None, options: ReadingOptions
) -> Iterator[Doubt]:
    """Whether the totals never fall, though chance would have them do so."""
    if len(rewards) > MOST_TOTALS or (rewards.max() <= 1 and not sizes):
        return
    earlier, is_dated = earlier_rows(table, at, options)
    follows = earlier >= 0
    totals = np.array([rewards * sizes.values, sizes.values] if sizes else [rewards])
    steps = np.array([increments(own, earlier)[follows] for own in totals]).round(6)
    is_monotone = (steps >= 0).all() or (not is_dated and (steps <= 0).all())
    if (sizes or is_dated) and is_monotone and np.count_nonzero(steps[-1]) >= LEAST_STEPS:
        advice = "pass cumulative=True (--cumulative). If each row is a period's own, pass False (--no-cumulative)"
        yield Doubt("totals", f"the totals never fall. If they are running totals, {advice}")


def check_successes(reward: str, actions: np.ndarray, rewards: np.ndarray, sizes: Sizes) -> Iterator[Doubt]:
    """Few totals cannot show their noise. A binomial's is right for a count of successes, and too small for amounts."""
    rows = fewest_rows(actions, sizes.values)
    if rows < FEW_TOTALS and are_successes(rewards, sizes.values) and not is_named(reward, SUCCESS_NAME):
        text = (
            f"the totals of {brief(reward)} may be amounts, and {rows} an arm say little of their noise. If each "
            f"counts the {sizes.column} that succeeded, pass reward_range=(0, 1) (--reward-range 0,1)"
        )
        yield Doubt("totals", text, ANY_ARM)


def check_for_trials(
    table: Table, free: list[int], actions: np.ndarray, rewards: np.ndarray, options: ReadingOptions
) -> list[Doubt]:
    """Refuse rewards that are plainly totals, whose means would favour the arm with more trials. Else doubt them.

    `free` has the positions of the columns that the user has said nothing about.
    """
    if rewards.min() < 0 or rewards.max() <= 1:
        return []
    doubts = []
    for at in free:
        name = table.names[at]
        has_the_name = is_named(name, TRIALS_NAME)
        is_worth_reading = has_the_name or len(rewards) <= MOST_TOTALS
        trials = _whole_numbers(table, at, options, has_the_name) if is_worth_reading else None
        if trials is None:
            continue
        rows = np.bincount(actions)
        by_arm = np.bincount(actions, trials)[rows > 0] / rows[rows > 0]
        are_many = np.median(trials) >= MANY_TRIALS
        are_uneven = by_arm.max() > UNEVEN_TRIALS * by_arm.min()
        is_never_below = bool((trials >= rewards).all())
        advice = (
            f"If each reward is a total over that many, pass trials={brief(name)} (--trials). If each row is one "
            "decision, pass trials=False (--trials none)"
        )
        if has_the_name and are_many and (is_never_below or are_uneven):
            raise ValueError(f"column {brief(name)} looks like a number of trials. {advice}")
        if is_never_below and (has_the_name or (are_many and are_uneven)):
            doubts.append(Doubt("totals", f"column {brief(name)} may be a number of trials. {advice}"))
    return doubts[:1]


def check_for_counts(table: Table, free: list[int], reward: int, options: ReadingOptions) -> list[Doubt]:
    """Refuse a table that plainly says how many had each outcome. If those counts are the reward, doubt it."""
    for at in [*free, reward]:
        name = table.names[at]
        counts = _whole_numbers(table, at, options) if is_named(name, COUNT_NAME) else None
        outcomes = free if at == reward else [reward]
        if counts is None or counts.max() <= 1 or not _tallies_outcomes(table, at, outcomes, options):
            continue
        advice = f"pass count={brief(name)} (--count). If not, pass count=False (--count none)"
        if at != reward:
            raise ValueError(f"column {brief(name)} seems to say how many had each outcome. If it does, {advice}")
        text = f"the reward may say how many had each outcome. If so, name the outcome as the reward, and {advice}"
        return [Doubt("totals", text)]
    return []


def _tallies_outcomes(table: Table, counts: int, outcomes: list[int], options: ReadingOptions) -> bool:
    """Whether the other columns list each of their combinations once, and one of `outcomes` has few values."""
    combinations = np.zeros(len(table.frame), np.int64)
    rows = len(table.frame)
    possible, has_outcome = 1, False
    for at in range(table.frame.shape[1]):
        if at == counts:
            continue
        codes = group_codes(table.frame.iloc[:, at], options) + 1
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


def _read_counts(table: Table, position: int, role: str, options: ReadingOptions) -> np.ndarray:
    """A count has no decimals. So in a column of them, 9,099 and 9.099 can only have a thousands separator."""
    cells = table.frame.iloc[:, position]
    if cells.dtype == TEXT:
        is_grouped = cells.str.fullmatch(r"\s*\d{1,3}([,.]\d{3})+\s*").fillna(False).astype(bool)
        is_plain = cells.str.fullmatch(r"\s*\d{1,3}\s*").fillna(False).astype(bool)
        are_zeros = cells.str.endswith(".000").all()  # As when whole numbers are shown with three decimals.
        if is_grouped.any() and (is_grouped | is_plain).all() and not are_zeros:
            return cells.str.replace(r"\D", "", regex=True).astype(float).to_numpy()
    return read_numbers(table, position, role, options)


def _whole_numbers(
    table: Table, position: int, options: ReadingOptions, has_the_name: bool = True
) -> np.ndarray | None:
    """A column's values, if they are all whole numbers of at least 0."""
    read = _read_counts if has_the_name else read_numbers
    try:
        values = read(table, position, "size", options)
    except ValueError:
        return None
    return values if values.min() >= 0 and are_whole(values) else None
