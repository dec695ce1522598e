"""A log's findings as a table and a figure, in `summary.csv` and in `report.html`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.results.folder import OTHER_FOLDER
from bandit_agents.logs.estimators import ESTIMATORS, VALUE_DELTA
from bandit_agents.logs.findings import LEARNT, Findings
from bandit_agents.logs.lifts import BETTING, NORMAL
from bandit_agents.logs.reward_models import FOLDS, Means
from bandit_agents.reports.answers import Style, answers, checks_of
from bandit_agents.reports.labels import labels
from bandit_agents.reports.output import embedded, write_csv, write_page
from bandit_agents.reports.text import DisplayTable
from bandit_common.quoting import printable

COLUMNS = ["measure", "policy", "estimator", "value", "lower", "upper", "confidence", "effective_sample_size", "note"]
SHOWN_ARMS = 12  # In the terminal and the figure. The files have all.
FIGURE = "audit.png"
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
LEVEL = f"{1 - VALUE_DELTA:.0%}"
METHODS = {
    NORMAL: "The intervals are an A/B test's",
    BETTING: "The intervals come from betting, which holds for few rows, rare rewards and changing probabilities",
}
MIXED = "The intervals are an A/B test's, but come from betting for arms with few rows or rare rewards"


def value_table(findings: Findings, most: int | None = None) -> DisplayTable:
    style, table, shown, names = Style(findings), findings.table, _ranked(findings, most), _names(findings)
    is_numbered = _labels(findings) != [printable(names[at]) for at in _ranked(findings, SHOWN_ARMS)]
    titles = [f"No. {at + 1}: " * is_numbered + printable(names[at]) for at in shown]
    hidden = [f"summary.csv and the report have the other {len(names) - len(shown):,} arms."] * (
        len(names) > len(shown)
    )
    if table is None:
        counts, means = np.bincount(findings.log.actions, minlength=len(names)), Means(findings.log).means
        rows = [
            [title, f"{counts[at]:,}", style.value(means[at] if counts[at] else np.nan)]
            for title, at in zip(titles, shown, strict=True)
        ]
        return DisplayTable(["Arm", "Rows", "Mean, not causal"], rows, hidden)
    rows = []
    for title, at in zip(titles, shown, strict=True):
        count, value, lower, upper, *lift = table.iloc[at].tolist()
        ends = "baseline" if at == findings.baseline else " to ".join(style.number(end, "+") for end in lift[1:])
        own = f"{style.number(lower)} to {style.number(upper)}", style.number(lift[0], "+") * (at != findings.baseline)
        rows.append([title + " *" * bool(findings.doubts[at]), f"{count:,.0f}", style.value(value), *own, ends])
    adjusted = "" if isinstance(findings.study.adjustment, Means) else ". The estimates are adjusted for the features"
    note = f"{METHODS.get(table.attrs['method'], MIXED)}{adjusted}."
    note += " Each interval holds by itself, while the words above allow for the number of arms."
    note += f" The learnt policy is valued on rows that it did not learn from, in {FOLDS} folds." * (
        findings.gain is not None
    )
    note += " An arm is played where it was on offer, and other rows stay as logged." * findings.log.is_masked
    headings = ["Arm", "Rows", "Reward", f"{LEVEL} interval", "Lift", f"{LEVEL} interval"]
    return DisplayTable(headings, rows, [note, *hidden])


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
    write_csv(folder / "summary.csv", _summary(findings), text_columns=("policy", "note"))
    write_page(
        folder / "report.html",
        "findings.html",
        command=command,
        data=findings.log.summary,
        answers=answers(findings),
        checks=checks_of(findings),
        table=value_table(findings),
        png=embedded(plot(findings), folder / FIGURE),
        versions=versions(),
    )


def plot(findings: Findings) -> Figure:
    """The lifts around a line at zero. Without probabilities there are none, and it shows the arms' means."""
    style, table, shown = Style(findings), findings.table, _ranked(findings, SHOWN_ARMS)
    figure = Figure(figsize=(7.5, 1.0 + 0.36 * len(shown)), layout="constrained")
    axes, names = figure.subplots(), _labels(findings)
    if table is None:
        axes.plot(Means(findings.log).means[shown], range(len(shown)), "o", color=GREY, clip_on=False)
        axes.update_datalim([(0, 0)])
        label = f"Mean reward{', in %' * style.is_rate}. The differences are not causal."
    else:
        for place, (lift, lower, upper) in enumerate(table.iloc[shown, -3:].to_numpy()):
            colour = BLUE if lower > 0 else ORANGE if upper < 0 else GREY
            axes.plot([lower, upper], [place, place], color=colour, linewidth=2.5, solid_capstyle="butt")
            axes.plot(lift, place, "o", color=colour)
        axes.axvline(0, color="#000000", linewidth=1, zorder=1)
        names[shown.index(findings.baseline)] += " (baseline)"
        label = f"Lift over the baseline, {'in points' if style.is_rate else 'a row'}, with {LEVEL} intervals"
    axes.set_yticks(range(len(shown)), names, parse_math=False, fontsize=9)
    axes.set(xlabel=label, ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{round(style.factor * x, 12):z,.6g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure


def _names(findings: Findings) -> list[str]:
    return [*map(str, findings.log.arms), *[LEARNT] * (findings.gain is not None)]


def _labels(findings: Findings) -> list[str]:
    shown, names = _ranked(findings, SHOWN_ARMS), _names(findings)
    return labels([names[at] for at in shown], [at + 1 for at in shown])


def _ranked(findings: Findings, most: int | None) -> list[int]:
    """The arms, best first, and then the learnt policy. Among many, those whose interval starts highest are shown."""
    log, table, count = findings.log, findings.table, len(findings.log.arms)
    if table is None or findings.verdict is None:
        values, merits, always = Means(log).means, np.bincount(log.actions, minlength=count), []
    else:
        values, merits = table["value"].fillna(-np.inf).to_numpy(), table["lower"].to_numpy()[:count]
        always = [findings.baseline, findings.verdict.leader, findings.verdict.runner_up]
    chosen = list(dict.fromkeys([*always, *np.argsort(-merits, kind="stable").tolist()]))[:most]
    return [*sorted(chosen, key=lambda at: -values[at]), *[count] * (findings.gain is not None)]


def _summary(findings: Findings) -> pd.DataFrame:
    log, regret, table, names = findings.log, findings.regret, findings.table, _names(findings)
    ends = (None,) * 3 if regret.refuted else (regret.estimate, regret.lower, regret.upper)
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
    counts, means = np.bincount(log.actions, minlength=len(log.arms)), Means(log).means
    for name, count, mean in zip(names, counts, means, strict=False):
        rows.append(("mean", name, "", mean if count else None, *[None] * 3, count, "not causal" * (table is None)))
    if table is not None:
        least, method = regret.lower_without_model, METHODS.keys() & {table.attrs["method"]} or {"mixed"}
        rows.append(("least regret", "Logged", "no model", least, least, None, 1 - regret.delta))
        for at, (_, *row) in enumerate(table.to_numpy().tolist()):
            rest = 1 - VALUE_DELTA, findings.effective_rows[at], findings.doubts[at]
            rows += [("value", names[at], *method, *row[:3], *rest)] * (at < len(log.arms))
            rows.append(("lift", f"{names[at]} over {names[findings.baseline]}", *method, *row[3:], *rest))
    frame = pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows], columns=COLUMNS)
    return frame.fillna({"note": ""})
