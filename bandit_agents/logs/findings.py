"""All that a log shows with no policy to ask about: what it earned and lost, and what simple policies would earn."""

from dataclasses import dataclass

import numpy as np

from bandit_agents.logs.audit import Audit, audit
from bandit_agents.logs.estimators import VALUE_DELTA, Valuation, Value
from bandit_agents.logs.log import Log

LEARNT = "Learnt from the log"


@dataclass(frozen=True)
class Findings:
    log: Log
    regret: Audit
    values: dict[str, Value]  # By policy: the learnt one, then each single arm. Empty without probabilities.


def examine(log: Log) -> Findings:
    """For a log with blocks, as `read_log` gives."""
    regret, values = audit(log), {}
    if not np.isnan(log.probabilities).any():
        valuation = Valuation(log, VALUE_DELTA)
        values[LEARNT] = valuation.value(valuation.learnt_policy())
        values |= {f"Always {arm}": valuation.value_of_arm(place) for place, arm in enumerate(log.arms)}
    return Findings(log, regret, values)
