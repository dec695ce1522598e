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
from bandit_common.checks import brief
from bandit_tables.choices import stem

FOUND = "from the rewards"


def audit(
    file: Annotated[str, typer.Argument(help="A table with a row for each past decision, or a Vowpal Wabbit log.")],
    action: Annotated[str | None, typer.Option(metavar="COLUMN", help="What was done.")] = None,
    reward: Annotated[str | None, typer.Option(metavar="COLUMN", help="What it earned.")] = None,
    probability: Annotated[
        str | None,
        typer.Option(metavar="P", help="The action's chance: a column, 1/3, ad=0.9,holdout=0.1, or observed."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="ARM", help="What the lifts are against.", show_default="the first arm")
    ] = None,
    missing_reward: Annotated[str, typer.Option(metavar="error|zero|drop", help="What a missing reward is.")] = "error",
    reward_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The rewards that are possible.", show_default="those seen")
    ] = None,
    min_probability: Annotated[
        float | None, typer.Option(help="The least chance that any arm ever had, if the split was not fixed.")
    ] = None,
    allowed: Annotated[
        str | None,
        typer.Option(metavar="COLUMN|A,B", help="A column that lists the arms on offer, or one of flags each."),
    ] = None,
    arm_features: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a row for each arm: its id, then its features.")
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
    """Say which arm is best, whether features would do better, and what past decisions lost."""
    from bandit_agents.logs.columns import as_number
    from bandit_agents.logs.findings import examine
    from bandit_agents.logs.reading import read_log
    from bandit_agents.reports import findings as report
    from bandit_agents.reports.answers import answers, checks_of

    started = time.perf_counter()
    choices = table_choices(
        features=features, ignore=ignore, header=header, sheet=sheet, missing=missing, feature_map=feature_map
    )
    choices |= {"action": action, "reward": reward, "probability": probability}
    if arm_features is not None:
        choices["arm_features"] = str(arm_features.expanduser().absolute())
    if allowed is not None:
        choices["allowed"] = columns if len(columns := cells_of(allowed)) > 1 else allowed
    choices |= {"noise_std": noise_std, "theta_bound": theta_bound, "missing_reward": missing_reward}
    if reward_range is not None:
        choices["reward_range"] = ends = list(map(as_number, cells_of(reward_range)))
        if len(ends) != 2 or None in ends:
            raise ValueError(f"--reward-range takes LOW,HIGH, such as 0,2000, got {brief(reward_range)}")
    out = out or default_folder(
        f"{stem(Path(file))}-audit", [str(Path(file).absolute()), choices, baseline, min_probability]
    )
    report.check_folder(out)
    findings = examine(read_log(file, **choices), baseline, min_probability)

    for topic, text in answers(findings):
        say(f"{topic}: {text}")
        print()
    show_table(report.value_table(findings, report.SHOWN_ARMS))
    print()
    for topic, text in checks_of(findings):
        say(f"{topic}: {text}")
    say(findings.log.summary, "\n", style="dim")
    report.write_findings(out, findings, command_line())
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Report: {out / 'report.html'}")
