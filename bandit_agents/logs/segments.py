"""A policy's choices in a few plain rules, in the table's own columns and units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_common.digits import decimals_for

MOST_SEGMENTS, LEAST_SHARE, SAMPLE_ROWS, MOST_LEVELS = 4, 0.02, 20_000, 20


class Segment(NamedTuple):
    rule: str
    arm: int
    share: float


def segments(cells: pd.DataFrame, choices: np.ndarray) -> list[Segment]:
    """The leaves of a small tree that imitates the choices, the largest first."""
    from sklearn.tree import DecisionTreeClassifier

    rows = np.random.default_rng(0).permutation(len(cells))[:SAMPLE_ROWS]
    inputs = _inputs(cells.iloc[rows])
    if not inputs:
        return []
    tree = DecisionTreeClassifier(
        max_leaf_nodes=MOST_SEGMENTS, min_samples_leaf=LEAST_SHARE, min_impurity_decrease=0.01, random_state=0
    )
    arms, codes = np.unique(choices[rows], return_inverse=True)
    nodes = tree.fit(np.column_stack([pd.Series(one).rank(method="dense") for one in inputs.values()]), codes).tree_
    names, values, found = list(inputs), list(inputs.values()), []

    def leaves(node: int) -> set[int]:
        left, right = nodes.children_left[node], nodes.children_right[node]
        return {int(nodes.value[node].argmax())} if left < 0 else leaves(left) | leaves(right)

    def visit(node: int, ranges: dict[tuple[str, Any], tuple[float, float]]) -> None:
        if len(chosen := leaves(node)) == 1:
            rule = " and ".join(_condition(*name, *ends) for name, ends in ranges.items())
            found.append(Segment(rule, int(arms[chosen.pop()]), nodes.n_node_samples[node] / len(rows)))
            return
        name, own = names[nodes.feature[node]], values[nodes.feature[node]]
        (low, high), cut = (
            ranges.get(name, (-np.inf, np.inf)),
            _short(np.unique(own)[int(nodes.threshold[node]) - 1], own),
        )
        visit(nodes.children_left[node], ranges | {name: (low, cut)})
        visit(nodes.children_right[node], ranges | {name: (cut, high)})

    visit(0, {})
    return sorted((one for one in found if one.rule), key=lambda one: -one.share)


def _inputs(cells: pd.DataFrame) -> dict[tuple[str, Any], np.ndarray]:
    """By column, and by level unless it holds numbers."""
    inputs: dict[tuple[str, Any], np.ndarray] = {}
    for name, column in cells.items():
        if column.dtype.kind == "f" and column.nunique() > 2:
            inputs[str(name), None] = column.fillna(column.mean()).to_numpy()
            continue
        for level in column.value_counts().index[:MOST_LEVELS]:
            inputs[str(name), f"{level:.15g}" if isinstance(level, float) else level] = (column == level).to_numpy(
                float
            )
    return inputs


def _short(cut: float, among: np.ndarray) -> float:
    return round(float(cut), decimals_for(float(np.subtract(*np.quantile(among, [0.9, 0.1]))) or cut, 3))


def _condition(name: str, level: Any, low: float, high: float) -> str:
    if level is not None:
        return f"{name} is {'not ' * (high < np.inf)}{level or 'empty'}"
    over, up_to = f"over {low:,.15g}", f"at most {high:,.15g}"
    return f"{name} is {over if high == np.inf else up_to if low == -np.inf else f'{over} and {up_to}'}"
