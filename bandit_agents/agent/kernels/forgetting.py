"""Forgetting: V ← γV + (1 − γ)λI and b ← γb, before each reward is learnt.

Scaling V costs O(d²), but putting the prior back costs O(d³). So the prior fades with the data, and is put back every
few rounds. Between times it is λγ^lag, and `log_det` is measured against that.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, entry_point, for_python
from bandit_agents.agent.kernels.ridge import Ridge, add_row

MOST_FADED = 0.9  # The share of the prior that is always left.
LEAST_GAMMA = 1e-12  # Below this, rounding would matter more than what is left of the past.


class Fading(NamedTuple):
    gamma: float
    reg: float
    period: int  # Rounds between restorations of the prior.


def fading(gamma: float, reg: float, size: int) -> Fading:
    """A saved agent's arrays mean what they do only with this period, so it is part of the format."""
    period = min(max(int(math.log(MOST_FADED) / math.log(gamma)), 1), size) if gamma < 1 else 1
    return Fading(max(gamma, LEAST_GAMMA), reg, period)


@for_python
def restore_priors(ridge: Ridge, reg: float, faded: float) -> None:
    for run in range(len(ridge.root)):
        restore_prior(ridge, run, reg, faded)


@allocating
def restore_prior(ridge: Ridge, run: int, reg: float, faded: float) -> None:
    """Add λ(1 − faded)I to V, as rewards of 0 along the axes."""
    blocks, size = ridge.theta.shape[1:]
    axis = np.zeros(size)
    scratch = np.empty((2, size))
    for block in range(blocks):
        for i in range(size):
            axis[i] = math.sqrt(reg * (1.0 - faded))
            add_row(ridge, run, block, axis, 0.0, scratch)
            axis[i] = 0.0
    ridge.log_det[run] = max(ridge.log_det[run] + blocks * size * math.log(faded), 0.0)


@allocating
def forget_run(ridge: Ridge, run: int, fading: Fading, round_number: int) -> None:
    cells = ridge.root[run].reshape(-1)
    growth = 1.0 / math.sqrt(fading.gamma)
    for i in range(len(cells)):
        cells[i] *= growth
    if round_number % fading.period == 0:
        restore_prior(ridge, run, fading.reg, fading.gamma**fading.period)


@entry_point(allocates=True)
def forget(ridge: Ridge, fading: Fading, round_number: int) -> None:
    for run in range(len(ridge.log_det)):
        forget_run(ridge, run, fading, round_number)


@for_python
def add_rows(
    ridge: Ridge, run: int, fading: Fading, rounds: int, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray
) -> None:
    """Learn rewards one by one, after `rounds` others."""
    scratch = np.empty((2, features.shape[1]))
    for row in range(len(rewards)):
        if fading.gamma < 1.0:
            forget_run(ridge, run, fading, rounds + row + 1)
        add_row(ridge, run, blocks[row], features[row], rewards[row], scratch)
