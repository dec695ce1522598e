"""Parse the command line's `KEY=VALUE` options."""

import ast
import csv
from collections.abc import Iterable
from typing import Any

from bandit_agents.poful import POFUL
from bandit_agents.presets import OWN_SETTINGS, PRESETS
from bandit_agents.settings import SETTING_NAMES
from bandit_common import checks

WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}
PIVOT_AND_SWITCH = ("inflation", "optimism", "mu")


def assignments(option: str, pairs: Iterable[str]) -> dict[str, Any]:
    values = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise ValueError(f"{option} takes KEY=VALUE, got {checks.brief(pair)}")
        try:
            values[key] = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError):
            values[key] = WORDS.get(text.lower(), text)
    return values


def table_choices(**options: str | None) -> dict[str, Any]:
    """The options about a table that were given, as the arguments that they stand for."""
    given: dict[str, Any] = {name: text for name, text in options.items() if text is not None}
    for name in given.keys() & {"features", "ignore", "missing"}:
        given[name] = [cell.strip() for cell in next(csv.reader([given[name]], skipinitialspace=True), [])]
    if header := given.get("header"):
        given["header"] = (
            int(header) if header.isdecimal() else checks.one_of("--header", header, ("yes", "no")) == "yes"
        )
    return given


def agent_entries(names: str, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each agent the settings that leave it what its name says: `inflation` must not turn Greedy into LinTS."""
    chosen = [checks.one_of("agent", name, PRESETS) for name in names.split(",")]
    checks.known_keys("--agent setting", settings, (*PIVOT_AND_SWITCH, *SETTING_NAMES))
    for key in settings:
        if not any(_takes(name, key) for name in chosen):
            takers = ", ".join(name for name in PRESETS if _takes(name, key))
            raise ValueError(f"--agent {key} applies to none of the chosen agents, only to: {takers}")
    return {name: {key: value for key, value in settings.items() if _takes(name, key)} for name in chosen}


def _takes(name: str, key: str) -> bool:
    preset = PRESETS[name]
    if key in ("inflation", "optimism"):
        return name == POFUL.kind or (key == "inflation" and preset.samples)
    return key in (*OWN_SETTINGS[preset.cls], *SETTING_NAMES)
