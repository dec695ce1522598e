"""The value of a fixed policy."""

from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.estimators import ESTIMATORS, VALUE_DELTA, Valuation
from bandit_agents.logs.log import Log
from bandit_agents.logs.targets import as_target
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
            default it is the least logged, if that comes often, and otherwise 0.
    """
    valuation = Valuation(log, delta, reward_range, min_probability)
    chances = as_target(policy, log)(0, len(log))
    if (forbidden := (chances > 0) & ~log.rounds.allowed).any():
        t = np.searchsorted(valuation.starts, forbidden.argmax(), side="right") - 1
        raise ValueError(f"in round {t:,}, the policy plays an action that the log's mask does not allow")
    value = valuation.value(chances)
    if value.doubt:
        warn_outside(f"the log says little about this policy: {value.doubt}", DataWarning)
    frame = pd.DataFrame(value.rows, ESTIMATORS, ["value", "lower", "upper"])
    frame.attrs = {"effective_sample_size": value.effective_rounds, "mean_weight": value.mean_weight}
    return frame
