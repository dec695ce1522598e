"""All that a log shows with no policy to ask about: its best arm, what features would add, and what it lost."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.assignment import has_probabilities
from bandit_agents.logs.audit import Audit, audit_of, candidates_of
from bandit_agents.logs.compare import tabulate
from bandit_agents.logs.estimators import VALUE_DELTA, Value, effective_rounds, value_of
from bandit_agents.logs.lifts import MANY_ARMS, Candidate, Comparison, Estimate
from bandit_agents.logs.log import Log
from bandit_agents.logs.segments import Segment, segments
from bandit_agents.logs.study import Study
from bandit_agents.logs.targets import of_choices, seen_arm, seen_through
from bandit_tables.arms import Arms

LEARNT = "Learnt from the log"
LEAST_ROWS = 30  # Effective ones, for an arm to lead.
POWER = 0.8  # With which further rows would show a gap as large as the one seen.


@dataclass(frozen=True)
class Verdict:
    """Arms are indices. What is said of them here allows for the number of comparisons."""

    leader: int
    runner_up: int
    lead: Estimate  # Its interval holds by itself.
    rivals: list[int]  # The arms that may be as good as the leader. With none, it is the winner.
    better: list[int]  # The arms that beat the baseline.
    more_rows: float  # That would part the leader from the runner-up, if the gap is as it seems.


@dataclass
class Findings:
    """Without probabilities, only the first three are there."""

    study: Study
    regret: Audit
    baseline: int
    table: pd.DataFrame | None = None  # As from `compare`, by position: the arms, then any learnt policy.
    verdict: Verdict | None = None
    gain: Estimate | None = None  # Of the learnt policy, over the leader.
    segments: list[Segment] = field(default_factory=list)  # Of the learnt policy, if it gains.
    effective_rows: list[float] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    values: dict[str, Value] = field(default_factory=dict)  # As from `estimate_value`, unless the arms are many.

    @property
    def log(self) -> Log:
        return self.study.log


def examine(log: Log, baseline: Any = None, min_probability: float | None = None) -> Findings:
    """For a log with blocks, as `read_log` gives."""
    study, base = Study(log, "audit", None, min_probability), 0 if baseline is None else Arms(log.arms).place(baseline)
    if not has_probabilities(log):
        return Findings(study, audit_of(study), base)
    comparison = Comparison(study)
    arms, candidates = comparison.arms, candidates_of(comparison)
    found = Findings(study, audit_of(study, comparison, candidates), base)
    found.table = tabulate(comparison, dict(enumerate(candidates)), arms[base], VALUE_DELTA)
    found.effective_rows = [effective_rounds(one.weights) for one in candidates]
    found.doubts, found.verdict = list(map(comparison.doubt, candidates)), judge(comparison, base)
    if (choices := study.learnt_choices) is not None:
        found.gain = comparison.lift(candidates[-1], arms[found.verdict.leader], VALUE_DELTA)
        found.values[LEARNT] = value_of(study, seen_through(log, study.line, of_choices(choices, log)), VALUE_DELTA)
        if found.gain.lower > 0 and log.cells is not None:
            found.segments = segments(log.cells[_usable_columns(study, log.cells)], choices)
    for place, arm in enumerate(log.arms if len(arms) <= MANY_ARMS else ()):
        found.values[f"Always {arm}"] = value_of(study, seen_arm(log, study.line, place), VALUE_DELTA)
    return found


def judge(comparison: Comparison, baseline: int) -> Verdict:
    """If all arms are the same, some arm beats every other at δ/K with probability at most δ."""
    arms, count = comparison.arms, len(comparison.arms)

    def standing(one: Candidate) -> tuple[bool, float]:
        # An arm that was hardly played may have any estimate.
        return effective_rounds(one.weights) >= LEAST_ROWS, comparison.mean(one)

    leader, runner_up = sorted(range(count), key=lambda arm: standing(arms[arm]), reverse=True)[:2]
    margins = [comparison.lift(one, arms[leader], 2 * VALUE_DELTA / count) for one in arms]
    rivals = [arm for arm in range(count) if arm != leader and margins[arm].upper >= 0]
    better = [
        arm
        for arm, one in enumerate(arms)
        if comparison.mean(one) > comparison.mean(arms[baseline])
        and comparison.lift(one, arms[baseline], VALUE_DELTA / (count - 1)).lower > 0
    ]
    needed = _rows_to_part(comparison, arms[leader], arms[runner_up], margins[runner_up])
    behind = comparison.lift(arms[runner_up], arms[leader], VALUE_DELTA)
    lead = Estimate(-behind.value, -behind.upper, -behind.lower, behind.method)
    return Verdict(leader, runner_up, lead, rivals, better, needed)


def _rows_to_part(comparison: Comparison, leader: Candidate, runner_up: Candidate, margin: Estimate) -> float:
    """More of the same in a fixed split. An adaptive log may never part them, so there it is a test of those two."""
    gap, z = -margin.value, NormalDist().inv_cdf
    if gap <= 1e-12 * comparison.range.span:
        return math.inf
    if comparison.assignment.is_fixed:
        stretch = (margin.upper + gap) * (1 + z(POWER) / z(1 - VALUE_DELTA / len(comparison.arms))) / gap
        return comparison.rounds * max(stretch**2 - 1, 0)
    rewards = comparison.log.rewards
    spreads = [np.cov(rewards[one.rows], aweights=one.weights, ddof=0) for one in (leader, runner_up) if len(one.rows)]
    return float(4 * max(np.mean(spreads), rewards.var()) * ((z(1 - VALUE_DELTA / 2) + z(POWER)) / gap) ** 2)


def _usable_columns(study: Study, cells: pd.DataFrame) -> list[str]:
    usable = set(study.log.features) - set(study.late_features)
    return [name for name in cells if name in usable or name.rpartition("[")[0] in usable]
