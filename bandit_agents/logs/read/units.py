"""What was randomised, where that was not the row: a user, a shop or a day that kept one arm."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.logs.hold.design import Grouping
from bandit_agents.logs.model.sample import tally
from bandit_agents.logs.read.columns import glance_at, group_codes
from bandit_common.checks import brief
from bandit_tables.encoding.selection import IDENTIFIER_NAME
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

LEAST_UNITS = 20
# Two rows of a unit differ in their arm at most this share as often as any two rows do. An identifier gets more slack.
MOST_MIXING, MOST_MIXING_OF_IDS = 0.25, 0.75
FALSE_ALARM = 1e-4
FRACTION = re.compile(r"-?\d{0,6}[.,]\d*[1-9]\d*")  # A longer number may be an id, such as 123456789.1598765432.


class Found(NamedTuple):
    """A column within whose values the arm is all but constant."""

    name: str
    codes: np.ndarray
    values: int
    is_identifier: bool


def named_units(cells: pd.Series, options: ReadingOptions) -> Grouping:
    return _grouping(group_codes(cells, options), str(cells.name), is_found=False)


def find_units(
    table: Table, positions: list[int], actions: np.ndarray, probabilities: np.ndarray | None, options: ReadingOptions
) -> tuple[Grouping | None, list[str]]:
    """The units that one of these columns shows, if any; and a caution if one has too few values to be sure."""
    counts = np.bincount(actions)
    arms = np.count_nonzero(counts)
    # How likely another row is to have another arm, if each is drawn by itself. A bandit's favourite seldom changes.
    mixing = 1 - counts[actions] / len(actions)
    if probabilities is not None and probabilities.mean() > 1 - mixing.mean():
        mixing = 1 - probabilities

    found = []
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
            found.append(Found(name, codes, values, is_identifier))

    # Where shops were randomised, their customers keep an arm too. So the coarsest column is the unit.
    found.sort(key=lambda one: one.values * (1 if one.is_identifier else 2))
    cautions = [
        f"each of the {one.values} values of {brief(one.name)} has one arm. If those were randomised, and not the "
        f"rows, the intervals are too narrow: pass unit={brief(one.name)} (--unit). If not, "
        "pass unit=False (--unit none)"
        for one in found
        if one.values < LEAST_UNITS
    ]
    units = [_grouping(one.codes, one.name, is_found=True) for one in found if one.values >= LEAST_UNITS][:1]
    return (units[0] if units else None), cautions[:1]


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
