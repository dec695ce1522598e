"""Which arm or policy is better, and by how much."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_agents.logs.design import are_grave
from bandit_agents.logs.log import Log
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator
from bandit_agents.logs.value.targets import as_target, of_choices, on_sample
from bandit_agents.logs.value.verdict import doubts_of, rank, verdict
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms

PROPOSED = "The file's policy"
LIFTS = ["lift", "lift_lower", "lift_upper", "relative_lift", "relative_lower", "relative_upper", "p_value"]


def compare(
    log: Log,
    baseline: object = None,
    policies: Mapping[Any, object] | None = None,
    delta: float = VALUE_DELTA,
    *,
    reward_range: ArrayLike | None = None,
    min_probability: float | None = None,
    anytime: bool = False,
) -> pd.DataFrame:
    """Each arm's and each policy's mean reward a decision, and its lift over the baseline.

    There is a row an arm, by name, and then a row a policy. A `DataWarning` names whatever undermines the table.
    Where a check has failed, the lifts, the intervals and the p-values are NaN, until an option settles it.

    | Columns | Hold |
    |---|---|
    | `rows` | How many of the log's rows bear on it |
    | `value`, `lower`, `upper` | Its estimated reward, and an interval that holds by itself |
    | `lift`, `lift_lower`, `lift_upper` | The same, less the baseline's |
    | `mean` | An arm's plain mean reward |
    | `relative_lift`, `relative_lower`, `relative_upper` | The lift over the baseline's value, so 0.1 is 10% |
    | `p_value` | Of the two-sided test that there is no lift |

    `attrs` has the `winner`, or None; the `doubts`, which are the names of the checks that failed; the `baseline`; the
    `method` of the intervals; and the column that was taken for the `unit`, if any.

    Args:
        log: a log with probabilities.
        baseline: an arm; by default the first of `log.arms` that has rows.
        policies: by name, in any form that `estimate_value` takes. One that has learnt this log is refused.
        delta: the probability that an interval misses.
        reward_range: as for `estimate_value`.
        min_probability: as for `estimate_value`.
        anytime: the intervals and the p-values hold at every look together, so a test may be read daily.

    >>> from bandit_agents import read_log
    >>> test = pd.DataFrame({"page": ["old", "new"] * 1000, "bought": [1, 1, 0, 1] * 100 + [0] * 1600})
    >>> log = read_log(test, action="page", reward="bought", probability="observed")
    >>> compare(log, baseline="old").loc["new", ["lift", "lift_lower", "lift_upper"]].round(3).tolist()
    [0.1, 0.069, 0.131]
    """
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    if not isinstance(policies, Mapping | None):
        raise ValueError(f"policies must be a dict from a name to a policy, got {brief(policies)}")
    estimator = Estimator.of(log, "compare", reward_range, min_probability, checks.flag("anytime", anytime))
    base = baseline_of(log, baseline)
    candidates = dict(zip(log.arms, estimator.arms, strict=True)) | proposed_policy(estimator)
    for name, policy in (policies or {}).items():
        if name in candidates:
            raise ValueError(f"the policy {brief(name)} has the name of an arm. Give it another")
        candidates[name] = estimator.policy(as_target(policy, estimator.models.features))

    frame = tabulate(estimator, candidates, estimator.arms[base], delta)
    units = log.design.units
    frame.attrs |= {"baseline": log.arms[base], "unit": units.column if units else None}
    found = verdict(estimator, rank(estimator, base, delta))
    frame.attrs |= {"winner": None if found.winner is None else log.arms[found.winner], "doubts": found.failed}
    for raised in found.doubts:
        warn_outside(raised.text, DataWarning)
    doubts = {brief(name): doubt for name, one in candidates.items() if (doubt := estimator.doubt(one))}
    if doubts:
        name, doubt = next(iter(doubts.items()))
        warn_outside(f"the log says little about {listing(doubts)}. For {name}, {doubt}", DataWarning)
    return frame


def baseline_of(log: Log, baseline: object) -> int:
    """The index of the arm that the user named, or else of the first that was played."""
    return int(log.actions.min()) if baseline is None else Arms(log.arms).place(baseline)


def proposed_policy(estimator: Estimator) -> dict[str, Candidate]:
    """By name, the policy whose actions the log's file lists beside the logged ones, if it has one."""
    log = estimator.sample.whole
    proposals = log.origin.proposals if log.origin else None
    if proposals is None or len(proposals) < len(log):
        return {}
    return {PROPOSED: estimator.policy(on_sample(of_choices(proposals, log), estimator.sample))}


def plain_means(log: Log) -> pd.DataFrame:
    """With a row an arm: its `rows`, the `decisions` that those stand for, and its plain `mean` reward."""
    arms = len(log.arms)
    decisions = np.bincount(log.actions, log.sizes, arms)
    means = np.bincount(log.actions, log.sizes * log.rewards, arms) / np.where(decisions, decisions, np.nan)
    rows = np.bincount(log.actions, log.design.copies(len(log)), arms).astype(np.int64)
    return pd.DataFrame({"rows": rows, "decisions": decisions, "mean": means})


def tabulate(estimator: Estimator, candidates: Mapping[Any, Candidate], base: Candidate, delta: float) -> pd.DataFrame:
    """The table that `compare` returns."""
    sample = estimator.sample
    plain = plain_means(sample.whole)
    arm_rows, arm_means = plain["rows"].tolist(), plain["mean"].tolist()
    rows = []
    for one in candidates.values():
        if one.arm is None:
            rounds = np.unique(sample.rounds[one.weights > 0])
            count = int(sample.whole.design.copies(len(sample.whole))[rounds].sum())
            mean = np.nan
        else:
            count, mean = arm_rows[one.arm], arm_means[one.arm]
        value = estimator.value(one, delta)
        lift = estimator.lift(one, base, delta)
        relative = estimator.relative_lift(one, base, lift, delta)
        row = {"rows": count, "value": value.value, "lower": value.lower, "upper": value.upper}
        row |= {"lift": lift.value, "lift_lower": lift.lower, "lift_upper": lift.upper, "mean": mean}
        row |= {"relative_lift": relative.value, "relative_lower": relative.lower, "relative_upper": relative.upper}
        row["p_value"] = lift.p_value
        if not count:
            row["value"] = np.nan
        if not count or not arm_rows[base.arm or 0]:
            row |= dict.fromkeys(["lift", "relative_lift", "relative_lower", "relative_upper", "p_value"], np.nan)
        rows.append(row)

    frame = pd.DataFrame(rows, pd.Index(list(candidates), object).infer_objects())
    if are_grave(doubts_of(estimator)):
        frame[["lower", "upper", *LIFTS]] = np.nan
    methods = {name: estimator.method(one) for name, one in candidates.items()}
    usual, *others = sorted(set(methods.values()), reverse=True)
    whose = (f"{other} wherever {listing(name for name in methods if methods[name] == other)} is" for other in others)
    frame.attrs["method"] = f"{usual}, but {' and '.join(whose)} involved" if others else usual
    return frame
