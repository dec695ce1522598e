"""How often the intervals on a log cover the truth, and how often its checks cry wolf."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from bandit_agents import Bandit, DataWarning, audit, compare, estimate_value, read_log, replay
from bandit_agents.logs.findings import examine
from benchmarks.measuring import Table

REPEATS = 400


class Made(NamedTuple):
    """A log of the arms 0, 1, …, with the truth about it."""

    frame: pd.DataFrame
    probability: Any
    means: np.ndarray  # Each row's mean reward under each arm.
    values: np.ndarray  # Each arm's, over all rows that could have come.


Scenario = Callable[[np.random.Generator], Made]


def _clicks(rng: np.random.Generator, arms: np.ndarray, means: np.ndarray, **features: Any) -> pd.DataFrame:
    return pd.DataFrame({**features, "arm": arms, "paid": rng.binomial(1, means[np.arange(len(arms)), arms])})


def _split(rates: list[float], shares: list[float], stated: Any, rows: int = 4000) -> Scenario:
    def make(rng: np.random.Generator) -> Made:
        x = rng.uniform(-1, 1, rows)
        means = np.outer(1 + x / 2, rates)
        return Made(_clicks(rng, rng.choice(len(rates), rows, p=shares), means, x=x), stated, means, np.array(rates))

    return make


def _spend(rng: np.random.Generator, rows: int = 4000) -> Made:
    x, arms, values = rng.uniform(-1, 1, rows), rng.integers(2, size=rows), np.array([1.0, 1.2])
    means = np.outer(1 + x / 2, values)
    paid = means[np.arange(rows), arms] * (rng.random(rows) < 0.2) / 0.2 * rng.lognormal(-(1.2**2) / 2, 1.2, rows)
    return Made(pd.DataFrame({"x": x, "arm": arms, "paid": paid}), 0.5, means, values)


def _rotation(rng: np.random.Generator, rows: int = 4000) -> Made:
    means = np.tile(values := np.array([0.1, 0.5, 0.1, 0.1, 0.1]), (rows, 1))
    return Made(_clicks(rng, np.arange(rows) % 5, means, x=rng.normal(size=rows)), 0.2, means, values)


def _u_shape(rng: np.random.Generator, rows: int = 4000) -> Made:
    x = rng.uniform(-1, 1, rows)
    means = np.column_stack([0.1 + 0.8 * x**2, np.full(rows, 0.37)])
    return Made(_clicks(rng, rng.integers(2, size=rows), means, x=x), 0.5, means, np.array([0.1 + 0.8 / 3, 0.37]))


def _daily_batches(rng: np.random.Generator) -> Made:
    rates, days = np.array([[0.005, 0.005], [0.6, 0.3]]), []
    bandit = Bandit([0, 1], {"member": [0] * 24 + [1]}, seed=int(rng.integers(2**32)))
    for _ in range(10):
        today = pd.DataFrame({"member": rng.binomial(1, 0.04, 2000)})
        today = today.join(bandit.choose_many(today))
        days.append(today.assign(paid=rng.binomial(1, rates[today["member"], today["arm"]])))
        bandit.learn_many(today, today["arm"], days[-1]["paid"])
    frame = pd.concat(days, ignore_index=True)
    return Made(frame, "probability", rates[frame["member"]], [0.96, 0.04] @ rates)


SCENARIOS: dict[str, Scenario] = {
    "An A/A test": _split([0.1, 0.1], [0.5, 0.5], 0.5),
    "A 90/10 split": _split([0.1, 0.13], [0.9, 0.1], {0: 0.9, 1: 0.1}),
    "52/48, stated as even": _split([0.6, 0.62], [0.52, 0.48], 0.5),
    "Under 20 clicks": _split([0.002, 0.004], [0.5, 0.5], 0.5),
    "Lognormal spend": _spend,
    "Rows in rotation": _rotation,
    "A U-shaped truth": _u_shape,
    "`Bandit`'s daily batches": _daily_batches,
}


class _Always:
    def act(self, obs: Any) -> int:
        return 1

    def update(self, *heard: Any) -> None:
        pass


def _made(scenario: Scenario, seed: int) -> tuple[Made, Any]:
    made = scenario(np.random.default_rng([seed, 17]))
    features = made.frame.columns.difference(["arm", "paid", "probability"])
    return made, read_log(made.frame, action="arm", reward="paid", probability=made.probability, features=features)


def _one(scenario: Scenario, seed: int) -> list[Any]:
    """For each interval on arm 1, whether it covers and whether its call warned."""
    (made, log), found = _made(scenario, seed), []
    value, lift = made.values[1], made.values[1] - made.values[0]
    calls: list[tuple[Callable[[], Any], list[float]]] = [
        (lambda: compare(log).iloc[1, [2, 3, 5, 6]].to_numpy(float).reshape(2, 2), [value, lift]),
        (lambda: estimate_value({1: 1}, log).to_numpy()[:, 1:], [value] * 3),
        (lambda: [[(played := replay(_Always(), log, seed)).lower, played.upper]], [value]),
    ]
    for call, truths in calls:
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
            found += [(low <= truth <= high, bool(caught)) for (low, high), truth in zip(call(), truths, strict=True)]
    regret = np.sum(made.means.max(axis=1) - made.means[np.arange(len(log)), log.actions])
    return [*found, (audit(log).lower_without_model > regret, False)]


def _repeated(function: Callable[[Scenario, int], Any], scenario: Scenario) -> np.ndarray:
    return np.array(joblib.Parallel(-1)(joblib.delayed(function)(scenario, seed) for seed in range(REPEATS)))


def intervals() -> Table:
    yield ["Covered (or warned)", "Value", "Lift", "`ips`", "`snips`", "`dr`", "`replay`", "Bound above true regret"]
    for label, scenario in SCENARIOS.items():
        found = _repeated(_one, scenario)
        shares = zip(found[:, :-1, 0].mean(axis=0), found[:, :-1].any(axis=2).mean(axis=0), strict=True)
        cells = [f"{covered:.1%}" + f" ({either:.1%})" * bool(either > covered) for covered, either in shares]
        yield [label, *cells, f"{found[:, -1, 0].sum()} of {REPEATS}"]


def _bandit_log(rates: np.ndarray, rng: np.random.Generator) -> Made:
    """`rates` has a row for the young and one for the old, and a column an arm."""
    bandit, days = Bandit(range(rates.shape[1]), {"old": [0, 1]}, seed=int(rng.integers(2**32))), []
    for _ in range(10):
        today = pd.DataFrame({"old": rng.integers(2, size=500)})
        today = today.join(bandit.choose_many(today))
        days.append(today.assign(paid=rng.binomial(1, rates[today["old"], today["arm"]])))
        bandit.learn_many(today, today["arm"], days[-1]["paid"])
    frame = pd.concat(days, ignore_index=True)
    return Made(frame, "probability", rates[frame["old"]], rates.mean(axis=0))


def _logger_lifts(scenario: Scenario, seed: int) -> list[list[float]]:
    """For each interval on the logger's lifts, whether it covers the truth and whether it lies above 0."""
    made, log = _made(scenario, seed)
    found, earned = examine(log), made.means[np.arange(len(log)), log.actions].mean()
    truths = earned - made.values.mean(), earned - made.values.max()
    assert found.comparison is not None
    rows = []
    for lifts in (found.comparison.logger, found.modelled_logger):
        for lift, truth in zip(lifts or (None, None), truths, strict=True):
            rows.append([lift.lower <= truth <= lift.upper, lift.lower > 0] if lift else [np.nan, np.nan])
    return rows


def bandits() -> Table:
    cases = {
        "Three arms that are the same": [[0.1, 0.1, 0.1]] * 2,
        "One arm is best for all": [[0.05, 0.1, 0.15]] * 2,
        "Each group has its own best arm": [[0.3, 0.1, 0.05], [0.1, 0.3, 0.05]],
    }
    yield [
        "Covered (and says that it won)",
        "Over chance",
        "Over the best arm",
        "Over chance, by the model",
        "Over the best arm, by the model",
    ]
    for label, rates in cases.items():
        shares = np.nanmean(_repeated(_logger_lifts, partial(_bandit_log, np.array(rates))), axis=0)
        yield [label, *(f"{covered:.1%} ({won:.0%})" for covered, won in shares)]


def _wide(rng: np.random.Generator, rows: int = 1000) -> Made:
    x, arms = rng.normal(size=(rows, 20)), rng.integers(5, size=rows)
    means = x @ rng.normal(0, 0.1, (20, 5))
    frame = pd.DataFrame(x).assign(arm=arms, paid=means[np.arange(rows), arms] + rng.normal(size=rows))
    return Made(frame, 0.2, means, np.zeros(5))


def _alarms(scenario: Scenario, seed: int) -> list[bool]:
    found = examine(_made(scenario, seed)[1])
    assert found.comparison is not None
    ranking, learnt = found.comparison.ranking, found.comparison.learnt
    names_one = not ranking.rivals or bool(ranking.better)
    finds_a_late_one = bool(found.models.features.late.any())
    return [found.models.is_curved, names_one, bool(learnt and learnt.gain.lower > 0), finds_a_late_one]


def false_alarms() -> Table:
    """Every truth here is linear. A cell is blank where the alarm would be right."""
    cases = {
        "Two arms that are the same": (SCENARIOS["An A/A test"], "++++"),
        "Ten arms that are the same": (_split([0.1] * 10, [0.1] * 10, 0.1, rows=10_000), "++++"),
        "Under 20 clicks": (SCENARIOS["Under 20 clicks"], "+ ++"),
        "Lognormal spend": (_spend, "+ ++"),
        "20 features and 5 arms in 1,000 rows": (_wide, "++ +"),
    }
    yield ["Of 400 logs", "Trees refute the line", "An arm is named", "Features are said to gain", "One is called late"]
    for label, (scenario, are_false) in cases.items():
        counts = _repeated(_alarms, scenario).sum(axis=0)
        yield [label, *(str(count) * (mark == "+") for count, mark in zip(counts, are_false, strict=True))]
