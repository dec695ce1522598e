"""A level that all actions share, and that walks. Kalman filters with several sizes of step compete to track it."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, vectorised

# The first filter is all but still. It gains what a shared intercept would, so seasons must beat it too.
STEPS = np.array([1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1])  # The variance of a step, over the noise's.
FIRST_VARIANCE = 0.02
LOSS_DISCOUNT = 0.9995


@vectorised
def track(means: np.ndarray, variances: np.ndarray, losses: np.ndarray, residual: float, width_squared: float) -> int:
    """Learn what is left of a reward after the line's part, whose own variance is `width_squared`.

    The arrays have an entry a filter. Return the best filter.
    """
    best = 0
    for at in range(len(STEPS)):
        error = residual - means[at]
        gain = variances[at] / (variances[at] + 1.0 + width_squared)
        means[at] += gain * error
        variances[at] = (1.0 - gain) * variances[at] + STEPS[at]
        losses[at] = LOSS_DISCOUNT * losses[at] + error**2 / (1.0 + width_squared)
        if losses[at] < losses[best]:
            best = at
    return best


@entry_point()
def add_levels(means: np.ndarray, levels: np.ndarray) -> None:
    for row in range(len(means)):
        for action in range(means.shape[1]):
            means[row, action] += levels[row % len(levels)]
