"""A log's findings as people read them: in the terminal, in `summary.csv` and in `report.html`."""

import textwrap
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.results.folder import OTHER_FOLDER
from bandit_agents.logs.estimators import ESTIMATORS, FOLDS, VALUE_DELTA, Value
from bandit_agents.logs.findings import LEARNT, Findings
from bandit_agents.reports.output import embedded, write_csv, write_page
from bandit_agents.reports.text import DisplayTable
from bandit_common.checks import listing
from bandit_common.digits import decimals_for
from bandit_common.quoting import printable

COLUMNS = ["measure", "policy", "estimator", "value", "lower", "upper", "confidence", "effective_sample_size", "note"]
SHOWN_POLICIES = 16  # In the terminal and the figure. The files have all.
FIGURE = "audit.png"
BLUE, GREEN, GREY = "#0072B2", "#009E73", "#777777"


class Statement(NamedTuple):
    topic: str
    text: str


def statements(findings: Findings) -> list[Statement]:
    log, regret = findings.log, findings.regret
    earned, digits = log.rewards.sum(), _decimals(findings)
    lower, upper = (f"{end / len(log):,.{digits}f}" for end in (regret.lower, regret.upper))
    features = (
        f"{listing(log.features, most=50)}. Each must have been known before the action. One that was not, such as "
        "another outcome, makes the regret and the learnt policy wrong: leave it out with --features or --ignore."
    )
    lost = f"Against each row's best arm, {regret.claim}. That is {lower} to {upper} a round. {regret.basis}"
    if regret.upper >= log.widest_regret:
        lost += " The upper end says nothing: the log is too short for so many arms and features."
    total = f"{earned:,.{0 if earned.is_integer() else digits}f}"
    return [
        Statement("Features", features if log.features else "None, so the best policy is a single arm."),
        Statement("Earned", f"{total}, which is {earned / len(log):,.{digits}f} a round."),
        Statement("Regret", lost),
    ]


def value_table(findings: Findings, most: int | None = None) -> DisplayTable:
    if not findings.values:
        return DisplayTable([], [], ["To see what other policies would have earned, pass --probability."])
    shown, digits = _ranked(findings, most), _decimals(findings)
    rows = []
    for policy, value in shown.items():
        (ips, _, _), _, (robust, lower, upper) = ([f"{number:,.{digits}f}" for number in row] for row in value.rows)
        effective = f"{value.effective_rounds:,.0f}{' *' * bool(value.doubt)}"
        rows.append([printable(policy), robust, f"{lower} to {upper}", ips, effective])
    notes = [
        "The reward a round is the doubly robust estimate, and IPS uses the weights alone. Each interval holds by "
        "itself, so the best of many looks better than it is. The learnt policy is valued on rows that it did not "
        f"learn from, in {FOLDS} folds."
    ]
    if doubted := [policy for policy, value in shown.items() if value.doubt]:
        notes.append(f"* The log says little here. For {printable(doubted[0])}, {shown[doubted[0]].doubt}.")
    if hidden := len(findings.values) - len(shown):
        notes.append(f"summary.csv and the report's table have the other {hidden:,} arms.")
    return DisplayTable(
        ["Policy", "Reward a round", f"{1 - VALUE_DELTA:.0%} interval", "IPS", "Effective rows"], rows, notes
    )


def check_folder(folder: Path) -> None:
    """An earlier audit may be replaced, and nothing else."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for results")
    if any((folder / name).exists() for name in ("summary.csv", "report.html", FIGURE)):
        summary = folder / "summary.csv"
        if not (summary.is_file() and summary.read_bytes().startswith(",".join(COLUMNS).encode())):
            raise ValueError(f"{folder} holds files that would be overwritten, and are no audit's. {OTHER_FOLDER}")


def write_findings(folder: Path, findings: Findings, command: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "summary.csv", _summary(findings), text_columns=("policy",))
    write_page(
        folder / "report.html",
        "findings.html",
        command=command,
        data=findings.log.summary,
        statements=statements(findings),
        table=value_table(findings),
        png=embedded(_plot(findings), folder / FIGURE),
        versions=versions(),
    )


def _ranked(findings: Findings, most: int | None) -> dict[str, Value]:
    """The learnt policy, then the arms by the lower end of their interval, which a lucky few rows cannot raise."""
    order = sorted(
        findings.values.items(), key=lambda item: (item[0] != LEARNT, -item[1].rows[-1][1], -item[1].rows[-1][0])
    )
    return dict(order[:most])


def _decimals(findings: Findings) -> int:
    return decimals_for(abs(findings.log.rewards).max(), 5)


def _summary(findings: Findings) -> pd.DataFrame:
    log, regret = findings.log, findings.regret
    ends = regret.estimate, regret.lower, regret.upper
    rows: list[tuple[object, ...]] = [
        ("rounds", "Logged", "", len(log)),
        ("reward", "Logged", "", log.rewards.sum()),
        ("regret", "Logged", regret.method, *ends, 1 - regret.delta, None, regret.basis),
        ("reward a round", "Logged", "", log.rewards.mean()),
    ]
    rows += [
        ("reward a round", policy, estimator, *row, 1 - VALUE_DELTA, value.effective_rounds, value.doubt)
        for policy, value in findings.values.items()
        for estimator, row in zip(ESTIMATORS, value.rows, strict=True)
    ]
    return pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows], columns=COLUMNS)


def _plot(findings: Findings) -> Figure:
    """Every finding on one scale. The best policy would have earned what the log did, plus its regret."""
    log, regret = findings.log, findings.regret
    earned = log.rewards.mean()
    best = [earned + part / len(log) for part in (regret.estimate, regret.lower, regret.upper)]
    caveat = ", void" if regret.refuted else ""
    bars = [(f"Best arm in each row ({1 - regret.delta:.1%}{caveat})", best, GREY if regret.refuted else GREEN)]
    bars += [(policy, list(value.rows[-1]), BLUE) for policy, value in _ranked(findings, SHOWN_POLICIES).items()]
    figure = Figure(figsize=(7.5, 1.4 + 0.36 * len(bars)), layout="constrained")
    axes = figure.subplots()
    for place, (_, (value, lower, upper), colour) in enumerate(bars):
        axes.plot([lower, upper], [place, place], color=colour, linewidth=2.5, solid_capstyle="butt")
        axes.plot(value, place, "o", color=colour)
    line = axes.axvline(earned, color="#000000", linestyle="--", linewidth=1)
    labels = [textwrap.fill(printable(label)[:70], 36) for label, _, _ in bars]
    axes.set_yticks(range(len(bars)), labels, parse_math=False, fontsize=9)
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.set_xlabel(f"Reward a round, with {1 - VALUE_DELTA:.0%} intervals" if findings.values else "Reward a round")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.6g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    figure.legend([line], ["What the log earned"], loc="outside upper right", frameon=False)
    return figure
