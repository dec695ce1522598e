"""The files of an audit: `report.html`, its figure, and `summary.csv`."""

from pathlib import Path

from bandit_agents.experiments.plan.versions import versions
from bandit_agents.experiments.results.folder import OTHER_FOLDER
from bandit_agents.logs.findings import Findings
from bandit_agents.reports.audit import tables
from bandit_agents.reports.audit.answers import first_answers, further_answers
from bandit_agents.reports.audit.checks import checks_of
from bandit_agents.reports.audit.plot import plot
from bandit_agents.reports.output import embedded, write_csv, write_page

FIGURE = "audit.png"


def check_folder(folder: Path) -> None:
    """An earlier audit may be replaced, and nothing else."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for results")
    if any((folder / name).exists() for name in ("summary.csv", "report.html", FIGURE)):
        summary = folder / "summary.csv"
        if not (summary.is_file() and summary.read_bytes().startswith(",".join(tables.COLUMNS).encode())):
            raise ValueError(f"{folder} holds files that would be overwritten, and are no audit's. {OTHER_FOLDER}")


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
