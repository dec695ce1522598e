"""Find a suite by its name, or by the path of a user's file. `suites/NAME.toml` define the built-in ones."""

import os
from functools import cache
from pathlib import Path

from bandit_agents.experiments.plan.suite_file import read_suite
from bandit_agents.experiments.plan.suite_parts import Suite
from bandit_common import checks

SUITES = ("fresh-v1", "core-v2", "tables-v1", "published-v1")
NEWEST = {name.rpartition("-v")[0]: name for name in SUITES}  # A name with no version means the newest.


def load_suite(suite: object) -> Suite:
    if isinstance(suite, os.PathLike) or (isinstance(suite, str) and suite.lower().endswith(".toml")):
        return read_suite(Path(suite).expanduser())
    if str(suite).strip().lower() == "core-v1":
        raise ValueError("core-v1 has been withdrawn, since it could be gamed. Use core-v2, or fresh")
    try:
        name = checks.one_of("suite", suite, [*NEWEST, *SUITES])
    except ValueError as error:
        raise ValueError(f"{error}; or the path of a .toml file") from None
    return _built_in(NEWEST.get(name, name))


@cache
def _built_in(name: str) -> Suite:
    return read_suite(Path(__file__).with_name("suites") / f"{name}.toml", is_built_in=True)
