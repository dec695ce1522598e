"""Check what a `Service` is given."""

import math
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store.revisions import StoreSettings
from bandit_common import checks
from bandit_common.arrays import as_pandas

LONGEST_SECONDS = 100 * 365 * 86400
LATEST_SECONDS = 1e11  # Since 1970. A larger number must be in milliseconds.


class Period(NamedTuple):
    """In seconds since 1970. It includes its start, and not its end."""

    since: float = -math.inf
    until: float = math.inf


def check_bandit(bandit: Any) -> None:
    if not isinstance(bandit, Bandit):  # It may be the store's address, so it is not shown.
        raise ValueError(
            f"bandit must be a Bandit, got a {type(bandit).__name__}. The store comes first, and load opens a saved one"
        )


def settings(given: dict[str, Any], bandit: Bandit | None) -> dict[str, Any]:
    checks.known_keys("setting", given, StoreSettings._fields)
    checked = dict(given)
    if given.get("wait") is not None:
        checked["wait"] = seconds("wait", given["wait"])
    if "holdout" in given:
        checked["holdout"] = checks.number("holdout", given["holdout"], high=1)
    if given.get("default_reward") is not None:
        checked["default_reward"] = reward("default_reward", given["default_reward"], bandit)
    return checked


def ids(given: Any) -> Iterable[Any]:
    """One id or many. A table would give its headings, so it must have just the one column."""
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame):
        if given.shape[1] != 1:
            raise ValueError(f"ids must be one column, and this table has {given.shape[1]}. Pass the one with the ids")
        return given.iloc[:, 0]
    if isinstance(given, Mapping):
        raise ValueError("ids must be a list, and not a dict. Pass its keys or its values")
    return given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def reward(name: str, value: object, bandit: Bandit | None) -> float:
    number = checks.finite(name, value, ())
    if bandit is not None:
        bandit.player.check(number.reshape(1))
    return float(number)


def seconds(name: str, span: Any) -> float:
    count = span.total_seconds() if isinstance(span, timedelta) else span
    return checks.number(f"{name}, in seconds,", count, high=LONGEST_SECONDS)


def period(since: Any, until: Any, now: float) -> Period:
    ends = {"since": since, "until": until}
    found = Period(**{name: _moment(name, value, now) for name, value in ends.items() if value is not None})
    if found.since >= found.until:
        raise ValueError(f"since must be before until, got {checks.brief(since)} and {checks.brief(until)}")
    return found


def check_settings(given: dict[str, Any], stored: StoreSettings, store: str) -> None:
    """Nothing that was passed to a store that exists may be ignored in silence."""
    for name, value in given.items():
        own_value = getattr(stored, name)
        if value != own_value:
            raise ValueError(
                f"{store} has {name}={own_value}, and not {value}. To change that for all workers, call "
                f"Service(store).configure({name}={value})"
            )


def _moment(name: str, value: Any, now: float) -> float:
    if isinstance(value, timedelta):
        return now - seconds(name, value)
    if isinstance(value, Real):
        return checks.number(f"{name}, in seconds since 1970,", value, high=LATEST_SECONDS)
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(moment, pd.Timestamp | np.datetime64):  # They would take a time with no zone for UTC.
            moment = pd.Timestamp(moment).to_pydatetime(warn=False)
        if type(moment) is date:
            moment = datetime.combine(moment, time())
        return moment.timestamp()
    except (ValueError, AttributeError, OverflowError):
        raise ValueError(
            f"{name} must be a datetime, a date, text such as 2026-03-01T12:00, seconds since 1970, or a timedelta "
            f"before now, got {checks.brief(value)}"
        ) from None
