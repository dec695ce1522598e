"""The value of a fixed policy."""

from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.hold.design import are_grave
from bandit_agents.logs.hold.log import Log
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator
from bandit_agents.logs.value.targets import as_target
from bandit_agents.logs.value.verdict import doubts_of
from bandit_agents.logs.value.weighting import values_of
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning


def estimate_value(
    policy: Any, log: Log, delta: float = VALUE_DELTA, *, reward_range: Any = None, min_probability: float | None = None
) -> pd.DataFrame:
    """The mean reward that `policy` would have earned, by inverse propensities, self-normalised, and doubly robust.

    The rows are `ips`, `snips` and `dr`, and the columns `value`, `lower` and `upper`. The row `dr` is what `compare`
    gives. `attrs` holds the `effective_sample_size` and the `mean_weight`, and a `DataWarning` says if they show too
    little support. Where one of `compare`'s checks has failed, the intervals are NaN.

    Args:
        policy: a `Bandit` or an agent, which stays as it is; a function `obs -> action`; an arm's name, or one a round;
            or probabilities, by name or in the order of `log.arms`, with one row or one a round. One that has
            learnt this log is refused.
        log: a log with probabilities.
        delta: the probability that an interval misses.
        reward_range: the least and the greatest possible reward; by default the log's, or those seen.
        min_probability: the least that the logger ever gave an allowed action. Knowing it tightens the intervals. By
            default it is the least logged if the split was fixed or uniform, and otherwise 0.

    >>> from bandit_agents import read_log
    >>> test = pd.DataFrame({"page": ["old", "new"] * 1000, "bought": [1, 1, 0, 1, 0, 0, 0, 0] * 250})
    >>> log = read_log(test, action="page", reward="bought", probability=0.5)
    >>> estimate_value({"old": 0.2, "new": 0.8}, log).loc["dr"].round(3).tolist()
    [0.45, 0.425, 0.475]
    """
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    estimator = Estimator.of(log, "estimate_value", reward_range, min_probability)
    values = values_of(estimator.policy(as_target(policy, estimator.models.features)), estimator, delta)
    doubts = doubts_of(estimator)
    for doubt in doubts:
        warn_outside(doubt.text, DataWarning)
    if values.doubt:
        warn_outside(f"the log says little about this policy: {values.doubt}", DataWarning)
    rows = [(one.value, one.lower, one.upper) for one in values.by_estimator.values()]
    frame = pd.DataFrame(rows, list(values.by_estimator), ["value", "lower", "upper"])
    if are_grave(doubts):
        frame[["lower", "upper"]] = np.nan
    frame.attrs = {"effective_sample_size": values.effective_rows, "mean_weight": values.mean_weight}
    return frame
