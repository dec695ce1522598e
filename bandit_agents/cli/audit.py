"""`linbandit audit`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from bandit_agents.cli.options import (
    FeatureMap,
    Features,
    Header,
    Ignore,
    Missing,
    Sheet,
    cells_of,
    command_line,
    default_folder,
    table_choices,
)
from bandit_agents.cli.terminal import say, show_table
from bandit_tables.choices import stem

FOUND = "from the rewards"


def audit(
    file: Annotated[str, typer.Argument(help="A table with a row for each past decision.")],
    action: Annotated[str, typer.Option(metavar="COLUMN", help="What was done.")],
    reward: Annotated[str, typer.Option(metavar="COLUMN", help="What it earned.")],
    probability: Annotated[
        str | None, typer.Option(metavar="COLUMN_OR_NUMBER", help="The chance that the action had, such as 1/3.")
    ] = None,
    allowed: Annotated[
        str | None,
        typer.Option(metavar="COLUMN|A,B", help="A column that lists the arms on offer, or one of flags each."),
    ] = None,
    features: Features = None,
    ignore: Ignore = None,
    header: Header = None,
    sheet: Sheet = None,
    missing: Missing = None,
    feature_map: FeatureMap = None,
    noise_std: Annotated[float | None, typer.Option(help="R.", show_default=FOUND)] = None,
    theta_bound: Annotated[float | None, typer.Option(help="S.", show_default=FOUND)] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here.", show_default="under results/")] = None,
) -> None:
    """Bound the regret of past decisions, and value other policies."""
    from bandit_agents.logs.findings import examine
    from bandit_agents.logs.reading import read_log
    from bandit_agents.reports import findings as report

    started = time.perf_counter()
    choices = table_choices(
        features=features, ignore=ignore, header=header, sheet=sheet, missing=missing, feature_map=feature_map
    )
    choices |= {"action": action, "reward": reward, "probability": probability}
    if allowed is not None:
        choices["allowed"] = columns if len(columns := cells_of(allowed)) > 1 else allowed
    choices |= {"noise_std": noise_std, "theta_bound": theta_bound}
    out = out or default_folder(f"{stem(Path(file))}-audit", [str(Path(file).absolute()), choices])
    report.check_folder(out)
    findings = examine(read_log(file, **choices))

    say(findings.log.summary, style="dim")
    for topic, text in report.statements(findings):
        say(f"{topic}: {text}", "\n")
    print()
    show_table(report.value_table(findings, report.SHOWN_POLICIES))
    report.write_findings(out, findings, command_line())
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Report: {out / 'report.html'}")
