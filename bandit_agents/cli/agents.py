"""Agents as the command line names them."""

import inspect
import re
from pathlib import Path
from typing import Any

from bandit_agents.agent.settings import SETTING_NAMES
from bandit_agents.cli.options import cells_of
from bandit_agents.experiments.plan.entries import entries_of, own_label
from bandit_agents.experiments.plan.imported import loaded
from bandit_agents.policies.presets import PRESETS
from bandit_common import checks


def labelled(words: list[str]) -> dict[str, str]:
    """Each word is an agent, or `LABEL=AGENT`. A label may hold `=` itself, and so may the path of a file."""
    agents: dict[str, str] = {}
    for word in words:
        cuts = [0, *(found.end() for found in re.finditer("=", word))]
        before_files = [cut for cut in cuts if Path(word[cut:].rpartition(":")[0]).expanduser().is_file()]
        cut = before_files[0] if before_files else cuts[-1]
        label = word[: cut - 1] if cut else own_label(word)
        if label in agents:
            raise ValueError(f"{checks.brief(label)} is listed twice. Give each a label of its own, as in Mine=LinUCB")
        agents[label] = word[cut:]
    return agents


def agent_entries(names: str, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each agent the settings that leave it what its name says: `inflation` must not turn Greedy into LinTS."""
    words = [word if re.search("[=:]", word) else own_label(word) for word in cells_of(names) or [""]]
    chosen = labelled(list(dict.fromkeys(words)))
    taken = {label: _settings_of(name) for label, name in chosen.items()}
    known = dict.fromkeys(key for keys in (*map(_settings_of, PRESETS), *taken.values()) for key in keys)
    checks.known_keys("--agent setting", settings, known)
    for key in settings:
        if not any(key in keys for keys in taken.values()):
            takers = ", ".join(name for name in PRESETS if key in _settings_of(name))
            raise ValueError(f"--agent {key} applies to none of the chosen agents, only to: {takers}")
    return {
        label: {"name": name, **{key: value for key, value in settings.items() if key in taken[label]}}
        for label, name in chosen.items()
    }


def _settings_of(name: str) -> list[str]:
    (entry,) = entries_of([name]).values()
    shared = [*SETTING_NAMES, "reg_times"]
    if isinstance(entry.source, str):
        preset = PRESETS[entry.source]
        fixed = () if entry.source == "POFUL" else ("optimism",) if preset.samples else ("optimism", "inflation")
        own = [key for key in preset.own_settings if key not in fixed]
        return own + shared + ["alpha_over_r"] * (entry.source == "LinUCB")
    thing = loaded(entry.source)
    if not entry.is_factory:
        return [*thing.__dataclass_fields__, *shared]
    try:
        return [key for key in inspect.signature(thing).parameters if key not in ("env", "seed")]
    except (TypeError, ValueError):  # It is an agent to copy, or compiled code.
        return []
