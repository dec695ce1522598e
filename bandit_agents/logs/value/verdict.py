"""Which arm leads, and whether it can be called the winner. `read/doubts.py` has the checks that need the table."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.design import ANY_ARM, NO_ARM, Doubt
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator, Interval
from bandit_common.checks import brief, listing

LEAST_ROWS = 30  # Effective ones, for an arm to lead.
POWER = 0.8  # With which further rows would show a gap as large as the one seen.
# Each check, and what it means to pass it.
CHECKS = {
    "split": "the split is even-handed",
    "unit": "the units are independent",
    "rows_per_unit": "no arm's units have more rows",
    "missing": "no arm lacks more rewards",
    "totals": "no total is misread",
    "steady": "the lift is steady",
}


@dataclass(frozen=True)
class Ranking:
    """Arms are indices. What is said of them here allows for the number of comparisons."""

    leader: int
    runner_up: int
    lead: Interval  # By how much it is better. It holds by itself, and so does the next, which keeps its sign.
    relative_lead: Interval
    rivals: list[int]  # The arms that may be as good as the leader. With none, it is the winner.
    better: list[int]  # The arms that beat the baseline.
    more_rows: float  # That would part the leader from the runner-up, if the gap is as it seems.


def rank(estimator: Estimator, baseline: int, delta: float = VALUE_DELTA) -> Ranking:
    """If all K arms are the same, some arm beats every other at δ/K with probability at most δ."""
    arms, sample = estimator.arms, estimator.sample
    count, sign = len(arms), sample.whole.design.sign

    def standing(arm: int) -> tuple[bool, bool, float]:
        """An arm that was hardly played may have any estimate."""
        rows = sample.effective_rows(arms[arm].weights, arms[arm].rows)
        return sample.units_by_arm[arm] > 0, rows >= enough_rows, sign * estimator.mean(arms[arm])

    def gain(arm: int, other: int, level: float) -> Interval:
        lift = estimator.lift(arms[arm], arms[other], level)
        return lift if sign > 0 else lift.negated()

    enough_rows = 0 if all(one.is_normal or one.is_textbook for one in arms) else LEAST_ROWS
    leader, runner_up = sorted(range(count), key=standing, reverse=True)[:2]
    behind = [gain(arm, leader, 2 * delta / count) for arm in range(count)]
    rivals = [arm for arm in range(count) if arm != leader and behind[arm].upper >= 0]
    ahead = [arm for arm in range(count) if standing(arm)[-1] > standing(baseline)[-1]]
    better = [arm for arm in ahead if gain(arm, baseline, delta / (count - 1)).lower > 0]
    lift = estimator.lift(arms[leader], arms[runner_up], delta)
    relative_lead = estimator.relative_lift(arms[leader], arms[runner_up], lift, delta)
    more_rows = _rows_to_part(estimator, arms[leader], arms[runner_up], behind[runner_up])
    return Ranking(leader, runner_up, gain(leader, runner_up, delta), relative_lead, rivals, better, more_rows)


def _rows_to_part(estimator: Estimator, leader: Candidate, runner_up: Candidate, behind: Interval) -> float:
    """More of the same in a fixed split. An adaptive log may never part them, so there it is a test of those two."""
    gap = -behind.value
    z = NormalDist().inv_cdf
    if gap <= 1e-12 * estimator.range.span:
        return math.inf
    sample = estimator.sample
    if estimator.assignment.is_fixed:
        margin = behind.upper + gap
        margin_for_power = margin * (1 + z(POWER) / z(1 - VALUE_DELTA / len(estimator.arms)))
        rows = sample.whole.design.copies(len(sample.whole)).sum()
        return float(rows * max((margin_for_power / gap) ** 2 - 1, 0))

    def variance(one: Candidate) -> float:
        return np.cov(sample.log.rewards[one.rows], aweights=one.weights * sample.weights[one.rows], ddof=0).item()

    own = float(np.mean([variance(one) for one in (leader, runner_up) if len(one.rows)]))
    return float(4 * max(own, variance(estimator.logger)) * ((z(1 - VALUE_DELTA / 2) + z(POWER)) / gap) ** 2)


class LogVerdict(NamedTuple):
    winner: int | None
    doubts: list[Doubt]

    @property
    def failed(self) -> list[str]:
        return [check for check in CHECKS if any(doubt.check == check for doubt in self.doubts)]


def verdict(estimator: Estimator, ranking: Ranking) -> LogVerdict:
    """The leader wins if it beats every other arm, and would still do so if any one doubt is justified."""
    doubts = doubts_of(estimator)
    survives = all(doubt.survivor in (ANY_ARM, ranking.leader) for doubt in doubts)
    return LogVerdict(ranking.leader if survives and not ranking.rivals else None, doubts)


def doubts_of(estimator: Estimator) -> list[Doubt]:
    """Python warns of each, and the report puts them beside its answer."""
    sample, features = estimator.sample, estimator.models.features
    doubts = [*sample.whole.design.doubts, Doubt("split", estimator.assignment.contradiction)]
    if features.late.any() and not any(doubt.check == "split" for doubt in sample.whole.design.doubts):
        text = (
            f"{listing(features.names(features.late))} can predict the action. That is no fault in an outcome. But if "
            "one was known beforehand, then the split depended on it: name it as strata (--strata)"
        )
        doubts.append(Doubt("split", text, NO_ARM) if features.are_known else Doubt("", text, ANY_ARM))
    notes = [estimator.range.doubt(sample)]
    strata = sample.whole.design.strata
    if sample.left_out:
        notes.append(
            f"{sample.left_out:,} of the {len(sample.whole):,} rows are not compared, since not every arm ran beside "
            "them. To compare fewer arms on more rows, pass arms (--arms)"
        )
    if strata and strata.is_found:
        notes.append(
            f"the split changed along {brief(strata.column) if strata.column else 'the file'}, so the arms are "
            f"compared within {strata.groups:,} periods. If that order came after the action, as when rows are sorted "
            "by an outcome, pass strata=False (--strata none)"
        )
    return [doubt for doubt in (*doubts, *(Doubt("", note, ANY_ARM) for note in reversed(notes))) if doubt.text]
