"""How an audit's report writes its numbers and its arms."""

import math

import numpy as np

from bandit_agents.logs.findings import Findings
from bandit_agents.logs.value.estimator import VALUE_DELTA, Interval
from bandit_common.display import decimals_for

LEVEL = f"{1 - VALUE_DELTA:.0%}"
LEAST_P = 0.0001
NONE = "–"


class Style:
    """Rewards of 0 or 1 read as percentages. The digits follow the estimates and their intervals.

    Attributes:
        reward: the name of the reward's column.
        per: what a reward is the mean for, as in "a row".
    """

    def __init__(self, findings: Findings) -> None:
        log = findings.models.log
        are_totals = findings.log.design.size_kind == "trials"
        self.reward = log.origin.reward if log.origin else "reward"
        self.per = "a trial" if are_totals else "a unit" if log.design.is_by_unit else "a row"
        self.is_rate = log.reward_range == (0, 1) and bool(np.isin(log.rewards, (0, 1)).all())
        self.factor = 100 if self.is_rate else 1
        self.lift_unit = "points" if self.is_rate else self.per
        self.lift_heading = "in points" if self.is_rate else self.per

        # What is left of a mean of 0 after rounding errors must not set the digits.
        means = self.factor * findings.plain["mean"].abs().dropna().to_numpy()
        means = means[means > 1e-9 * self.factor * np.abs(log.rewards).max()]
        size = float(np.quantile(means, 0.5, method="lower")) if len(means) else 0.0
        margin = size / 10
        if findings.comparison:
            table = findings.comparison.table
            margin = self.factor * float((table["upper"] - table["lower"]).min()) / 2
        for_margin = decimals_for(margin, 2) if math.isfinite(margin) else 0
        for_size = decimals_for(size, 2 if self.is_rate else 3)
        self.digits = max(min(for_size, for_margin + 3), min(for_margin, decimals_for(size or margin, 6)))
        if self.is_rate and min(size or margin, margin) >= 0.5:
            self.digits = 1

    def number(self, value: float, sign: str = "") -> str:
        return _written(self.factor * value, self.digits, sign)

    def value(self, value: float) -> str:
        """A mean reward, as in "12.3%"."""
        return f"{self.number(value)}%" if self.is_rate and not math.isnan(value) else self.number(value)

    def gap(self, lift: Interval) -> str:
        """A lift in words, as in "3.2 points, from 1.7 to 4.7"."""
        value, lower, upper = (self.number(part) for part in (lift.value, lift.lower, lift.upper))
        return f"{value} {self.lift_unit}, from {lower} to {upper}"

    def lift_cell(self, lift: Interval) -> str:
        """As in "+3.2 (+1.7 to +4.7)". The interval has a line of its own."""
        value, lower, upper = (self.number(part, "+") for part in (lift.value, lift.lower, lift.upper))
        return NONE if math.isnan(lift.value) else f"{value}\n({lower} to {upper})"


def percents(relative: Interval, sign: str = "") -> str:
    """A relative lift, as in "50% (24% to 83%)"."""
    if math.isnan(relative.value):
        return NONE
    width = 100 * (relative.upper - relative.lower)
    digits = min(decimals_for(width, 2), 3) if math.isfinite(width) else 0
    parts = (_written(100 * part, digits, sign) for part in (relative.value, relative.lower, relative.upper))
    value, lower, upper = (part if part.endswith("∞") else f"{part}%" for part in parts)
    return f"{value} ({lower} to {upper})"


def p_value(p: float) -> str:
    if math.isnan(p):
        return NONE
    return f"< {LEAST_P}" if p < LEAST_P else f"{p:.{min(decimals_for(p, 2), 4)}f}"


def arm_names(findings: Findings) -> list[str]:
    """A bare number would be lost among the figures."""
    return [arm if isinstance(arm, str) else f"arm {arm}" for arm in findings.log.arms]


def sentence(clause: str) -> str:
    """A clause as a sentence. One that starts with a user's own name keeps that as it is."""
    is_ours = clause.startswith(("the ", "one ", "each ", "column "))
    return f"{clause[0].upper() if is_ours else clause[0]}{clause[1:]}."


def _written(number: float, digits: int, sign: str) -> str:
    return NONE if math.isnan(number) else f"{number:{sign}z,.{digits}f}".replace("inf", "∞")
