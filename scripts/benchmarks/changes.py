"""`Auto` in a world that changes, through a `Bandit` with no horizon."""

from collections.abc import Callable
from typing import Any

import joblib
import numpy as np

from bandit_agents import Bandit
from benchmarks.auto import ratio
from benchmarks.measuring import Table, mean_and_error
from benchmarks.publish import SEED

# The first two arms' rates before and after the day of the change, and the first day that counts. Other arms pay 2%.
CHANGES = {
    "Steady, at 10% and 2%": ([0.1, 0.02], [0.1, 0.02], 0, 0),
    "The loser goes to 20% on day 10: days 41 to 50": ([0.1, 0.02], [0.1, 0.2], 10, 40),
    "The leader falls to 2% on day 30, against 6%: the next 20 days": ([0.1, 0.06], [0.02, 0.06], 30, 30),
}
WEEKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "None": lambda days: 0 * days,
    "A step": lambda days: 2.0 * (days % 7 >= 5),
    "A sine": lambda days: 1 + np.sin(2 * np.pi * days / 7),
}


def each_run(play: Callable[..., float], runs: int, *arguments: Any) -> np.ndarray:
    return np.array(joblib.Parallel(-1)(joblib.delayed(play)(SEED + run, *arguments) for run in range(runs)))


def share_of_best(seed: int, case: str, arms: int) -> float:
    before, after, changes_on, counts_from = CHANGES[case]
    bandit, rng, shares = Bandit(range(arms), seed=seed), np.random.default_rng(seed), []
    for day in range(50):
        rates = np.r_[before if day < changes_on else after, np.full(arms - 2, 0.02)]
        chosen = bandit.choose_many([{}] * 500)["arm"].to_numpy(int)
        bandit.learn_many(None, chosen, rng.random(500) < rates[chosen])
        shares.append(rates[chosen].mean() / rates.max())
    return float(np.mean(shares[counts_from:]))


def changes(runs: int = 12) -> Table:
    yield ["Share of the best, with 500 decisions a day", "Two arms", "Ten arms"]
    for case in CHANGES:
        shares = (each_run(share_of_best, runs, case, arms) for arms in (2, 10))
        yield [case, *(f"{one.mean():.3f} ± {one.std(ddof=1) / runs**0.5:.3f}" for one in shares)]


def regret_in_weeks(seed: int, week: str) -> float:
    rng = np.random.default_rng(seed)
    levels, slopes = rng.normal(0, [[0.2], [0.2]], (2, 3))
    bandit, rows, lost = Bandit(range(3), rng.normal(size=(200, 1)), seed=seed), np.arange(120), 0.0
    for day in range(70):
        contexts = rng.normal(size=(120, 1))
        means = levels + slopes * contexts
        chosen = bandit.choose_many(contexts)["arm"].to_numpy(int)
        bandit.learn_many(contexts, chosen, rng.normal(means[rows, chosen] + WEEKS[week](day + rows / 120)))
        lost += np.sum(means.max(axis=1) - means[rows, chosen])
    return lost


def weekends(runs: int = 24) -> Table:
    yield ["Weekends that pay two SDs more", "Regret", "Over that with none"]
    regrets = {week: each_run(regret_in_weeks, runs, week) for week in WEEKS}
    for week, own in regrets.items():
        yield [week, mean_and_error(own), "1" if week == "None" else ratio(np.log(own / regrets["None"]))]
