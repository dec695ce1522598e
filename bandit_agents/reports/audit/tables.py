"""A log's findings as tables: two for people, and `summary.csv` for programs."""

from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.findings import LEARNT, Comparison, Findings
from bandit_agents.logs.model.reward_models import Means
from bandit_agents.logs.model.sample import FOLDS
from bandit_agents.logs.regret.interval import LINEAR
from bandit_agents.logs.value.estimator import BETTING, EXACT, NORMAL, VALUE_DELTA, Interval
from bandit_agents.reports.audit.style import LEVEL, Style, p_value, percents
from bandit_agents.reports.labels import labels
from bandit_agents.reports.text import DisplayTable
from bandit_common.display import printable

COLUMNS = ["measure", "policy", "estimator", "value", "lower", "upper", "confidence", "effective_sample_size", "note"]
SHOWN_ARMS = 12  # In the terminal and the figure. The files have all.
METHODS = {
    NORMAL: "They are an A/B test's.",
    EXACT: "They are score intervals, and the p-values are exact.",
    BETTING: "They come from betting, which holds for few rows, rare rewards and changing probabilities.",
}
MIXED = "They are an A/B test's, but are exact, or come from betting, for arms with few rows or rare rewards."


def lift_table(findings: Findings, most: int | None = None) -> DisplayTable:
    """Each arm's rows, its plain mean and its lift, for at most so many arms."""
    style = Style(findings)
    comparison = findings.comparison
    shown = ranked(findings, most)
    columns = {"Arm": _titles(findings, shown)} | _size_columns(findings, shown)
    means = findings.plain["mean"].reindex(shown)
    heading = f"{'Rate' if style.is_rate else 'Mean'} of {printable(style.reward)}"
    columns[heading if comparison else f"{heading}, not causal"] = [style.value(mean) for mean in means]
    notes = []
    if comparison and not findings.is_in_doubt:
        table = comparison.table.iloc[shown]
        if not np.allclose(table["value"], means, rtol=1e-9, atol=1e-12, equal_nan=True):
            columns["Estimate"] = [style.value(value) for value in table["value"]]
        lifts = [Interval(*row) for row in table[["lift", "lift_lower", "lift_upper"]].to_numpy()]
        relative = [Interval(*row) for row in table[["relative_lift", "relative_lower", "relative_upper"]].to_numpy()]
        lift_columns = {
            f"Lift, {style.lift_heading}": [style.lift_cell(lift) for lift in lifts],
            "Lift, in percent": [percents(lift, "+").replace(" (", "\n(") for lift in relative],
            "p-value": [p_value(p) for p in table["p_value"]],
        }
        for cells, word in zip(lift_columns.values(), ("baseline", "", ""), strict=True):
            cells[shown.index(findings.baseline)] = word
        columns |= lift_columns
        notes.append(_note(findings, comparison, is_adjusted="Estimate" in columns))
    if hidden := len(_names(findings)) - len(shown):
        notes.append(f"The other {hidden:,} arms are in summary.csv, and further down the report.")
    return DisplayTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], notes)


def value_table(findings: Findings, comparison: Comparison) -> DisplayTable:
    """Each arm's estimate, with its own interval."""
    style = Style(findings)
    shown = ranked(findings, None)
    rows = []
    for title, at in zip(_titles(findings, shown), shown, strict=True):
        row = comparison.table.iloc[at]
        ends = "withheld" if np.isnan(row["lower"]) else f"{style.value(row['lower'])} to {style.value(row['upper'])}"
        rows.append([title, style.value(row["value"]), ends])
    return DisplayTable(["Arm", "Estimate", f"{LEVEL} interval"], rows, [])


def ranked(findings: Findings, most: int | None) -> list[int]:
    """The arms, best first, and then any policies. Among many arms, those whose interval starts highest are shown."""
    comparison = findings.comparison
    count, sign = len(findings.log.arms), findings.log.design.sign
    if comparison is None:
        values = findings.plain["mean"]
        merits = findings.plain["rows"]
        always = []
    else:
        values = comparison.table["value"]
        merits = (comparison.table["lower"] if sign > 0 else -comparison.table["upper"]).iloc[:count]
        always = [findings.baseline, comparison.ranking.leader, comparison.ranking.runner_up]
    chosen = list(dict.fromkeys([*always, *np.argsort(-merits.to_numpy(), kind="stable").tolist()]))[:most]
    order = (-sign * values).fillna(np.inf).tolist()
    return [*sorted(chosen, key=order.__getitem__), *range(count, len(_names(findings)))]


def figure_labels(findings: Findings) -> list[str]:
    shown = ranked(findings, SHOWN_ARMS)
    names = _names(findings)
    return labels([names[at] for at in shown], [at + 1 for at in shown])


def summary(findings: Findings) -> pd.DataFrame:
    """Every figure of the audit, with a row each."""
    log = findings.log
    regret = findings.regret
    comparison = findings.comparison
    names = _names(findings)
    rows: list[dict[str, Any]] = []

    def add(measure: str, policy: str, value: float | Interval | None, **others: object) -> None:
        if isinstance(value, Interval):
            others = {"lower": value.lower, "upper": value.upper, "confidence": 1 - VALUE_DELTA} | others
            value = value.value
        rows.append({"measure": measure, "policy": policy, "estimator": "", "value": value, "note": ""} | others)

    total = log.sizes @ log.rewards
    add("rounds", "Logged", log.sizes.sum())
    add("reward", "Logged", total)
    is_doubted = findings.is_in_doubt
    interval = None if regret.refuted or is_doubted else Interval(regret.estimate, regret.lower, regret.upper)
    add("regret", "Logged", interval, estimator=regret.method, confidence=1 - regret.delta, note=regret.basis)
    add("reward a round", "Logged", total / log.sizes.sum())
    for policy, values in (comparison.values if comparison else {}).items():
        support = {"effective_sample_size": values.effective_rows, "note": values.doubt}
        for estimator, value in values.by_estimator.items():
            add("reward a round", policy, value.value if is_doubted else value, estimator=estimator, **support)
    for name, arm in zip(names, findings.plain.to_dict("records"), strict=False):
        add("mean", name, arm["mean"], effective_sample_size=arm["rows"], note="" if comparison else "not causal")
    if comparison is None:
        return pd.DataFrame(rows, columns=COLUMNS)

    least = regret.lower_without_model
    add("least regret", "Logged", least, estimator="no model", lower=least, confidence=1 - regret.delta)
    method = comparison.table.attrs["method"] if comparison.table.attrs["method"] in METHODS else "mixed"
    for at, row in enumerate(comparison.table.to_dict("records")):
        shared = {
            "estimator": method,
            "effective_sample_size": comparison.effective_rows[at],
            "note": f"withheld: {', '.join(comparison.verdict.failed)}" if is_doubted else comparison.doubts[at],
        }
        if at < len(log.arms):
            add("value", names[at], Interval(row["value"], row["lower"], row["upper"]), **shared)
        pair = f"{names[at]} over {names[findings.baseline]}"
        add("lift", pair, Interval(row["lift"], row["lift_lower"], row["lift_upper"]), **shared)
        relative = Interval(row["relative_lift"], row["relative_lower"], row["relative_upper"])
        add("relative lift", pair, relative, **shared)
        add("p-value", pair, row["p_value"], **shared)
    for estimator, lifts in {BETTING: comparison.logger, LINEAR: findings.modelled_logger}.items():
        if lifts and not is_doubted:
            add("lift", "Logged over choosing at random", lifts.over_chance, estimator=estimator)
            add("lift", "Logged over the best single arm", lifts.over_best_arm, estimator=estimator)
    return pd.DataFrame(rows, columns=COLUMNS)


def _names(findings: Findings) -> list[str]:
    return findings.comparison.names if findings.comparison else [str(arm) for arm in findings.log.arms]


def _titles(findings: Findings, shown: list[int]) -> list[str]:
    """Where the figure cannot show the names whole, both it and the tables number them."""
    names = [printable(name) for name in _names(findings)]
    is_numbered = figure_labels(findings) != [names[at] for at in ranked(findings, SHOWN_ARMS)]
    titles = []
    for at in shown:
        number = f"No. {at + 1}: " if is_numbered else ""
        star = " *" if findings.comparison and findings.comparison.doubts[at] else ""
        titles.append(number + names[at] + star)
    return titles


def _size_columns(findings: Findings, shown: list[int]) -> dict[str, list[str]]:
    """How much of the log each arm has. A policy has only rows."""
    design = findings.log.design
    counts = {"Rows": findings.comparison.table["rows"] if findings.comparison else findings.plain["rows"]}
    if design.size_kind == "trials":
        counts["Trials"] = findings.plain["decisions"]
    if design.units:
        counts["Units"] = pd.Series(findings.models.sample.units_by_arm)
    return {
        heading: ["" if np.isnan(count) else f"{count:,.0f}" for count in column.reindex(shown)]
        for heading, column in counts.items()
    }


def _note(findings: Findings, comparison: Comparison, is_adjusted: bool) -> str:
    sentences = [f"In brackets are {LEVEL} intervals.", METHODS.get(comparison.table.attrs["method"], MIXED)]
    if comparison.estimator.anytime:
        sentences.append("They are widened, so that they hold however often you look.")
    if len(findings.log.arms) > 2:
        sentences.append("Each interval and p-value holds by itself, but a winner must allow for the number of arms.")
    reasons = {
        "the arms' probabilities": not comparison.estimator.assignment.is_fixed,
        "the split in each stratum": bool(findings.log.design.strata),
        "the features": not isinstance(findings.models.adjustment, Means),
    }
    if is_adjusted and any(reasons.values()):
        allowed_for = " and ".join(reason for reason, applies in reasons.items() if applies)
        sentences.append(f"The lifts come from the estimates, which allow for {allowed_for}.")
    if LEARNT in comparison.names:
        sentences.append(f"The learnt policy is valued on rows that it did not learn from, in {FOLDS} folds.")
    if findings.log.is_masked:
        sentences.append("Where an arm was not on offer, its estimate counts the reward that the log got there.")
    return " ".join(sentences)
