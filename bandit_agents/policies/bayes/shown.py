"""What `ShowBelief` shows, from a posterior in SDs of its prior. These are pure, so JAX traces them too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bandit_common.arrays import namespace, unit

NOT_ALLOWED = 10.0  # An action that is not allowed is shown this many of the prior's SDs below the worst that is.
# A row for each run; and if they are ranked, the action behind each of its places, or each of its axes.
Shown = tuple[np.ndarray, np.ndarray | None]
Eigh = Callable[..., Any]


def of_actions(means: np.ndarray, sds: np.ndarray, allowed: np.ndarray, shares_left: np.ndarray, ranked: bool) -> Shown:
    xp = namespace(means)
    gaps = means - xp.where(allowed, means, -np.inf).max(axis=1, keepdims=True)
    gaps, sds = xp.where(allowed, gaps, (gaps * allowed).min(axis=1, keepdims=True) - NOT_ALLOWED), sds * allowed
    if not ranked:
        return xp.column_stack([gaps, sds, shares_left]), None
    order = xp.argsort(-gaps, axis=1, stable=True)
    runs = np.arange(len(order))[:, None]
    return xp.column_stack([gaps[runs, order], sds[runs, order], shares_left]), order


def of_sphere(mean: np.ndarray, root: np.ndarray, shares_left: np.ndarray, ranked: bool, eigh: Eigh) -> Shown:
    xp, covariance = namespace(mean), root @ root.mT
    if not ranked:
        rows, columns = np.triu_indices(mean.shape[1])
        return xp.column_stack([mean, covariance[:, rows, columns], shares_left]), None
    axes = _own_axes(mean, covariance, eigh)
    return xp.column_stack([xp.linalg.norm(mean, axis=1), xp.linalg.norm(axes @ root, axis=2), shares_left]), axes


def _own_axes(mean: np.ndarray, covariance: np.ndarray, eigh: Eigh) -> np.ndarray:
    """In rows: the mean's direction, then the eigenvectors of the covariance at right angles to it, widest first."""
    xp, first = namespace(mean), unit(mean)[:, :, None]
    sideways = np.eye(mean.shape[1]) - first * first.mT
    # With a variance above every other, the mean's direction is the top eigenvector. A mean of 0 leaves the widest.
    above = 2 * xp.trace(covariance, axis1=1, axis2=2)[:, None, None]
    axes = eigh(sideways @ covariance @ sideways + above * first * first.mT)[1].mT[:, ::-1]
    # An eigenvector's sign is arbitrary. Each is turned to covary with the first, so that no rotation changes the view.
    return xp.where(axes @ covariance @ first < 0, -axes, axes)
