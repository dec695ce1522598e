"""The files of an audit: `report.html`, its figure, and `summary.csv`."""

from pathlib import Path

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.logs.findings import Findings
from bandit_agents.reports.audit import tables
from bandit_agents.reports.audit.answers import first_answers, further_answers
from bandit_agents.reports.audit.checks import checks_of
from bandit_agents.reports.audit.plot import plot
from bandit_agents.reports.output import embedded, write_csv, write_page
from bandit_common import folders

FIGURE = "audit.png"


def check_folder(folder: Path) -> None:
    """An earlier audit may be replaced, and nothing else."""

    def holds_an_audit() -> bool:
        summary = folder / "summary.csv"
        return summary.is_file() and summary.read_bytes().startswith(",".join(tables.COLUMNS).encode())

    folders.check_folder(folder, holds_an_audit)


def write_findings(folder: Path, findings: Findings, command: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "summary.csv", tables.summary(findings), text_columns=("policy", "note"))
    comparison = findings.comparison
    has_more_arms = len(findings.log.arms) > tables.SHOWN_ARMS
    write_page(
        folder / "report.html",
        "audit/page.html",
        command=command,
        first_answers=first_answers(findings),
        lifts=tables.lift_table(findings, tables.SHOWN_ARMS),
        png=embedded(plot(findings), folder / FIGURE),
        further_answers=further_answers(findings),
        all_lifts=tables.lift_table(findings) if has_more_arms else None,
        values=tables.value_table(findings, comparison) if comparison else None,
        checks=checks_of(findings),
        data=findings.log.summary,
        versions=versions(),
    )
