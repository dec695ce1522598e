"""The level that the walking member allows for, and whether that member has earned the plain one's place."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels import levels as filters
from bandit_agents.agent.kernels.compiler import vectorised

MOST_CREDIT = 100.0
RISE, SEASONAL = 0.25, 15.0  # The standing rises by at most the first in a round. At the second, there are seasons.


class Levels(NamedTuple):
    """Each array has a row a run. The first three have a column a filter."""

    means: np.ndarray
    variances: np.ndarray  # Over the noise's.
    losses: np.ndarray  # The discounted sum of its squared errors.
    level: np.ndarray  # The best filter's mean.
    doubt: np.ndarray  # Its variance.
    credit: np.ndarray  # The sum of the walking member's edges over the plain one, since it was last at 0.
    own_credit: np.ndarray  # Likewise over itself with a level that stands still.
    standing: np.ndarray  # It follows the lesser credit, but rises only slowly.
    baseline: np.ndarray  # The member that the others must beat: the plain one, or in seasons the walking one.
    offset: np.ndarray  # The level if the leader allows for one, and otherwise 0.

    @classmethod
    def zeros(cls, runs: int) -> "Levels":
        by_filter = runs, len(filters.STEPS)
        return cls(
            means=np.zeros(by_filter),
            variances=np.full(by_filter, filters.FIRST_VARIANCE),
            losses=np.zeros(by_filter),
            baseline=np.zeros(runs, np.int64),
            **{name: np.zeros(runs) for name in ("level", "doubt", "credit", "own_credit", "standing", "offset")},
        )


@vectorised
def credit(levels: Levels, run: int, member: int, edge: float, own_edge: float) -> None:
    """Count the walking member's two edges, and say whether it or the plain one is the baseline."""
    levels.credit[run] = min(max(levels.credit[run] + edge, 0.0), MOST_CREDIT)
    levels.own_credit[run] = min(max(levels.own_credit[run] + own_edge, 0.0), MOST_CREDIT)
    levels.standing[run] = min(levels.standing[run] + RISE, levels.credit[run], levels.own_credit[run])
    is_seasonal = levels.standing[run] > (0.0 if levels.baseline[run] else SEASONAL)
    levels.baseline[run] = member if is_seasonal else 0


@vectorised
def track(levels: Levels, run: int, residual: float, width_squared: float) -> None:
    """Learn what is left of a reward after the line's part, whose own variance is `width_squared`."""
    best = filters.track(levels.means[run], levels.variances[run], levels.losses[run], residual, width_squared)
    levels.level[run] = levels.means[run, best]
    levels.doubt[run] = levels.variances[run, best]
