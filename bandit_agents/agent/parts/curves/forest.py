"""A forest, whose leaves go on learning between refits, and lean on the base where they hold few rewards."""

import copy
import math
from typing import Self

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.curves.merit import MERIT_NAMES, Merit, judge
from bandit_agents.agent.parts.curves.rows import Recent, moved
from bandit_agents.agent.parts.curves.trees import NONE, Trees, add_to_leaf, cell_of, grow, leaf_of
from bandit_agents.agent.state import Sources, Stateful

TREES = 32
SCOUTS = 4  # A run in which no curve has shown its worth keeps only this many trees, to find out if one does.
BASE_ROWS = 0.25  # In a leaf, the base's mean counts as much as this many rewards.
VARIANCE_SHARE = 0.3  # The trees' errors partly cancel, so the forest has this share of one tree's variance.


class Forest(Stateful):
    saved = {
        "tree_counts": "tree_counts",
        "merit": MERIT_NAMES,
        "trees": ("columns", "cuts", "links", "arms", "counts", "sums", "earlier", "cells"),
    }

    def __init__(self, runs: int, size: int) -> None:
        self.size = size
        self.merit = Merit.zeros(runs)
        self.trees = Trees.stumps(runs, 0, 0, 0)
        self.tree_counts = np.zeros(runs, np.int64)

    def blend(self, scored: Scored, has_blocks: bool) -> None:
        if np.count_nonzero(self.merit.weight):
            blend(self.trees, self.tree_counts, self.merit, scored.features, scored.means, scored.widths, has_blocks)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, bases: np.ndarray) -> None:
        learn(self.trees, self.tree_counts, self.merit, blocks, features, rewards, bases)

    def refitted(self, samples: list[Recent], is_awake: np.ndarray, rounds: range) -> Self:
        """The forest for these coming `rounds`. This one is not changed, so decisions may go on meanwhile."""
        rows = np.array([len(sample.rewards) for sample in samples])
        counts = np.where(is_awake, TREES, SCOUTS) * (rows > 0)
        trees = Trees.stumps(len(samples), counts.max(), 2 * rows.max(), rows.max() + len(rounds))
        nodes = [
            grow(trees, run, int(counts[run]), samples[run], rounds.start) for run in np.flatnonzero(rows).tolist()
        ]
        used = {
            name: getattr(trees, name)[..., : max(nodes, default=0)].copy() for name in ("columns", "cuts", "links")
        }
        new = copy.copy(self)
        new.trees, new.tree_counts = trees._replace(**used), counts
        return new

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        self.restore(old.state() | {"arms": moved(old.trees.arms, sources)}, self.version)

    def after_restore(self) -> None:
        self.trees.check_fit(self.size)
        _, trees, nodes = self.trees.columns.shape
        self.tree_counts = np.minimum(self.tree_counts, trees if nodes else 0)


@kernel
def leaf_mean(trees: Trees, run: int, leaves: np.ndarray, arm: int, base: float) -> tuple[float, float]:
    """An arm's mean in these leaves, one of each tree, and its variance over the noise's."""
    mean = variance = 0.0
    for tree, leaf in enumerate(leaves):
        cell = cell_of(trees, run, tree, leaf, arm)
        rows = BASE_ROWS if cell == NONE else BASE_ROWS + trees.counts[run, tree, cell]
        total = 0.0 if cell == NONE else trees.sums[run, tree, cell]
        mean += (total + BASE_ROWS * base) / rows
        variance += VARIANCE_SHARE / rows
    return mean / len(leaves), variance / len(leaves)


@kernel
def is_same(one: np.ndarray, other: np.ndarray) -> bool:
    for i in range(len(one)):  # noqa: SIM110  Numba compiles no generator.
        if one[i] != other[i]:
            return False
    return True


@entry_point(allocates=True)
def blend(
    trees: Trees,
    counts: np.ndarray,
    merit: Merit,
    features: np.ndarray,
    means: np.ndarray,
    widths: np.ndarray,
    has_blocks: bool,
) -> None:
    """Move each action's mean towards the forest's. Its width moves only on a table, or it explores too much."""
    for row in range(len(means)):
        run = row % len(counts)
        weight = merit.weight[run]
        if weight <= 0.0 or counts[run] <= 0:
            continue
        share = weight * min(merit.credit[run], 1.0)
        leaves = np.empty(counts[run], np.int64)
        for action in range(means.shape[1]):
            x = features[row, action]
            if not action or not is_same(x, features[row, action - 1]):  # Arms that share a context share its leaves.
                for tree in range(len(leaves)):
                    leaves[tree] = leaf_of(trees, run, tree, x)
            mean, variance = leaf_mean(trees, run, leaves, action if has_blocks else 0, means[row, action])
            means[row, action] += weight * (mean - means[row, action])
            widths[row, action] = math.sqrt((1.0 - share) * widths[row, action] ** 2 + share * variance)


@entry_point(allocates=True)
def learn(
    trees: Trees,
    counts: np.ndarray,
    merit: Merit,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    bases: np.ndarray,
) -> None:
    """Judge the forest on each run's reward, and then add that to its leaves. `bases` become the blended means."""
    for run in range(len(rewards)):
        if counts[run] <= 0:
            continue
        leaves = np.empty(counts[run], np.int64)
        for tree in range(len(leaves)):
            leaves[tree] = leaf_of(trees, run, tree, features[run])
        mean, _ = leaf_mean(trees, run, leaves, blocks[run], bases[run])
        bases[run] = judge(merit, run, bases[run], mean, rewards[run])
        for tree, leaf in enumerate(leaves):
            add_to_leaf(trees, run, tree, leaf, blocks[run], rewards[run])
