"""How often a lift's interval covers the truth on the shapes in which people export A/B tests, and what units cost."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.stats import ttest_ind

from bandit_agents import audit, compare, read_log
from benchmarks.measuring import Table, interleaved, timed

TESTS = 2000
LIFT = 0.1  # B earns this much more than A, as a fraction.


class Export(NamedTuple):
    frame: pd.DataFrame
    rate: float  # A's true reward a decision.
    options: tuple[tuple[str, Any], ...] = ()  # What `read_log` is told, beyond the action, the reward and "observed".


Shape = Callable[[np.random.Generator], Export]


def _clicks(rng: np.random.Generator, is_b: np.ndarray, rates: Any, trials: Any = 1, **columns: Any) -> pd.DataFrame:
    """`rates` are those that each row would have under A."""
    rewards = rng.binomial(trials, rates * (1 + LIFT * is_b))
    return pd.DataFrame({**columns, "arm": np.where(is_b, "B", "A"), "reward": rewards})


def plain(rng: np.random.Generator, rows: int = 4000, share: float = 0.5) -> Export:
    return Export(_clicks(rng, rng.random(rows) < share, 0.15), 0.15)


def returning_users(rng: np.random.Generator, users: int = 1000, scale: float = 0.8) -> Export:
    """The heaviest user in a thousand has about 200 rows, and the median user 3."""
    user = rng.permutation(np.arange(users).repeat(np.ceil(rng.lognormal(1, 1.3, users)).astype(int)))
    is_b, rates = rng.random(users) < 0.5, scale * rng.beta(0.6, 2, users)
    return Export(_clicks(rng, is_b[user], rates[user], user_id=user), scale * 0.6 / 2.6)


def shops(rng: np.random.Generator) -> Export:
    shop = rng.permutation(np.arange(20).repeat(np.ceil(rng.lognormal(5.3, 0.5, 20)).astype(int)))
    is_b, rates = rng.permutation(20) < 10, rng.beta(8, 32, 20)
    return Export(_clicks(rng, is_b[shop], rates[shop], shop=[f"shop {number}" for number in shop]), 0.2)


def daily_totals(rng: np.random.Generator, days: int = 14, is_ramped: bool = False) -> Export:
    """With a ramp, B's share rises by the day, and the base rate rises with it."""
    day, is_b = np.arange(days).repeat(2), np.tile([False, True], days)
    share = np.interp(day, [0, days - 1], [0.1, 0.5 if is_ramped else 0.1])
    trend = np.interp(day, [0, days - 1], [0.7, 1.3]) if is_ramped else 1
    views = rng.poisson(10_000 * np.where(is_b, share, 1 - share))
    rates = 0.03 * trend * rng.gamma(50, 1 / 50, 2 * days)
    frame = _clicks(rng, is_b, rates, views, date=pd.date_range("2025-03-01", periods=days)[day], impressions=views)
    return Export(frame, 0.03, (("trials", "impressions"),))


def ramp(rng: np.random.Generator, rows: int = 8000, is_gradual: bool = False) -> Export:
    """B's share goes from 10% to 50% while the base rate doubles."""
    progress = np.linspace(0, 1, rows) if is_gradual else np.arange(rows) >= rows / 2
    return Export(_clicks(rng, rng.random(rows) < 0.1 + 0.4 * progress, 0.1 + 0.1 * progress), 0.15)


def ramp_of_users(rng: np.random.Generator, users: int = 2000) -> Export:
    """The file is in no order, but has the day on which each user came."""
    user = rng.permutation(np.arange(users).repeat(rng.geometric(0.3, users)))
    day = rng.integers(14, size=users)
    is_b = rng.random(users) < np.where(day < 7, 0.1, 0.5)
    rates = np.where(day < 7, 0.3, 0.6) * rng.beta(1, 2, users)
    dates = pd.date_range("2025-03-01", periods=14)[day[user]]
    return Export(_clicks(rng, is_b[user], rates[user], user_id=user, joined=dates), 0.15)


def later_outcome(rng: np.random.Generator, rows: int = 4000) -> Export:
    frame = plain(rng, rows).frame
    return Export(frame.assign(revenue=(frame["reward"] * rng.gamma(8, 5, rows)).round(2)), 0.15)


def pairs(rng: np.random.Generator, count: int = 500) -> Export:
    pair = np.arange(count).repeat(2)
    is_b = np.tile([False, True], count) ^ (rng.random(count) < 0.5)[pair]
    return Export(_clicks(rng, is_b, 0.8 * rng.beta(1, 2, count)[pair], pair=pair), 0.8 / 3, (("strata", "pair"),))


SHAPES: dict[str, Shape] = {
    "A plain test": plain,
    "A plain test, split 90/10": partial(plain, share=0.1),
    "Returning users, some of them heavy": returning_users,
    "20 shops of uneven size": shops,
    "Daily totals, for 14 days": daily_totals,
    "A ramp, in one step": ramp,
    "A later outcome as a column": later_outcome,
    "A ramp, gradual": partial(ramp, is_gradual=True),
    "A ramp of returning users, in a shuffled file": ramp_of_users,
    "A ramp in daily totals": partial(daily_totals, is_ramped=True),
    "Matched pairs, named as strata": pairs,
    "Returning users, with about 15 clicks an arm": partial(returning_users, scale=0.02),
}


def _one_test(shape: Shape, seed: int) -> list[float]:
    export = shape(np.random.default_rng([seed, 23]))
    with warnings.catch_warnings(action="ignore"):
        log = read_log(export.frame, action="arm", reward="reward", probability="observed", **dict(export.options))
        row = compare(log).loc["B"]
    lift = LIFT * export.rate
    by_arm = [group.to_numpy() for _, group in pd.Series(log.rewards).groupby(log.actions)]
    welch = ttest_ind(by_arm[1], by_arm[0], equal_var=False).confidence_interval()
    return [
        row["lift_lower"] <= lift <= row["lift_upper"],
        row["relative_lower"] <= LIFT <= row["relative_upper"],
        welch.low <= lift <= welch.high,
        (row["lift_upper"] - row["lift_lower"]) / (welch.high - welch.low),
    ]


def coverage() -> Table:
    yield [f"Of {TESTS:,} tests", "Lift", "Lift in percent", "Welch's test on the rows", "Our width over Welch's"]
    for label, shape in SHAPES.items():
        found = np.array(joblib.Parallel(-1)(joblib.delayed(_one_test)(shape, seed) for seed in range(TESTS)))
        widths = found[:, 3]
        most = f", at most {widths.max():.2f}" if label.startswith("A plain") else ""
        yield [label, *(f"{share:.1%}" for share in found[:, :3].mean(axis=0)), f"{np.median(widths):.2f}{most}"]


def cost_of_units() -> Table:
    """A million rows of 100,000 users, whose ids are text."""
    rng = np.random.default_rng(0)
    user = rng.integers(100_000, size=1_000_000)
    ids = pd.Series(user).map("u{:06}".format)
    frame = _clicks(rng, (rng.random(100_000) < 0.5)[user], 0.1, user_id=ids, age=rng.integers(18, 80, 100_000)[user])

    def run(data: Any, ask: Callable[[Any], Any], **options: Any) -> float:
        return timed(lambda: ask(read_log(data, action="arm", reward="reward", probability="observed", **options)))

    yield ["Reading, and then", "With the unit found", "Over `unit=False`", "Over the table with no ids"]
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(with_ids := Path(folder, "with.csv"), index=False)
        frame.drop(columns="user_id").to_csv(without_ids := Path(folder, "without.csv"), index=False)
        cases: dict[str, tuple[Any, Any, Callable[[Any], Any]]] = {
            "`compare`, from a DataFrame": (frame, frame.drop(columns="user_id"), compare),
            "`compare`, from a CSV file": (with_ids, without_ids, compare),
            "`audit`, from a CSV file": (with_ids, without_ids, audit),
        }
        for label, (data, bare, ask) in cases.items():
            measures = {
                "found": partial(run, data, ask),
                "rows": partial(run, data, ask, unit=False),
                "bare": partial(run, bare, ask),
            }
            found, rows, no_ids = interleaved(measures, 5).values()
            yield [label, f"{found:.1f} s", f"{found / rows:.2f}", f"{found / no_ids:.2f}"]
