"""Which arm or policy is better, and by how much."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.assignment import logged_probabilities
from bandit_agents.logs.estimators import VALUE_DELTA
from bandit_agents.logs.lifts import BETTING, NORMAL, Candidate, Comparison
from bandit_agents.logs.log import Log, checked_log
from bandit_agents.logs.study import Study
from bandit_agents.logs.targets import as_target
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms

COLUMNS = ["rows", "value", "lower", "upper", "lift", "lift_lower", "lift_upper"]


def compare(
    log: Log,
    baseline: Any = None,
    policies: Mapping[Any, Any] | None = None,
    delta: float = VALUE_DELTA,
    *,
    reward_range: Any = None,
    min_probability: float | None = None,
) -> pd.DataFrame:
    """Each arm's and each policy's mean reward a row, and its lift over the baseline, from a log with probabilities.

    There is a row an arm, by name, and then a row a policy. `rows` counts the log's rows that bear on it. Each interval
    holds by itself, and `attrs["method"]` says which kind they are. A `DataWarning` names whatever undermines them.

    Args:
        baseline: an arm; by default the first of `log.arms`.
        policies: by name, in any form that `estimate_value` takes. They must not have learnt from this log.
        delta, reward_range, min_probability: as for `estimate_value`.

    >>> from bandit_agents import read_log
    >>> test = pd.DataFrame({"page": ["old", "new"] * 1000, "bought": [1, 1, 0, 1] * 100 + [0] * 1600})
    >>> log = read_log(test, action="page", reward="bought", probability="observed")
    >>> compare(log, baseline="old").loc["new", "lift":].round(3).tolist()
    [0.1, 0.069, 0.131]
    """
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    study = Study(checked_log(log), "compare", reward_range, min_probability)
    logged_probabilities(log, "compare")
    arms = Arms(log.arms)
    if not isinstance(policies, Mapping | None):
        raise ValueError(f"policies must be a dict from a name to a policy, got {checks.brief(policies)}")
    if taken := [name for name in policies or () if name in arms.names]:
        raise ValueError(f"the policy {checks.brief(taken[0])} has the name of an arm. Give it another")
    base, targets = (
        0 if baseline is None else arms.place(baseline),
        [as_target(one, log) for one in (policies or {}).values()],
    )
    comparison = Comparison(study)
    candidates = dict(
        zip([*arms.names, *(policies or ())], [*comparison.arms, *map(comparison.policy, targets)], strict=True)
    )
    frame = tabulate(comparison, candidates, comparison.arms[base], delta)
    frame.attrs["baseline"] = arms.names[base]
    for caution in cautions(comparison, candidates):
        warn_outside(caution, DataWarning)
    return frame


def tabulate(
    comparison: Comparison, candidates: Mapping[Any, Candidate], base: Candidate, delta: float
) -> pd.DataFrame:
    rows, bets = [], []
    for name, one in candidates.items():
        value, lift = comparison.value(one, delta), comparison.lift(one, base, delta)
        count = np.count_nonzero(one.weights) if one.arm is None else comparison.assignment.counts[one.arm]
        rows.append([count, value.value if count else np.nan, *value[1:3], lift.value if count else np.nan, *lift[1:3]])
        bets += [name] * (value.method == BETTING)
    frame = pd.DataFrame(rows, pd.Index(list(candidates), object).infer_objects(), COLUMNS)
    mixed = f"{NORMAL}, but {BETTING} wherever {checks.listing(bets)} is involved"
    frame.attrs["method"] = NORMAL if not bets else BETTING if len(bets) == len(rows) else mixed
    return frame


def cautions(comparison: Comparison, candidates: Mapping[Any, Candidate]) -> list[str]:
    study, doubts = comparison.study, {name: comparison.doubt(one) for name, one in candidates.items()}
    found = [study.assignment.contradiction, study.range.doubt(study.log)]
    if late := study.late_features:
        found.append(f"{checks.listing(late)} can predict the action, so probably came after it, and was left out")
    if doubted := [name for name, doubt in doubts.items() if doubt]:
        first = f"For {checks.brief(doubted[0])}, {doubts[doubted[0]]}"
        found.append(f"the log says little about {checks.listing(map(checks.brief, doubted))}. {first}")
    return list(filter(None, found))
