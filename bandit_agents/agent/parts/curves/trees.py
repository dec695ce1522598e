"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), whose splits all arms share.

scikit-learn's would cost more to call than a small forest takes to grow, and their work grows with the arms.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.parts.curves.rows import Recent

FEWEST_TO_SPLIT = 3
MOST_TRIES = 24  # Half of the columns are tried at each split, and at most this many.
LEAF = NONE = -1


class Trees(NamedTuple):
    """Each array has an axis of runs, and then one of trees. A leaf has a chain of cells, one for each of its arms."""

    columns: np.ndarray  # By node: the column that it splits on, or LEAF.
    cuts: np.ndarray  # By node. A row above the cut goes to the second child.
    links: np.ndarray  # By node: its first child, which the second follows. For a leaf, its first cell, or NONE.
    arms: np.ndarray  # By cell.
    counts: np.ndarray  # By cell.
    sums: np.ndarray  # By cell: of the rewards.
    earlier: np.ndarray  # By cell: the next one in its chain, which is older, or NONE.
    cells: np.ndarray  # How many cells are in use.

    @classmethod
    def stumps(cls, runs: int, trees: int, nodes: int, cells: int) -> "Trees":
        """Trees that are one empty leaf, with room for this many nodes and cells."""
        by_node, by_cell = (runs, trees, nodes), (runs, trees, cells)
        return cls(
            columns=np.full(by_node, LEAF, np.int32),
            cuts=np.zeros(by_node),
            links=np.full(by_node, NONE, np.int32),
            arms=np.zeros(by_cell, np.int32),
            counts=np.zeros(by_cell, np.int32),
            sums=np.zeros(by_cell),
            earlier=np.full(by_cell, NONE, np.int32),
            cells=np.zeros((runs, trees), np.int64),
        )

    def check_fit(self, size: int) -> None:
        """Kernels check no bounds, and a link that led back would never end."""
        runs, trees, nodes = self.columns.shape
        cells = self.arms.shape[2]
        if [part.shape for part in self] != [part.shape for part in Trees.stumps(runs, trees, nodes, cells)]:
            raise ValueError("its trees do not fit each other")
        is_leaf = self.columns == LEAF
        goes_on = np.where(is_leaf, self.links < cells, (self.links > np.arange(nodes)) & (self.links < nodes - 1))
        is_inside = (self.columns >= LEAF) & (self.columns < size) & (self.links >= NONE)
        goes_back = (self.earlier >= NONE) & (self.earlier < np.arange(cells))
        if not (goes_on.all() and is_inside.all() and goes_back.all() and (self.cells >= 0).all()):
            raise ValueError("its trees are broken")


@kernel
def leaf_of(trees: Trees, run: int, tree: int, x: np.ndarray) -> int:
    columns, cuts, links = trees.columns[run, tree], trees.cuts[run, tree], trees.links[run, tree]
    node = 0
    while columns[node] != LEAF:
        node = links[node] + (x[columns[node]] > cuts[node])
    return node


@kernel
def cell_of(trees: Trees, run: int, tree: int, leaf: int, arm: int) -> int:
    cell = trees.links[run, tree, leaf]
    while cell != NONE and trees.arms[run, tree, cell] != arm:
        cell = trees.earlier[run, tree, cell]
    return cell


@kernel
def add_to_leaf(trees: Trees, run: int, tree: int, leaf: int, arm: int, reward: float) -> None:
    cell = cell_of(trees, run, tree, leaf, arm)
    if cell == NONE:
        cell = trees.cells[run, tree]
        if cell >= trees.arms.shape[2]:  # There is room for every round until the next refit, unless that failed.
            return
        trees.cells[run, tree] += 1
        trees.arms[run, tree, cell] = arm
        trees.earlier[run, tree, cell] = trees.links[run, tree, leaf]
        trees.links[run, tree, leaf] = cell
    trees.counts[run, tree, cell] += 1
    trees.sums[run, tree, cell] += reward


@kernel
def uniform(state: np.ndarray) -> float:
    """The next number of a linear congruential stream, with Knuth's constants. Numba's own stream is shared."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (state[0] >> np.uint64(11)) * 2.0**-53


@kernel
def best_split(
    by_column: np.ndarray,
    blocks: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    sums: np.ndarray,
    state: np.ndarray,
) -> tuple[int, float]:
    """The best of some random cuts of these rows, as a column and a value. `order` has the columns in any order."""
    best_column, best_cut, best = LEAF, 0.0, -1.0
    tries = 0
    first = rows[0]
    for row in rows:
        if targets[row] != targets[first] or (targets[row] != 0.0 and blocks[row] != blocks[first]):
            tries = min((len(order) + 1) // 2, MOST_TRIES)
            break
    for place in range(len(order)):
        if not tries:
            break
        other = place + int(uniform(state) * (len(order) - place))
        order[place], order[other] = order[other], order[place]
        column = by_column[order[place]]
        low, high = math.inf, -math.inf
        for row in rows:
            low = column[row] if column[row] < low else low
            high = column[row] if column[row] > high else high
        cut = low + uniform(state) * (high - low)
        if cut < high:  # A column that is constant here does not count as a try.
            tries -= 1
            gain = explained(column, cut, blocks, targets, rows, sums)
            if gain > best:
                best_column, best_cut, best = order[place], cut, gain
    return best_column, best_cut


@kernel
def explained(
    column: np.ndarray, cut: float, blocks: np.ndarray, targets: np.ndarray, rows: np.ndarray, sums: np.ndarray
) -> float:
    """The sum of squares that a split explains. `sums` is room for each arm's total on each side, and stays clear."""
    right_rows = 0
    for row in rows:
        side = int(column[row] > cut)
        sums[blocks[row], side] += targets[row]
        right_rows += side
    left = right = 0.0
    has_few_rows = len(rows) < len(sums)
    for place in range(len(rows) if has_few_rows else len(sums)):
        arm = blocks[rows[place]] if has_few_rows else place
        left += sums[arm, 0] ** 2
        right += sums[arm, 1] ** 2
        sums[arm, 0] = sums[arm, 1] = 0.0
    return left / (len(rows) - right_rows) + right / right_rows


def grow(trees: Trees, run: int, count: int, sample: Recent, seed: int) -> int:
    """Grow this many of a run's stumps, and return the most nodes that one has.

    A row's target is a vector with its reward in the place of its arm, counted from the least reward.
    """
    rewards = sample.rewards
    table = np.array(sample.features.T, order="C"), sample.blocks, rewards, rewards - rewards.min()
    order = np.arange(sample.features.shape[1])
    sums = np.zeros((sample.blocks.max() + 1, 2))
    spans = np.zeros((2 * len(rewards), 2), np.int64)
    state = np.full(1, seed, np.uint64)
    return max(
        grow_tree(trees, run, tree, *table, np.arange(len(rewards)), spans, order, sums, state) for tree in range(count)
    )


@entry_point(is_slow=True)
def grow_tree(
    trees: Trees,
    run: int,
    tree: int,
    by_column: np.ndarray,
    blocks: np.ndarray,
    rewards: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    spans: np.ndarray,
    order: np.ndarray,
    sums: np.ndarray,
    state: np.ndarray,
) -> int:
    """Return how many nodes it has. Each node's rows come to lie together in `rows`, and `spans` says where."""
    spans[0, 1] = len(rows)
    node, nodes = 0, 1
    while node < nodes:
        start, stop = spans[node, 0], spans[node, 1]
        own = rows[start:stop]
        column, cut = LEAF, 0.0
        if len(own) >= FEWEST_TO_SPLIT:
            column, cut = best_split(by_column, blocks, targets, own, order, sums, state)
        if column == LEAF:
            for row in own:
                add_to_leaf(trees, run, tree, node, blocks[row], rewards[row])
        else:
            middle = start + partition(own, by_column[column], cut)
            trees.columns[run, tree, node] = column
            trees.cuts[run, tree, node] = cut
            trees.links[run, tree, node] = nodes
            spans[nodes, 0], spans[nodes, 1] = start, middle
            spans[nodes + 1, 0], spans[nodes + 1, 1] = middle, stop
            nodes += 2
        node += 1
    return nodes


@kernel
def partition(rows: np.ndarray, column: np.ndarray, cut: float) -> int:
    """Put first the rows that are not above the cut, and return how many they are."""
    count = 0
    for at in range(len(rows)):
        row = rows[at]
        rows[at] = rows[count]
        rows[count] = row
        count += column[row] <= cut
    return count
