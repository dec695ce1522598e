"""Five kinds of live traffic, with feedback by night."""

from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit

from bandit_agents import Bandit
from benchmarks.auto import ratio
from benchmarks.measuring import Table
from benchmarks.publish import SEED

DAYS, VISITORS = 25, 400
# The arms; the log-odds of a usual conversion; the SD of the arms' levels, and of their own effects.
KINDS = {
    "Clicks": (5, -3.0, 0.25, 0.2),
    "Revenue": (4, -2.7, 0.2, 0.15),
    "A/B/n": (6, -2.2, 0.15, 0.0),
    "A carousel": (20, -2.8, 0.4, 0.3),
    "Prices": (7, 0.0, 0.0, 0.0),
}


def visitors(rng: np.random.Generator, count: int) -> pd.DataFrame:
    columns = {
        "age": rng.integers(18, 80, count),
        "device": rng.choice(["phone", "desk", "tab"], count, p=[0.6, 0.3, 0.1]),
        "visits": rng.poisson(2, count),
        "new": rng.random(count) < 0.3,
    }
    return pd.DataFrame(columns)


def regret(kind: str, agent: Any, seed: int) -> float:
    rng = np.random.default_rng([seed, 91])
    arms, base, level_std, own_std = KINDS[kind]
    shared, own, levels = 0.4 * rng.normal(size=(4, 1)), rng.normal(size=(4, arms)), rng.normal(size=arms)
    pay = np.linspace(10, 40, arms) if kind == "Prices" else np.ones(arms)
    bandit, rows, lost = Bandit(range(arms), visitors(rng, 500), agent, seed=seed), np.arange(VISITORS), 0.0
    for _ in range(DAYS):
        day = visitors(rng, VISITORS)
        x = np.c_[(day["age"] - 49) / 18, day["device"] == "desk", np.log1p(day["visits"]) - 1, day["new"]]
        rates = expit(base + x @ shared + level_std * levels + own_std * x @ own)
        if kind == "Prices":
            rates = 0.4 * expit(x @ shared + (22 + 3 * levels[0] - pay) / 6)
        chosen = bandit.choose_many(day)["arm"].to_numpy(int)
        lost += np.sum((rates * pay).max(axis=1) - (rates * pay)[rows, chosen])
        rewards, baskets = (rng.random(VISITORS) < rates[rows, chosen]) * pay[chosen], rng.lognormal(-0.5, 1, VISITORS)
        bandit.learn_many(day, chosen, rewards * baskets if kind == "Revenue" else rewards)
    return lost


def compare(runs: int = 30) -> Table:
    agents = {"": "Auto", "`TS-MR+`": "TS-MR+"}
    yield ["Regret over that of", *list(agents)[1:]]
    for kind in KINDS:
        plays = (
            joblib.delayed(regret)(kind, agent, seed) for agent in agents.values() for seed in range(SEED, SEED + runs)
        )
        own, *others = np.log(joblib.Parallel(-1)(plays)).reshape(len(agents), runs)
        yield [kind, *(ratio(own - other) for other in others)]
