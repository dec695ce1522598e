"""A log's findings in plain words, for someone who knows A/B tests and nothing of bandits."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from bandit_agents.logs.design import Doubt
from bandit_agents.logs.findings import Comparison, Findings
from bandit_agents.logs.read.reading import CHANGING_ARMS
from bandit_agents.logs.value.compare import PROPOSED
from bandit_agents.logs.value.estimator import Estimator, Interval
from bandit_agents.logs.value.logging_policy import LoggerLifts
from bandit_agents.logs.value.verdict import CHECKS
from bandit_agents.reports.audit.style import Style, arm_names, p_value, percents, sentence
from bandit_common.checks import listing
from bandit_common.display import decimals_for

HOPELESS = 1000  # Times the rows that the log has.
FEW_ROWS = 30


class Statement(NamedTuple):
    topic: str
    text: str


def first_answers(findings: Findings) -> list[Statement]:
    """What comes before the table: which arm won, and whatever undermines that."""
    style = Style(findings)
    comparison = findings.comparison
    if comparison is None:
        unknown = (
            "Unknown. Without probabilities, the arms' means below are not causal: the arms may have met different "
            "rows. If they were assigned at random, pass --probability observed."
        )
        return [Statement("Best arm", unknown), *_take_care(findings.log.design.doubts)]
    answers = [Statement("Best arm", _best_arm(findings, comparison, style)), *_take_care(comparison.verdict.doubts)]
    if findings.log.design.is_checked:
        passed = [meaning for check, meaning in CHECKS.items() if check not in comparison.verdict.failed]
        answers.append(Statement("Passed", f"As far as the table shows, {', '.join(passed)}."))
    if comparison.logger and not findings.is_in_doubt:
        answers += _logger(findings, comparison.logger, comparison.estimator, style)
    if PROPOSED in comparison.names and not findings.is_in_doubt:
        row = comparison.table.iloc[comparison.names.index(PROPOSED)]
        ends = f"from {style.value(row['lower'])} to {style.value(row['upper'])}"
        answers.append(Statement(PROPOSED, f"It would earn {style.value(row['value'])}, {ends}."))
    return [*answers, Statement("Unit", _unit(findings))]


def further_answers(findings: Findings) -> list[Statement]:
    """What comes after the table: who should get which arm, and what the log lost."""
    style = Style(findings)
    comparison = findings.comparison
    lost = Statement("Lost", _lost(findings, style))
    if comparison is None or findings.is_in_doubt:
        return [lost]
    return [Statement("For whom", _for_whom(findings, comparison, style)), lost]


def _take_care(doubts: Iterable[Doubt]) -> list[Statement]:
    return [Statement("Take care", sentence(doubt.text)) for doubt in doubts]


def _best_arm(findings: Findings, comparison: Comparison, style: Style) -> str:
    ranking, log = comparison.ranking, findings.log
    names = arm_names(findings)
    sentences = [CHANGING_ARMS] if log.has_changing_arms else []
    leader, runner_up = names[ranking.leader], names[ranking.runner_up]
    ahead, behind = (style.value(comparison.table["value"].iloc[arm]) for arm in (ranking.leader, ranking.runner_up))
    if findings.is_in_doubt:
        estimates = f"As it is read here, {leader} has {ahead} and {runner_up} has {behind} for {style.reward}."
        return " ".join([*sentences, _in_doubt(comparison, _as_subject(leader, log.arms)), estimates])
    if ranking.rivals:
        best = "best estimate" if ranking.lead.value >= 0 else "best estimate that rests on enough rows"
        sentences += [
            f"The log cannot tell which is best for {style.reward}.",
            f"The {best} is for {leader}, {ahead}, and {runner_up} has {behind}.",
            f"The difference is {style.gap(ranking.lead)}.",
            _in_percent(ranking.relative_lead, ranking.lead),
            *_what_is_open(findings, comparison, names),
        ]
        return " ".join(sentences)

    winner = _as_subject(leader, log.arms)
    higher = "higher" if log.design.sign > 0 else "lower"
    sentences.append(f"{winner} wins, if higher is better." if log.design.sign > 0 else f"{winner} wins.")
    sentences += [
        f"It is {higher} than {runner_up} by {style.gap(ranking.lead)}: {ahead} against {behind} for {style.reward}.",
        _in_percent(ranking.relative_lead, ranking.lead),
    ]
    if findings.baseline not in (ranking.leader, ranking.runner_up):
        lift = Interval(*comparison.table.iloc[ranking.leader][["lift", "lift_lower", "lift_upper"]])
        gap = style.gap(lift if log.design.sign > 0 else lift.negated())
        sentences.append(f"It is {higher} than the baseline, {names[findings.baseline]}, by {gap}.")
    return " ".join(sentences)


def _as_subject(name: str, arms: list) -> str:
    return name if name in arms else name.capitalize()


def _in_doubt(comparison: Comparison, leader: str) -> str:
    withheld = f"No lift is given until what follows is settled (the check of {listing(comparison.verdict.failed)})."
    if comparison.verdict.winner is None:
        return f"No winner yet. {withheld}"
    return f"{leader} wins, whichever way the table is read. {withheld}"


def _in_percent(relative: Interval, lift: Interval) -> str:
    p = p_value(lift.p_value)
    test = f"p {p}" if p.startswith("<") else f"p = {p}"
    if math.isnan(relative.value):
        return f"That has {test}."
    return f"That is a lift of {percents(relative)}, with {test}."


def _what_is_open(findings: Findings, comparison: Comparison, names: list[str]) -> list[str]:
    """Why there is no winner, and what would give one."""
    ranking = comparison.ranking
    rows = findings.plain["rows"]
    sentences = []
    if doubted := [names[arm] for arm in (ranking.leader, ranking.runner_up) if comparison.doubts[arm]]:
        sentences.append(f"The log says little about {' or '.join(doubted)}.")
    if ranking.runner_up in ranking.rivals and ranking.lead.lower > 0:
        sentences.append(f"Among {len(names):,} arms, that may be luck.")
    if others := [names[arm] for arm in ranking.rivals if arm != ranking.runner_up]:
        sentences.append(f"It cannot rule out {listing(others, most=3)} either.")
    if ranking.better:
        better = listing(names[arm] for arm in ranking.better)
        sentences.append(f"Better than the baseline, {names[findings.baseline]}: {better}.")

    if ranking.runner_up not in ranking.rivals or ranking.lead.value < 0:
        sentences.append("It takes more rows of those to rule them out.")
        if comparison.estimator.assignment.is_fixed and rows[ranking.rivals].max() < FEW_ROWS:
            sentences.append("To leave out a stray arm, name the others with --arms.")
    elif (findings.models.sample.units_by_arm[[ranking.leader, ranking.runner_up]] < 2).any():
        sentences.append("It takes at least two units of each arm to see their noise.")
    elif not ranking.more_rows <= HOPELESS * rows.sum():
        sentences.append(f"A gap so small would take over {HOPELESS:,} times the rows to show.")
    else:
        sentences.append(f"If that gap is real, roughly {_more_data(findings, comparison)} would show it.")
    return sentences


def _more_data(findings: Findings, comparison: Comparison) -> str:
    more = comparison.ranking.more_rows
    units = findings.log.design.units
    what = "more rows"
    if not comparison.estimator.assignment.is_fixed:
        what = "rows, split evenly between the two,"
    elif units:
        more *= units.groups / findings.plain["rows"].sum()
        what = "more units"
    return f"{max(float(f'{more:.2g}'), 1):,.0f} {what}"


def _logger(findings: Findings, lifts: LoggerLifts, estimator: Estimator, style: Style) -> list[Statement]:
    """What the probabilities show of the logger's own choices. Where they cannot tell, what the linear model does."""
    earned = f"Its choices earned {style.value(estimator.mean(estimator.logger))}."
    statements = [Statement("The bandit", f"{earned} {_against_rivals(lifts, style)}")]
    is_open = any(lift and lift.lower <= 0 <= lift.upper for lift in lifts)
    if findings.modelled_logger and is_open:
        condition = "each arm's mean reward was the same in every row"
        if findings.log.features or findings.log.item_width > 1:
            condition = (
                "rewards follow the features in a straight line, those came before the action, and none is missing"
            )
        text = f"A bandit stops trying some arms, so the above is cautious. Suppose that {condition}."
        statements.append(Statement("By a model", f"{text} {_against_rivals(findings.modelled_logger, style)}"))
    return statements


def _against_rivals(lifts: LoggerLifts, style: Style) -> str:
    sentences = []
    for rival, lift in {"choosing at random": lifts.over_chance, "the best single arm": lifts.over_best_arm}.items():
        if lift is None:
            continue
        if lift.lower > 0:
            sentences.append(f"It beat {rival} by {style.gap(lift)}.")
        elif lift.upper < 0:
            sentences.append(f"It fell short of {rival} by {style.gap(lift.negated())}.")
        else:
            sentences.append(f"The log cannot tell whether it beat {rival}: the difference is {style.gap(lift)}.")
    return " ".join(sentences)


def _unit(findings: Findings) -> str:
    """What the intervals count as independent."""
    design, sample = findings.log.design, findings.models.sample
    sizes = design.sizes
    rows = findings.plain["rows"].sum()
    if units := design.units:
        counted = f"The intervals count {units.groups:,} values of {units.column}"
        counted += ", whose rows are summed." if design.is_by_unit else f", and not {rows:,} rows."
        return f"{counted} {units.habit(findings.log.actions)}{' If that is wrong, pass --unit none.' * units.is_found}"
    if sample.is_binomial and sizes:
        return (
            f"Each of the {sizes.values.sum():,.0f} {sizes.column} is taken to be independent, as in a binomial test. "
            "There are too few rows to show whether days or people differ by more than that."
        )
    if sizes and sizes.kind == "trials":
        return f"A row is a total over its {sizes.column}. It is one unit, since days may differ by more than luck."
    each = f"Each of the {rows:,} counted rows" if design.size_kind == "count" else "Each row"
    return f"{each} is taken to have been randomised by itself. If a user has several rows, name their id with --unit."


def _for_whom(findings: Findings, comparison: Comparison, style: Style) -> str:
    learnt = comparison.learnt
    features = findings.models.features
    if learnt is None:
        return "The log has no features from before the action, so the best policy is a single arm."
    names = arm_names(findings)
    leader = names[comparison.ranking.leader]
    if not features.are_known:
        hint = "may show who should get which arm" if learnt.gain.lower > 0 else "hint at no gain over a single arm"
        return f"The other columns {hint}, but any may be an outcome. Name those that came before with --features."
    policy = "A policy learnt from the features"
    if learnt.is_the_leader:
        return f"No gain is shown. {policy} also chooses {leader} every time."
    if learnt.gain.lower <= 0:
        return f"No gain is shown. {policy} differs from always choosing {leader} by {style.gap(learnt.gain)}."

    sentences = [f"{policy} beats always choosing {leader} by {style.gap(learnt.gain)}."]
    if learnt.segments:
        rules = [f"{names[one.arm]} where {one.rule} ({one.share:.0%} of rows)" for one in learnt.segments]
        agreement = sum(one.share * one.agreement for one in learnt.segments)
        sentences.append(f"These rules give its choice in {agreement:.0%} of rows: {'; '.join(rules)}.")
    return " ".join(sentences)


def _lost(findings: Findings, style: Style) -> str:
    log, regret = findings.log, findings.regret
    total = round(float(log.sizes @ log.rewards), 9)
    decisions = log.sizes.sum()
    earned = f"{total:,.{0 if total.is_integer() else decimals_for(total, 4)}f}"
    counted = f"{decisions:,.0f} {'decisions' if log.design.size_kind in ('trials', 'sampled') else 'rows'}"
    mean = style.value(total / decisions) if style.is_rate else f"{style.value(total / decisions)} {style.per}"
    text = f"The log earned {earned} in {counted}, or {mean}."
    least = regret.lower_without_model
    sure = f"{1 - regret.delta:.1%}"
    if least is None:
        return text
    if not least:
        gain = "earned more" if log.design.sign > 0 else "cost less"
        return f"{text} It does not prove, at {sure}, that better decisions would have {gain}."
    more = f"{least:,.{decimals_for(least, 2)}f}"
    gain = f"earned at least {more} more" if log.design.sign > 0 else f"cost at least {more} less"
    return f"{text} Better decisions would have {gain} ({sure} sure, with no model)."
