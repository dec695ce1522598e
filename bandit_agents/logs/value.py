"""The value of a fixed policy."""

from typing import Any

import pandas as pd

from bandit_agents.logs.estimators import ESTIMATORS, VALUE_DELTA, value_of
from bandit_agents.logs.log import Log, checked_log
from bandit_agents.logs.study import Study
from bandit_agents.logs.targets import as_target, seen_through
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning


def estimate_value(
    policy: Any, log: Log, delta: float = VALUE_DELTA, *, reward_range: Any = None, min_probability: float | None = None
) -> pd.DataFrame:
    """The mean reward that `policy` would have earned, by inverse propensities, self-normalised, and doubly robust.

    The rows are `ips`, `snips` and `dr`, and the columns `value`, `lower` and `upper`. `attrs` holds the
    `effective_sample_size` and the `mean_weight`, and a `DataWarning` says if they show too little support.

    Args:
        policy: a `Bandit` or an agent, which stays as it is; a function `obs -> action`; an arm's name, or one a round;
            or probabilities, by name or in the order of `log.arms`, with one row or one a round. It must not have
            learnt from this log.
        delta: the probability that an interval misses.
        reward_range: the least and the greatest possible reward; by default the log's, or those seen.
        min_probability: the least that the logger ever gave an allowed action. Knowing it tightens the intervals. By
            default it is the least logged if the split was fixed or uniform, and otherwise 0.
    """
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    study = Study(checked_log(log), "estimate_value", reward_range, min_probability)
    cautions = [study.assignment.contradiction, study.range.doubt(log)]
    value = value_of(study, seen_through(log, study.line, as_target(policy, log)), delta)
    for caution in filter(None, [*cautions, value.doubt and f"the log says little about this policy: {value.doubt}"]):
        warn_outside(caution, DataWarning)
    frame = pd.DataFrame(value.rows, ESTIMATORS, ["value", "lower", "upper"])
    frame.attrs = {"effective_sample_size": value.effective_rounds, "mean_weight": value.mean_weight}
    return frame
