"""`linbandit audit`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bandit_agents.cli.options import (
    Encoding,
    FeatureMap,
    Header,
    Ignore,
    Missing,
    Sheet,
    Text,
    cells_of,
    command_line,
    default_folder,
    table_choices,
)
from bandit_agents.cli.service import is_store
from bandit_agents.cli.terminal import say, show_table
from bandit_common.checks import brief
from bandit_tables.options import stem

if TYPE_CHECKING:
    from bandit_agents.logs.findings import Findings
    from bandit_agents.logs.log import Log

FOUND = "from the rewards"
NO_COLUMN = ("none", "false")


def audit(
    file: Annotated[
        str,
        typer.Argument(help="A table with a row for each past decision, a Vowpal Wabbit log, or a service's store."),
    ],
    action: Annotated[str | None, typer.Option(metavar="COLUMN", help="What was done.")] = None,
    reward: Annotated[str | None, typer.Option(metavar="COLUMN", help="What it earned.")] = None,
    probability: Annotated[
        str | None,
        typer.Option(metavar="P", help="The action's probability: a column, 1/3, ad=0.9,holdout=0.1, or observed."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="COLUMN|none", help="What was randomised, such as a user.", show_default="found"),
    ] = None,
    strata: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|none", help="The split was fixed only within each of these.", show_default="found"
        ),
    ] = None,
    trials: Annotated[
        str | None, typer.Option(metavar="COLUMN|none", help="The reward is a total over that many decisions.")
    ] = None,
    count: Annotated[
        str | None, typer.Option(metavar="COLUMN|none", help="The row stands for that many equal rows.")
    ] = None,
    cumulative: Annotated[bool | None, typer.Option(help="Whether rewards and trials are running totals.")] = None,
    per: Annotated[str | None, typer.Option(metavar="unit|row", help="With unit, a unit's rewards are summed.")] = None,
    success: Annotated[str | None, typer.Option(metavar="A,B", help="The reward's words that count as 1.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=A,B", help="Keep just these rows. A range is FIRST..LAST.")
    ] = None,
    lower_is_better: Annotated[bool, typer.Option("--lower-is-better", help="The lowest reward wins.")] = False,
    anytime: Annotated[bool, typer.Option("--anytime", help="Intervals that hold however often you look.")] = False,
    arms: Annotated[str | None, typer.Option(metavar="A,B", help="Keep just these arms' rows.")] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="ARM", help="What the lifts are against.", show_default="the first arm")
    ] = None,
    missing_reward: Annotated[str, typer.Option(metavar="error|zero|drop", help="What a missing reward is.")] = "error",
    reward_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The rewards that are possible.", show_default="those seen")
    ] = None,
    min_probability: Annotated[
        float | None, typer.Option(help="The least probability that any arm had, if the split was not fixed.")
    ] = None,
    allowed: Annotated[
        str | None,
        typer.Option(metavar="COLUMN|A,B", help="A column that lists the arms on offer, or one of flags each."),
    ] = None,
    arm_features: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a row for each arm: its id, then its features.")
    ] = None,
    features: Annotated[
        str | None, typer.Option(metavar="A,B", help="The columns that were known before the action.")
    ] = None,
    ignore: Ignore = None,
    header: Header = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    missing: Missing = None,
    text: Text = None,
    feature_map: FeatureMap = None,
    vowpal_format: Annotated[
        str | None, typer.Option(metavar="cb|eval|cb_adf", help="Which of Vowpal Wabbit's texts it is, if unclear.")
    ] = None,
    noise_std: Annotated[float | None, typer.Option(help="R, a limit on the noise.", show_default=FOUND)] = None,
    theta_bound: Annotated[
        float | None, typer.Option(help="S, a limit on the length of the linear model's weights.", show_default=FOUND)
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Of a store, the decisions from then on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Of a store, the decisions before then.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here.", show_default="under results/")] = None,
) -> None:
    """Say which arm is best, for whom, and what past decisions lost."""
    from bandit_agents.logs.findings import examine
    from bandit_agents.logs.read.columns import as_number
    from bandit_agents.logs.read.reading import read_log
    from bandit_agents.reports.audit import page

    started = time.perf_counter()
    choices = table_choices(
        features=features,
        ignore=ignore,
        header=header,
        sheet=sheet,
        encoding=encoding,
        missing=missing,
        text=text,
        feature_map=feature_map,
    )
    choices |= {"action": action, "reward": reward, "probability": probability}
    for role, column in {"unit": unit, "strata": strata, "trials": trials, "count": count}.items():
        if column is not None:
            choices[role] = False if column.lower() in NO_COLUMN else column
    choices |= {"cumulative": cumulative, "per": per, "success": success and cells_of(success)}
    if lower_is_better:
        choices["lower_is_better"] = True
    if where:
        choices["where"] = _conditions(where)
    if arms is not None:
        choices["arms"] = cells_of(arms)
    if arm_features is not None:
        choices["arm_features"] = str(arm_features.expanduser().absolute())
    if allowed is not None:
        columns = cells_of(allowed)
        choices["allowed"] = columns if len(columns) > 1 else allowed
    choices |= {"noise_std": noise_std, "theta_bound": theta_bound}
    choices |= {"missing_reward": missing_reward, "vowpal_format": vowpal_format}
    if reward_range is not None:
        choices["reward_range"] = ends = list(map(as_number, cells_of(reward_range)))
        if len(ends) != 2 or None in ends:
            raise ValueError(f"--reward-range takes LOW,HIGH, such as 0,2000, got {brief(reward_range)}")
    if is_store(file):
        log, name = _log_of_store(file, choices, since, until)
        out = out or default_folder("service-audit", [name, baseline, min_probability, unit, since, until, anytime])
        page.check_folder(out)
        command = command_line({file: name})
    else:
        if since or until:
            raise ValueError("--since and --until are for a service's store. Cut a table to its period first")
        command = command_line()
        settings = [str(Path(file).absolute()), choices, baseline, min_probability, anytime]
        out = out or default_folder(f"{stem(Path(file))}-audit", settings)
        page.check_folder(out)
        log = read_log(file, **choices)
    findings = examine(log, baseline, min_probability, anytime)
    _show(findings)
    page.write_findings(out, findings, command)
    say(f"Done in {time.perf_counter() - started:.1f} s.", "\n")
    say(f"Report: {out / 'report.html'}")


def _conditions(texts: list[str]) -> dict[str, Any]:
    conditions: dict[str, Any] = {}
    for text in texts:
        column, is_pair, values = text.partition("=")
        if not is_pair or column in conditions:
            raise ValueError(f"--where takes COLUMN=VALUE, such as period=post, once for a column. Got {brief(text)}")
        conditions[column] = values if ".." in values else cells_of(values)
    return conditions


def _log_of_store(store: str, choices: dict[str, Any], since: str | None, until: str | None) -> tuple["Log", str]:
    """The log, and a name for the store that has no password in it."""
    from bandit_agents.service.store.service import Service

    as_it_is = [("missing_reward", "error"), ("strata", False), ("trials", False), ("count", False)]
    given = [name for name, value in choices.items() if value is not None and (name, value) not in as_it_is]
    if refused := [name for name in given if name != "unit"]:
        raise ValueError(
            f"a service's store says what its decisions are, so leave out --{refused[0].replace('_', '-')}"
        )
    service = Service(store)
    return service.log(since, until, unit=choices.get("unit") or None), service.name


def _show(findings: "Findings") -> None:
    from bandit_agents.reports.audit.answers import first_answers, further_answers
    from bandit_agents.reports.audit.checks import checks_of
    from bandit_agents.reports.audit.tables import SHOWN_ARMS, lift_table

    for topic, text in first_answers(findings):
        say(f"{topic}: {text}")
        print()
    show_table(lift_table(findings, SHOWN_ARMS))
    for topic, text in further_answers(findings):
        say(f"{topic}: {text}", "\n")
    print()
    for topic, text in checks_of(findings):
        say(f"{topic}: {text}")
    say(findings.log.summary, "\n", style="dim")
