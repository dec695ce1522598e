"""A policy's choices in a few plain rules, in the table's own columns and units."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_common.display import decimals_for

MOST_SEGMENTS, LEAST_SHARE, SAMPLE_ROWS, MOST_LEVELS = 4, 0.02, 20_000, 20


class Segment(NamedTuple):
    """The rows that a rule selects. Every row is in exactly one segment."""

    rule: str
    arm: int
    share: float  # Of all rows.
    agreement: float  # The share of its own rows in which the policy chooses `arm`.


@dataclass(frozen=True)
class Condition:
    """That an input is above `low` and at most `high`. The input is a column of numbers, or a flag for one `level`."""

    column: str
    level: str | None
    low: float = -math.inf
    high: float = math.inf
    takes_missing: bool = True

    def holds(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), self.takes_missing, (self.low < values) & (values <= self.high))

    def words(self, has_missing: bool) -> str:
        """As in "age is over 40 or missing". A condition says where missing values go, if the column has any."""
        if self.low >= self.high:
            return f"{self.column} is missing"
        if self.low == -math.inf and self.high == math.inf:
            return f"{self.column} is not missing"
        if self.level is not None:
            known = f"{'not ' if self.high < 1 else ''}{self.level or 'empty'}"
        else:
            over = [f"over {self.low:,.15g}"] if self.low > -math.inf else []
            at_most = [f"at most {self.high:,.15g}"] if self.high < math.inf else []
            known = " and ".join(over + at_most)
        missing = " (or missing)" if self.takes_missing else " (and not missing)"
        return f"{self.column} is {known}{missing if has_missing else ''}"


def segments(cells: pd.DataFrame, choices: np.ndarray, weights: np.ndarray) -> list[Segment]:
    """The leaves of a small tree that imitates the choices, the largest first. Shares come from the printed rules."""
    from sklearn.tree import DecisionTreeClassifier

    rows = np.random.default_rng(0).permutation(len(cells))[:SAMPLE_ROWS]
    choices, weights = choices[rows], weights[rows]
    inputs = _inputs(cells.iloc[rows])
    if not inputs:
        return []
    # The tree works in single precision, so it gets the values' ranks.
    ranks = np.column_stack([pd.Series(values).rank(method="dense") for values in inputs.values()])
    arms, codes = np.unique(choices, return_inverse=True)
    classifier = DecisionTreeClassifier(
        max_leaf_nodes=MOST_SEGMENTS, min_weight_fraction_leaf=LEAST_SHARE, min_impurity_decrease=0.01, random_state=0
    )
    tree = classifier.fit(ranks, codes, sample_weight=weights).tree_

    found = []
    for code, conditions in _leaves(tree, 0, {}, inputs):
        if not conditions:
            continue
        is_inside = np.all([one.holds(inputs[key]) for key, one in conditions.items()], axis=0)
        rule = " and ".join(one.words(np.isnan(inputs[key]).any()) for key, one in conditions.items())
        agreement = np.average(choices[is_inside] == arms[code], weights=weights[is_inside])
        found.append(Segment(rule, int(arms[code]), weights[is_inside].sum() / weights.sum(), float(agreement)))
    return sorted(found, key=lambda one: -one.share)


Key = tuple[str, str | None]  # A column, and one of its levels unless it holds numbers.
Conditions = dict[Key, Condition]


def _inputs(cells: pd.DataFrame) -> dict[Key, np.ndarray]:
    inputs: dict[Key, np.ndarray] = {}
    for name, column in cells.items():
        if column.dtype.kind == "f" and column.nunique() > 2:
            inputs[str(name), None] = column.to_numpy()
            continue
        for level in column.value_counts().index[:MOST_LEVELS]:
            label = f"{level:.15g}" if isinstance(level, float) else level
            inputs[str(name), label] = np.where(column.isna(), np.nan, column == level)
    return inputs


def _leaves(tree: Any, node: int, above: Conditions, inputs: dict[Key, np.ndarray]) -> list[tuple[int, Conditions]]:
    """Each leaf below `node`, with its choice. A branch whose leaves all choose the same is one leaf."""
    left, right = tree.children_left[node], tree.children_right[node]
    if left < 0:
        return [(int(tree.value[node].argmax()), above)]
    key = list(inputs)[tree.feature[node]]
    so_far = above.get(key, Condition(*key))
    cut = _cut(inputs[key], tree.threshold[node])
    missing_go_left = bool(tree.missing_go_to_left[node])
    below = replace(so_far, high=min(cut, so_far.high), takes_missing=so_far.takes_missing and missing_go_left)
    beyond = replace(so_far, low=max(cut, so_far.low), takes_missing=so_far.takes_missing and not missing_go_left)
    leaves = _leaves(tree, left, above | {key: below}, inputs) + _leaves(tree, right, above | {key: beyond}, inputs)
    choices = {choice for choice, _ in leaves}
    return [(choices.pop(), above)] if len(choices) == 1 else leaves


def _cut(values: np.ndarray, rank: float) -> float:
    """A short number that parts the values as `rank` parts their ranks, but for a few that lie very near it."""
    distinct = np.unique(values[~np.isnan(values)])
    if rank >= len(distinct):  # Only the missing values lie beyond.
        return math.inf
    last = float(distinct[int(rank) - 1])
    spread = float(np.subtract(*np.nanquantile(values, [0.9, 0.1])))
    for decimals in range(decimals_for(spread or last, 3), 16):
        cut = round(last, decimals)
        if np.mean((values <= cut) != (values <= last)) < LEAST_SHARE / 4:
            return cut
    return last
