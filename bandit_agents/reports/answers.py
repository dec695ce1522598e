"""A log's findings in plain words: the answers first, then the checks behind them."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.estimators import FEW_ROUNDS
from bandit_agents.logs.findings import Findings, Verdict
from bandit_agents.logs.lifts import Estimate
from bandit_agents.logs.reading import CHANGING_ARMS
from bandit_agents.logs.reward_models import Means
from bandit_common.checks import listing
from bandit_common.digits import decimals_for

HOPELESS = 1000  # Times the rows that the log has.
OBSERVED = "If the arms were assigned at random in fixed shares, pass --probability observed."


class Statement(NamedTuple):
    topic: str
    text: str


class Style:
    """Rewards of 0 or 1 read as percentages. The digits follow the estimates and their intervals."""

    def __init__(self, findings: Findings) -> None:
        log, table = findings.log, findings.table
        self.is_rate = findings.study.range[:2] == (0, 1) and bool(np.isin(log.rewards, (0, 1)).all())
        self.factor = 100 if self.is_rate else 1
        means = Means(log).means if table is None else table["value"].dropna().to_numpy()
        size = self.factor * float(np.quantile(np.abs(means), 0.5, method="lower") or np.abs(means).max())
        finest = size / 10 if table is None else self.factor * (table["upper"] - table["lower"]).min() / 2
        self.digits = max(decimals_for(size, 3 - self.is_rate), min(decimals_for(finest, 2), decimals_for(size, 6)))
        if self.is_rate and min(size, finest) >= 0.5:
            self.digits = 1

    def number(self, value: float, sign: str = "") -> str:
        return "–" if math.isnan(value) else f"{self.factor * value:{sign}z,.{self.digits}f}"

    def value(self, value: float) -> str:
        return self.number(value) + "%" * (self.is_rate and not math.isnan(value))

    def gap(self, found: Estimate) -> str:
        unit = "points" if self.is_rate else "a row"
        return f"{self.number(found.value)} {unit}, from {self.number(found.lower)} to {self.number(found.upper)}"


def answers(findings: Findings) -> list[Statement]:
    style, verdict = Style(findings), findings.verdict
    if verdict is None:
        cause = "Without probabilities, the arms' means below are not causal: the arms may have met different rows."
        return [Statement("Best arm", f"Unknown. {cause} {OBSERVED}"), Statement("Lost", _lost(findings, style))]
    warnings = [findings.study.assignment.contradiction, findings.study.range.doubt(findings.log)]
    caution = " Take care: see the checks below." * any(warnings)
    return [
        Statement(
            "Best arm",
            f"{CHANGING_ARMS} " * findings.log.has_changing_arms + _best_arm(findings, verdict, style) + caution,
        ),
        Statement("By features", _by_features(findings, verdict, style)),
        Statement("Lost", _lost(findings, style)),
    ]


def _best_arm(findings: Findings, verdict: Verdict, style: Style) -> str:
    assert findings.table is not None
    arms, table, base = _names(findings), findings.table, findings.baseline
    leader, runner_up = arms[verdict.leader], arms[verdict.runner_up]
    ahead, behind = (style.value(table["value"].iloc[arm]) for arm in (verdict.leader, verdict.runner_up))
    if not verdict.rivals:
        winner = leader if leader in findings.log.arms else leader.capitalize()
        text = f"{winner} wins. It beats {runner_up} by {style.gap(verdict.lead)}: {ahead} against {behind}."
        if base not in (verdict.leader, verdict.runner_up):
            lift = Estimate(*table.iloc[verdict.leader, -3:].tolist())
            text += f" It beats the baseline, {arms[base]}, by {style.gap(lift)}."
        return text
    best = "best estimate" if verdict.lead.value >= 0 else "best estimate that rests on enough rows"
    text = f"The log cannot tell. The {best} is for {leader}, {ahead}, and {runner_up} has {behind}."
    text += f" The difference is {style.gap(verdict.lead)}."
    if doubted := [arms[arm] for arm in (verdict.leader, verdict.runner_up) if findings.doubts[arm]]:
        text += f" The log says little about {' or '.join(doubted)}."
    if verdict.runner_up in verdict.rivals and verdict.lead.lower > 0:
        text += f" Among {len(arms):,} arms, that may be luck."
    if others := [arms[arm] for arm in verdict.rivals if arm != verdict.runner_up]:
        text += f" It cannot rule out {listing(others, most=3)} either."
    if verdict.better:
        text += f" Better than the baseline, {arms[base]}: {listing(arms[arm] for arm in verdict.better)}."
    if verdict.runner_up not in verdict.rivals or verdict.lead.value < 0:
        return f"{text} It takes more rows of those to rule them out."
    if verdict.more_rows > HOPELESS * len(findings.log):
        return f"{text} A gap so small would take over {HOPELESS:,} times the rows to show."
    rows = float(f"{verdict.more_rows:.2g}")
    way = "more rows" if findings.study.assignment.is_fixed else "rows, split evenly between the two,"
    return f"{text} If that gap is real, roughly {rows:,.0f} {way} would show it."


def _by_features(findings: Findings, verdict: Verdict, style: Style) -> str:
    arms, gain = _names(findings), findings.gain
    if gain is None:
        return "The log has no features from before the action, so the best policy is a single arm."
    versus = f"always choosing {arms[verdict.leader]}"
    if np.all(findings.study.learnt_choices == verdict.leader):
        return f"No gain is shown. A policy learnt from the features also chooses {arms[verdict.leader]} every time."
    if gain.lower <= 0:
        return f"No gain is shown. A policy learnt from the features differs from {versus} by {style.gap(gain)}."
    rules = "; ".join(f"{arms[one.arm]} where {one.rule} ({one.share:.0%} of rows)" for one in findings.segments)
    return (
        f"A policy learnt from the features beats {versus} by {style.gap(gain)}."
        + f" It mostly chooses {rules}." * bool(rules)
    )


def _lost(findings: Findings, style: Style) -> str:
    log, regret = findings.log, findings.regret
    total, least = log.rewards.sum(), regret.lower_without_model
    earned, mean = f"{total:,.{0 if total.is_integer() else decimals_for(total, 4)}f}", style.value(log.rewards.mean())
    text = f"The log earned {earned} in {len(log):,} rows, or {mean}{' a row' * (not style.is_rate)}."
    if least:
        text += f" Better decisions would have earned at least {least:,.{decimals_for(least, 2)}f} more"
        text += f" ({1 - regret.delta:.1%} sure, with no model)."
    elif least is not None:
        text += f" It does not prove, at {1 - regret.delta:.1%}, that better decisions would have earned more."
    if is_quotable(findings):
        unadjusted = "Against the best arm" if least is not None else "If the arms met rows that were alike"
        condition = "If rewards are linear in the features" if log.features or log.item_width > 1 else unadjusted
        return f"{text} {condition}, the loss is {regret.claim}."
    return (
        text if least is not None else f"{text} With no probabilities and no model that bounds it, the loss is unknown."
    )


def is_quotable(findings: Findings) -> bool:
    """Whether the linear model's interval stands, and says more than the rewards' range does."""
    regret, is_late = findings.regret, findings.table is not None and findings.study.late.any()
    return not (regret.refuted or is_late or regret.upper >= findings.log.widest_regret)


def checks_of(findings: Findings) -> list[Statement]:
    study, log = findings.study, findings.log
    found = [] if findings.table is None else [Statement("Shares", _shares(findings))]
    found.append(Statement("Fit", _fit(findings)))
    if findings.table is not None:
        found.append(Statement("Effective rows", _effective(findings)))
    if log.features:
        found.append(Statement("Features", _features(findings)))
    if findings.table is not None:
        low, high, is_declared = study.range
        text = f"Rewards are taken to lie between {low:,.6g} and {high:,.6g}"
        text += "." if is_declared else ", as those seen do. If larger ones are possible, pass --reward-range."
        found.append(Statement("Range", f"{text} {_sentence(study.range.doubt(log))}".strip()))
    return found


def _shares(findings: Findings) -> str:
    assignment = findings.study.assignment
    if assignment.contradiction:
        return f"{_sentence(assignment.contradiction)} The observed shares were used."
    if not assignment.is_fixed and assignment.floor:
        return f"No fixed split, but every arm on offer had a probability of at least {assignment.floor:.3g}."
    if not assignment.is_fixed:
        return (
            "No fixed split, so the intervals allow for arms that some rows could never get. "
            "If every arm always had some least probability, pass --min-probability."
        )
    if np.allclose(assignment.chances, assignment.stated, rtol=1e-12, atol=0) and np.ptp(assignment.counts):
        return "A fixed split. If its probabilities were read from the file, they cannot show a broken experiment."
    return "A fixed split, and the arms' shares agree with the probabilities."


def _fit(findings: Findings) -> str:
    regret = findings.regret
    if regret.refuted:
        return f"The linear model is refuted, so its interval for the loss is not given: {regret.refutation}."
    tested = "Boosted trees fit no better than a line. " if findings.study.trees else ""
    if is_quotable(findings):
        return tested + regret.basis.replace("The interval", "The interval for the loss", 1)
    is_late = findings.table is not None and findings.study.late.any()
    why = "it rests on later outcomes" if is_late else "the log shows too little of some arms"
    return f"{tested}The linear model's interval for the loss is not given, since {why}."


def _effective(findings: Findings) -> str:
    arms = _names(findings)
    rows, doubts = np.array(findings.effective_rows[: len(arms)]), findings.doubts[: len(arms)]
    text = f"From {rows.min():,.0f}, for {arms[rows.argmin()]}, to {rows.max():,.0f}."
    if few := np.count_nonzero(rows < FEW_ROUNDS):
        text += f" {few:,} of the {len(arms):,} arms {'have' if few > 1 else 'has'} under {FEW_ROUNDS}."
    if doubted := [at for at, doubt in enumerate(doubts) if doubt]:
        text += (
            f" * marks {len(doubted):,} that the log says little about. For {arms[doubted[0]]}, {doubts[doubted[0]]}."
        )
    return text


def _features(findings: Findings) -> str:
    study, features = findings.study, findings.log.features
    rule = "must have been known before the action. Leave out any that was not, such as another outcome, with --ignore."
    if findings.table is None or not study.assignment.is_fixed:
        return f"{listing(features, most=12)}. Each {rule}"
    if not (late := study.late_features):
        return f"{listing(features, most=12)}. None predicts the action, but each {rule}"
    text = f"{listing(late)} can predict the action, so probably came after it. It is left out of the answers above."
    others = [name for name in features if name not in late and late != ["the mapped features"]]
    return text + f" The rest are {listing(others, most=12)}. Each {rule}" * bool(others)


def _names(findings: Findings) -> list[str]:
    """A bare number would be lost among the figures."""
    return [arm if isinstance(arm, str) else f"arm {arm}" for arm in findings.log.arms]


def _sentence(clause: str) -> str:
    return clause and f"{clause[0].upper()}{clause[1:]}."
