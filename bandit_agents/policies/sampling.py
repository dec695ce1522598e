"""The probabilities of a sampled pivot's action."""

from functools import lru_cache

import numpy as np

from bandit_agents.agent.kernels import thompson
from bandit_agents.agent.sets.finite import FiniteSets

DRAWS = 2**13


def pivot_probabilities(sets: FiniteSets) -> np.ndarray:
    """Each action's probability under the `pivots` that have been set.

    With blocks it is an integral, and otherwise it is simulated.
    """
    probabilities = np.zeros(sets.scored.means.shape)
    if sets.blocks:
        thompson.block_probabilities(sets.scored, sets.pivots, probabilities)
        return probabilities
    for run, pivot in enumerate(sets.pivots):
        features, means, widths, allowed = (
            getattr(sets.scored, name)[run] for name in ("features", "means", "widths", "allowed")
        )
        centres = np.where(allowed, means + pivot["bonus"] * widths, -np.inf)
        # Each score less the leader's. Only those that can reach zero, and the first of any copies, can win.
        loadings = (
            pivot["spread"] * (features - features[centres.argmax()]) @ sets.ridge.root[run % sets.estimate.runs, 0]
        )
        rivals = np.flatnonzero(centres + thompson.REACH * np.linalg.norm(loadings, axis=1) >= centres.max())
        rivals = rivals[np.sort(np.unique(features[rivals] + 0.0, axis=0, return_index=True)[1])]
        directions, lengths, _ = np.linalg.svd(loadings[rivals], full_matrices=False)
        scores = _even_normals(len(lengths)) @ (directions * lengths).T + (centres[rivals] - centres.max())
        wins = np.bincount(scores.argmax(axis=1), minlength=len(rivals))
        # A rival that no draw picked can still be played, and a log cannot take a probability of 0.
        shares = wins + 1e-3 * lengths.any()
        probabilities[run, rivals] = shares / shares.sum()
    return probabilities


@lru_cache(maxsize=64)
def _even_normals(dim: int) -> np.ndarray:
    """The same draws every time, from no agent's stream. Sobol's points err far less than independent ones."""
    from scipy.stats import qmc

    return qmc.MultivariateNormalQMC(np.zeros(dim), seed=0).random(DRAWS)
