"""The actions that were played, in the form that least squares takes."""

from typing import NamedTuple

import numpy as np


class Played(NamedTuple):
    """Each round's block, the features of its action within that block, and its reward."""

    blocks: np.ndarray
    features: np.ndarray
    rewards: np.ndarray
    decisions: np.ndarray | None = None  # How many decisions each reward is the mean of, if not one.

    def triangles(self, blocks: int, among: np.ndarray | None = None) -> np.ndarray:
        """For each block, the R of the QR factors of [features, rewards]. It holds all that least squares needs.

        `among` marks the rounds to use, if not all.
        """
        size = self.features.shape[1] + 1
        step = max(4096, 4 * size)
        order = np.argsort(self.blocks, kind="stable")
        if among is not None:
            order = order[among[order]]
        rounds_by_block = np.split(order, np.searchsorted(self.blocks[order], range(1, blocks)))
        triangles = np.zeros((blocks, size, size))
        for block, rounds in enumerate(rounds_by_block):
            for start in range(0, len(rounds), step):
                more = self._rows(rounds[start : start + step])
                triangles[block] = np.linalg.qr(np.vstack([triangles[block], more]), mode="r")
        return triangles

    def _rows(self, rounds: np.ndarray) -> np.ndarray:
        rows = np.column_stack([self.features[rounds], self.rewards[rounds]])
        return rows if self.decisions is None else rows * np.sqrt(self.decisions[rounds, None])
