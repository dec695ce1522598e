"""Find a suite by its name, or by the path of a user's file. `suites/NAME.toml` define the built-in ones."""

import os
from functools import cache
from pathlib import Path

from bandit_agents.experiments.plan.suite_file import read_suite
from bandit_agents.experiments.plan.suite_parts import Suite
from bandit_common import checks

FIRST_SUITE, NEWEST_CORE, FRESH_SUITE = "core-v1", "core-v2", "fresh-v1"
SUITES = (FIRST_SUITE, NEWEST_CORE, "tables-v1", FRESH_SUITE, "published-v1")


def load_suite(suite: object) -> Suite:
    if isinstance(suite, os.PathLike) or (isinstance(suite, str) and suite.lower().endswith(".toml")):
        return read_suite(Path(suite).expanduser())
    try:
        name = checks.one_of("suite", suite, SUITES)
    except ValueError as error:
        raise ValueError(f"{error}; or the path of a .toml file") from None
    return _built_in(name)


@cache
def _built_in(name: str) -> Suite:
    return read_suite(Path(__file__).with_name("suites") / f"{name}.toml", is_built_in=True)
