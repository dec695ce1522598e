"""What was randomised, where that was not the row: a user, a shop or a day that kept one arm."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.logs.design import Doubt, Grouping
from bandit_agents.logs.model.sample import tally
from bandit_agents.logs.read.columns import glance_at, group_codes
from bandit_agents.logs.read.doubts import unit_parts
from bandit_agents.logs.read.time_order import holds_times
from bandit_common.checks import brief
from bandit_tables.encoding.selection import IDENTIFIER_NAME
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

LEAST_UNITS, LEAST_DAYS = 10, 20  # Fewer days cannot show whether one arm simply came after the other.
LEAST_PAIRS, MOST_REPEATS = 6, 5
# Two rows of a unit differ in their arm at most this share as often as any two rows do. An identifier gets more slack.
MOST_MIXING, MOST_MIXING_OF_IDS = 0.25, 0.75
FALSE_ALARM = 1e-4  # The most probability that chance would mix the arms so little. Every column is tried.
FRACTION = re.compile(r"-?\d{0,6}[.,]\d*[1-9]\d*")  # A longer number may be an id, such as 123456789.1598765432.


class Found(NamedTuple):
    """A column within whose values the arm is all but constant."""

    grouping: Grouping
    values: int
    is_identifier: bool
    least: int  # With fewer values, it may as well describe the arms.


def named_units(cells: pd.Series, options: ReadingOptions) -> Grouping:
    return _grouping(group_codes(cells, options), str(cells.name), is_found=False)


def find_units(
    table: Table, positions: list[int], actions: np.ndarray, probabilities: np.ndarray | None, options: ReadingOptions
) -> tuple[Grouping | None, list[Doubt]]:
    """The units that one of these columns shows, if any; and a doubt if one has too few values to be sure."""
    counts = np.bincount(actions)
    arms = np.count_nonzero(counts)
    # How likely another row is to have another arm, if each is drawn by itself. A bandit's favourite seldom changes.
    mixing = 1 - counts[actions] / len(actions)
    if probabilities is not None and probabilities.mean() > 1 - mixing.mean():
        mixing = 1 - probabilities

    found, paired = [], []
    for at in positions:
        name = table.names[at]
        cells = table.frame.iloc[:, at]
        is_identifier = bool(IDENTIFIER_NAME.search(name))
        if not is_identifier and _is_measured(cells):
            continue
        codes = group_codes(cells, options)
        values = int(codes.max()) + 1
        # A column with about as many values as there are arms describes the arm.
        if values >= 2 * arms and _keeps_its_arm(codes, actions, mixing, is_identifier):
            least = LEAST_DAYS if holds_times(name, cells) else LEAST_UNITS
            found.append(Found(_grouping(codes, name, is_found=True), values, is_identifier, least))
        elif values >= LEAST_PAIRS and _sees_every_arm(codes, actions, values):
            paired.append(_grouping(codes, name, is_found=True))

    # Where shops were randomised, their customers keep an arm too. So the unit is the coarsest column that keeps its
    # arm by more than a finer one explains. A score that was measured once for each customer does not.
    units, doubts, rows = None, [], np.arange(len(actions))
    for one in sorted(found, key=lambda one: (-one.values, not one.is_identifier)):
        codes, name = one.grouping.codes, brief(one.grouping.column)
        if units and not _keeps_its_arm(codes[rows], actions[rows], mixing[rows], one.is_identifier):
            continue
        if one.values >= one.least:
            units, rows = one.grouping, unit_parts(codes, np.zeros_like(codes))[1] if len(found) > 1 else rows
        else:
            text = (
                f"each of the {one.values} values of {name} has one arm. If those were randomised, and not the rows, "
                f"the intervals are too narrow: pass unit={name} (--unit). If not, pass unit=False (--unit none)"
            )
            doubts = [Doubt("unit", text)]
    return units or max(paired, key=lambda one: one.groups, default=None), doubts


def _sees_every_arm(codes: np.ndarray, actions: np.ndarray, values: int) -> bool:
    """Whether each value has the same few rows of every arm, as when each person is measured under all."""
    arms = actions.max() + 1
    repeats, rest = divmod(len(codes), values * arms)
    is_possible = not rest and 0 < repeats <= MOST_REPEATS and codes.min() >= 0
    return bool(is_possible and (np.bincount(codes * arms + actions) == repeats).all())


def _keeps_its_arm(codes: np.ndarray, actions: np.ndarray, mixing: np.ndarray, is_identifier: bool) -> bool:
    """Whether rows with the same code differ in their arm far less often than chance would have them."""
    from scipy.special import pdtr

    codes = codes + 1  # A missing value now has the code 0.
    sizes = np.bincount(codes)
    sizes[0] = 0
    is_repeated = sizes > 1
    expected = np.bincount(codes, mixing)[is_repeated] @ (1 - 1 / sizes[is_repeated])
    if expected < -np.log(FALSE_ALARM):
        return False
    pairs, rows = tally(actions * len(sizes) + codes)
    same_arm = np.bincount(pairs % len(sizes), rows**2.0, len(sizes))
    observed = np.sum(sizes[is_repeated] - same_arm[is_repeated] / sizes[is_repeated])
    most = MOST_MIXING_OF_IDS if is_identifier else MOST_MIXING
    return bool(observed <= most * expected and pdtr(observed, expected) < FALSE_ALARM)


def _is_measured(cells: pd.Series) -> bool:
    """Whether a column has fractions, as no name of a unit does."""
    return any(FRACTION.fullmatch(text) for text in glance_at(cells))


def _grouping(codes: np.ndarray, column: str, is_found: bool) -> Grouping:
    """A row that names no unit, such as a visitor who has not logged in, is a unit by itself."""
    is_missing = codes < 0
    return Grouping(np.where(is_missing, codes.max() + is_missing.cumsum(), codes).astype(np.int64), column, is_found)
