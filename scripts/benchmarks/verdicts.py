"""Exports of equal arms, in shapes that are combined at random, and how often the audit names a winner."""

import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import stats

from bandit_agents import compare, read_log
from benchmarks.measuring import Table

DAYS = 20
ROLES: dict[str, Any] = {"action": "arm", "reward": "reward", "probability": "observed"}
SHAPES = "users", "shops", "visits", "ramp", "strata", "missing", "before", "noisy days", "totals", "running"


class MadeExport(NamedTuple):
    """The arms are equal for each user. With the shape "before", they are not so until the test begins."""

    frame: pd.DataFrame
    shapes: list[str]
    roles: dict[str, Any]  # What `read_log` cannot do without.
    remedies: dict[str, dict[str, Any]]  # By check, the option that its doubt names.


def made_export(seed: int) -> MadeExport:
    rng = np.random.default_rng([seed, 37])
    shapes = [shape for shape in SHAPES if rng.random() < 0.25]
    if "totals" in shapes:  # They have no room for units, or for an empty cell.
        shapes = [shape for shape in shapes if shape not in ("users", "shops", "visits", "missing")]
    else:
        shapes = [shape for shape in shapes if shape != "running"]
    if {"users", "shops", "visits"} & set(shapes):  # There is one option for the unit.
        shapes = [shape for shape in shapes if shape != "noisy days"]
    if "shops" in shapes:  # A shop keeps its arm, whatever its visitors.
        shapes = [shape for shape in shapes if shape not in ("ramp", "strata")]
    frame = _rows(rng, shapes)
    roles = dict(ROLES)
    if "missing" in shapes:  # B's failures are often not written down.
        is_lost = (frame["arm"] == "B") & (frame["reward"] == 0) & (rng.random(len(frame)) < rng.uniform(0.05, 0.4))
        frame["reward"] = frame["reward"].mask(is_lost)
        roles["missing_reward"] = "drop"
    if "totals" in shapes:
        keys = ["arm", *["device"] * ("strata" in shapes), "date"]
        frame = frame.groupby(keys, as_index=False).agg(seen=("reward", "size"), reward=("reward", "sum"))
        if "running" in shapes:
            frame[["seen", "reward"]] = frame.groupby(keys[:-1])[["seen", "reward"]].cumsum()
        roles["trials"] = "seen"
    remedies: dict[str, dict[str, Any]] = {
        "split": {"strata": "device"},
        "unit": {"unit": "date"},
        "rows_per_unit": {"per": "unit"},
        "totals": {"cumulative": True},
        "steady": {"where": {"date": "2025-03-09.."}},
    }
    return MadeExport(frame.sample(frac=1, random_state=rng), shapes, roles, remedies)


def _rows(rng: np.random.Generator, shapes: list[str]) -> pd.DataFrame:
    users = int(rng.integers(1500, 5000)) * (4 if "totals" in shapes else 1)
    day, is_desktop = rng.integers(DAYS, size=users), rng.random(users) < 0.5
    rate = rng.uniform(0.08, 0.2) * np.where(is_desktop, 1.4, 0.6) * np.where(day < DAYS / 2, 0.8, 1.2)
    odds = np.ones(users)
    if "ramp" in shapes:
        odds *= np.where(day < DAYS / 2, rng.uniform(0.1, 0.5), 1)
    if "strata" in shapes:
        odds *= np.where(is_desktop, rng.uniform(1.3, 3), 1)
    is_b = rng.random(users) < odds / (1 + odds)
    shop = rng.integers(shops := rng.integers(12, 80), size=users)
    if "shops" in shapes:
        is_b = (rng.permutation(shops) % 2 == 1)[shop]
        rate *= rng.uniform(0.6, 1.4, shops)[shop]
    if "noisy days" in shapes:
        rate *= rng.uniform(0.5, 1.5, (DAYS, 2))[day, 1 * is_b]
    if "before" in shapes:  # Until the test began, B's rows were counted wrongly.
        rate *= np.where(is_b & (day < 8), 2, 1)
    visits = np.ones(users)
    if {"users", "visits"} & set(shapes):
        rate *= rng.uniform(0.2, 1.8, users)
        visits = rng.uniform(2, 4) * np.where(is_b & ("visits" in shapes), rng.uniform(1.1, 1.6), 1)
        rate *= visits.min() / visits
    user = np.arange(users).repeat(1 + rng.poisson(visits - 1))
    columns = {
        "customer": user,
        "date": pd.date_range("2025-03-01", periods=DAYS).strftime("%Y-%m-%d")[day[user]],
        "device": np.where(is_desktop, "desktop", "phone")[user],
        "arm": np.where(is_b, "B", "A")[user],
        "reward": 1.0 * (rng.random(len(user)) < rate[user]),
    }
    frame = pd.DataFrame(columns | ({"branch": shop[user]} if "shops" in shapes else {}))
    if rng.random() < 0.3:
        frame["reward"] *= rng.gamma(3, 10, len(frame)).round(2)
    return frame


def quiet_compare(frame: pd.DataFrame, anytime: bool = False, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return compare(read_log(frame, **ROLES | options), anytime=anytime)


def judged(seed: int) -> tuple[bool, bool, float]:
    """Whether an export shows a lift, and gets a winner; and whether any interval covers after the remedies."""
    export = made_export(seed)
    frame = export.frame
    first = table = quiet_compare(frame, **export.roles)
    options, tried = dict(export.roles), set[str]()
    while failed := [check for check in table.attrs["doubts"] if check not in tried]:
        tried.add(failed[0])
        if failed[0] == "missing":
            frame = frame.fillna({"reward": 0})
        elif failed[0] != "totals" or "running" in export.shapes:
            options |= export.remedies[failed[0]]
        table = quiet_compare(frame, **options)
    settled = table["p_value"].iloc[1]
    covers = np.nan if np.isnan(settled) else settled >= 0.05
    return first["p_value"].iloc[1] < 0.05, first.attrs["winner"] is not None, covers


def equal_arms(count: int = 2700, first_seed: int = 10_000) -> Table:
    seeds = range(first_seed, first_seed + count)
    found = np.array(joblib.Parallel(-1)(map(joblib.delayed(judged), seeds)))
    shapes = [made_export(seed).shapes for seed in seeds]
    yield ["Exports", "How many", "A lift shows", "A winner is named", "Covered, once settled", "Never settled"]
    groups = {"all": [True] * count, "all but before": ["before" not in one for one in shapes]}
    groups |= {shape: [shape in one and (shape == "before") == ("before" in one) for one in shapes] for shape in SHAPES}
    for shape, is_in in groups.items():
        own = found[is_in]
        yield [
            shape,
            f"{len(own):,}",
            *(f"{share:.1%}" for share in (*np.nanmean(own, axis=0), np.isnan(own[:, 2]).mean())),
        ]


def _clean_test(rows: int, rate: float | None, seed: int) -> tuple[bool, bool]:
    """Whether the audit and the textbook each find a lift that is about 2.5 standard errors."""
    rng = np.random.default_rng([seed, rows])
    is_b = rng.permutation(2 * rows) < rows
    if rate is None:
        rewards = rng.normal(10 + 2.5 * (2 / rows) ** 0.5 * is_b)
        p_value = stats.ttest_ind(rewards[is_b], rewards[~is_b], equal_var=False).pvalue
    else:
        angle = min(np.arcsin(rate**0.5) + 2.5 / (2 * rows) ** 0.5, np.pi / 2)
        rewards = 1.0 * (rng.random(2 * rows) < np.where(is_b, np.sin(angle) ** 2, rate))
        counts = [[rewards[own].sum(), rows - rewards[own].sum()] for own in (is_b, ~is_b)]
        p_value = stats.fisher_exact(counts).pvalue
    others = {"day": rng.integers(14, size=2 * rows), "device": rng.choice(["desktop", "phone"], 2 * rows)}
    table = quiet_compare(pd.DataFrame({"arm": np.where(is_b, "B", "A"), "reward": rewards, **others}))
    return table.attrs["winner"] == "B", p_value < 0.05


def power(count: int = 200) -> Table:
    sizes = 10, 30, 100, 1000, 10_000
    yield ["Winners, over the textbook's", *(f"{rows:,} rows an arm" for rows in sizes)]
    for rate in (None, 0.005, 0.05, 0.5):
        cells = []
        for rows in sizes:
            tests = (joblib.delayed(_clean_test)(rows, rate, seed) for seed in range(count))
            cells.append("{} / {}".format(*np.sum(joblib.Parallel(-1)(tests), axis=0)))
        yield ["Normal" if rate is None else f"A rate of {rate:.1%}", *cells]


def _ever_shows_a_lift(seed: int, looks: int, rows: int = 100) -> list[bool]:
    rng = np.random.default_rng([seed, looks])
    frame = pd.DataFrame({"arm": rng.choice(["A", "B"], looks * rows), "reward": rng.random(looks * rows) < 0.2})
    with warnings.catch_warnings(action="ignore"):
        logs = [read_log(frame[: look * rows], **ROLES) for look in range(1, looks + 1)]
        return [any(compare(log, anytime=way)["p_value"].iloc[1] < 0.05 for log in logs) for way in (False, True)]


def peeking(count: int = 200, looks: int = 100) -> Table:
    found = joblib.Parallel(-1)(joblib.delayed(_ever_shows_a_lift)(seed, looks) for seed in range(count))
    yield [f"Of {count} tests of equal arms, read {looks} times", "By default", "With `anytime`"]
    yield ["Ever show a lift", *(f"{share:.1%}" for share in np.mean(found, axis=0))]
