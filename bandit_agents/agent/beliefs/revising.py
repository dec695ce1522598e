"""Restate an estimate, when its rewards' units or its arms change."""

from collections.abc import Sequence

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge


def change_units(estimate: Estimate, factor: float, offset: float) -> None:
    """Act as if each reward so far had been `factor` times itself, plus `offset`. Every row must end in a 1."""
    ridge.change_units(estimate.ridge, estimate.settings.reg * estimate.faded, factor, offset)


def adopt_blocks(new: Estimate, old: Estimate, sources: Sequence[int | None], lead: float | None) -> None:
    """Take over, for each block, the one of `old` that `sources` names.

    The rest keep their prior. With a `lead`, it moves so that their intercept is that far above the others' and 0.
    """
    root, theta, log_det = new.ridge
    is_new = np.array([source is None for source in sources])
    new.count(old.rounds)
    root /= np.sqrt(new.faded)
    kept = [source for source in sources if source is not None]
    root[:, ~is_new], theta[:, ~is_new] = old.ridge.root[:, kept], old.ridge.theta[:, kept]
    log_dets = np.linalg.slogdet(root * np.sqrt(new.settings.reg * new.faded))[1]
    log_det[:] = np.maximum(-2 * log_dets.sum(axis=1), 0.0)
    if lead is not None:
        theta[:, is_new, -1] = theta[:, :, -1].max(axis=1, keepdims=True) + lead
