"""A problem that is built by hand, and disguised at each reset."""

import numpy as np

from bandit_common.arrays import namespace, unit
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import DECLARED_OPTIONS, FINITE_OPTIONS, NOISE_OPTIONS, FiniteEnv


class RotatedEnv(FiniteEnv):
    """θ* = e₁. Each reset rotates it with the actions, and shuffles those, so that no tie gives the answer away."""

    takes = (*NOISE_OPTIONS, "rewards", "misspecification", *DECLARED_OPTIONS, *FINITE_OPTIONS)
    redraws_theta = True

    def offer_rotated(self, actions: np.ndarray) -> None:
        self.unrotated = actions
        self.offer(len(actions), np.linalg.norm(actions, axis=1).max() + 1e-9)  # Rotating rounds.

    @batched
    def draw_episode(self, generator: Generator) -> tuple[np.ndarray, np.ndarray]:
        rotation = _orthonormal(generator.standard_normal((self.dim, self.dim)))
        order = generator.permutation(len(self.unrotated))
        return rotation[..., 0, :], namespace(order).take(self.unrotated, order, axis=0) @ rotation


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt. From normal rows, every rotation is as likely as any other."""
    xp = namespace(rows)
    found: list[np.ndarray] = []
    for place in range(rows.shape[-2]):
        row = rows[..., place, :]
        for axis in found:
            row = row - xp.vecdot(row, axis)[..., None] * axis
        found.append(unit(row))
    return xp.stack(found, axis=-2)
