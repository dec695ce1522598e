"""The ridge regression of a whole log at once, and its confidence ellipsoid."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bandit_agents.agent.kernels.ridge import compiled_refutes
from bandit_agents.agent.settings import Settings
from bandit_common.memory import check_room

ENOUGH_ROWS = 30  # Beyond a fit's parameters, for its residuals to show the noise.
COLLINEAR = 1e-9  # Among features of length 1, a direction that is shorter than this is only rounding.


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


def check_size(blocks: int, size: int) -> None:
    """The folds' fits hold about this many of each block's matrices at once."""
    check_room(24 * blocks * (size + 1) ** 2, f"fitting {size:,} features for {blocks:,} arms", "Use fewer features")


def residual_squares(triangles: np.ndarray) -> np.ndarray:
    """The least sum of squared residuals in each block.

    Where features are collinear, rounding lends them directions that they lack. What lies along those is a residual.
    """
    features, rewards = triangles[:, :-1, :-1], triangles[:, :-1, -1]
    sizes = np.linalg.norm(features, axis=1, keepdims=True)
    directions, lengths, _ = np.linalg.svd(features / np.where(sizes > 0, sizes, 1.0))
    along = np.vecdot(directions.mT, rewards[:, None])
    return triangles[:, -1, -1] ** 2 + (along**2 * (lengths < COLLINEAR)).sum(axis=1)


@dataclass
class Ellipsoid:
    """θ̂ + β · root · u for ‖u‖ ≤ 1. Arrays have a leading axis of blocks."""

    theta: np.ndarray
    root: np.ndarray  # With root · rootᵀ = V⁻¹. Its columns are V's eigenvectors, scaled.
    log_det: float  # log det(V/λ)
    settings: Settings

    @classmethod
    def fitted(cls, rows: np.ndarray, settings: Settings) -> Self:
        """From each block's rows of [features, rewards], or from `triangles` that stand for them."""
        left, lengths, right = np.linalg.svd(rows[..., :-1], full_matrices=False)
        # LAPACK's signs differ between processors, and the search for a bound starts along these axes.
        signs = np.where(right @ np.sqrt(np.arange(2.0, right.shape[-1] + 2)) < 0, -1.0, 1.0)
        left, right = left * signs[:, None], right * signs[..., None]
        values = lengths**2 + settings.reg
        theta = right.mT @ ((lengths / values)[..., None] * (left.mT @ rows[..., -1:]))
        root = np.ascontiguousarray(right.mT / np.sqrt(values)[:, None])
        return cls(np.ascontiguousarray(theta[..., 0]), root, np.log(values / settings.reg).sum(), settings)

    def beta(self, delta: float) -> float:
        return float(self.settings.mixture_radius(self.log_det, delta))

    def offset(self, u: np.ndarray) -> np.ndarray:
        return np.vecdot(self.root, u[..., None, :])

    def whiten(self, vector: np.ndarray) -> np.ndarray:
        return (vector[:, None] @ self.root)[:, 0]

    def distance_to_zero(self) -> float:
        """‖θ̂‖ in the norm of V: the least β at which the ellipsoid holds θ = 0."""
        return float(np.linalg.norm(self.whiten(self.theta) / (self.root**2).sum(axis=1)))

    def excludes_theta_bound(self, delta: float) -> bool:
        return compiled_refutes(
            self.root, self.theta, self.beta(delta), self.settings.theta_bound, np.empty(self.theta.shape[1])
        )
