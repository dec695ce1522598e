"""`Auto-v2` on real tables and on daily traffic. The tables must be in the data folder."""

import os
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy.io import arff
from scipy.stats import gmean

from bandit_agents import Bandit, evaluate
from benchmarks.measuring import Table, mean_and_error
from benchmarks.peers import MABWiser
from benchmarks.speed import by_name, timed_rounds

# File: the column of labels.
TABLES: dict[str, Any] = {
    "segment.arff": "class",
    "JapaneseVowels.arff": "speaker",
    "artificial-characters.arff": "Class",
    "first-order-theorem-proving.arff": "Class",
    "magic.csv": "class",
    "mushroom.data": "0",
}
ROUNDS, LONG_ROUNDS = 5000, 10_000
LONG_TABLES = ("magic.csv", "mushroom.data")


def read(file: str) -> tuple[pd.DataFrame, np.ndarray]:
    path = Path(os.environ.get("LINBANDIT_DATA_DIR", "."), file)
    if path.suffix == ".arff":
        frame = pd.DataFrame(arff.loadarff(path)[0])
    else:
        frame = pd.read_csv(path, header=0 if path.suffix == ".csv" else None).rename(columns=str)
    return frame.drop(columns=TABLES[file]), pd.factorize(frame[TABLES[file]], sort=True)[0]


def mistakes(file: str, agent: str, rounds: int, seed: int) -> np.ndarray:
    """How many there have been by each round. The rows are shuffled again when they run out."""
    contexts, labels = read(file)
    generator = np.random.default_rng(seed)
    order = np.concatenate([generator.permutation(len(labels)) for _ in range(2)])[:rounds]
    bandit = Bandit(np.unique(labels).tolist(), contexts, agent, seed)
    wrong = []
    for context, label in zip(contexts.iloc[order].to_dict("records"), labels[order], strict=True):
        arm = bandit.choose(context).arm
        bandit.learn(context, arm, float(arm == label))
        wrong.append(arm != label)
    return np.cumsum(wrong)


def tables(runs: int = 4) -> Table:
    yield ["Mistakes", "Rounds", "The default", "`Auto-v2`", "Ratio"]
    ratios = []
    for file in TABLES:
        marks = [min(ROUNDS, len(read(file)[1])), *([LONG_ROUNDS] if file in LONG_TABLES else [])]
        curves = [[mistakes(file, agent, marks[-1], seed) for seed in range(runs)] for agent in ("TS-MR+", "Auto-v2")]
        for mark in marks:
            default, own = np.array(curves)[..., mark - 1]
            ratio = own.mean() / default.mean()
            ratios += [ratio] if mark <= ROUNDS else []
            yield [Path(file).stem, f"{mark:,}", mean_and_error(default), mean_and_error(own), f"{ratio:.2f}"]
    yield ["Geometric mean", f"Up to {ROUNDS:,}", "", "", f"{gmean(ratios):.3f}"]


def clicks(runs: int = 10) -> Table:
    yield [f"Clicks lost in {ROUNDS:,} rounds", "`Auto`", "`Auto-v2`", "Ratio"]
    ratios = []
    for file in TABLES:
        problem = {"data": read(file), "clicks": (0.05, 0.2)}
        regrets = evaluate(
            "digits", ["Auto", "Auto-v2"], runs=runs, horizon=ROUNDS, env_kwargs=problem, progress=False
        ).regret
        first, second = (regret[:, -1] for regret in regrets.values())
        ratios.append(second.mean() / first.mean())
        yield [Path(file).stem, mean_and_error(first), mean_and_error(second), f"{ratios[-1]:.2f}"]
    yield ["Geometric mean", "", "", f"{gmean(ratios):.3f}"]


def served(agent: str, rates: Callable[[int], np.ndarray], days: int, size: int, is_sorted: bool, seed: int) -> float:
    """The clicks that are lost in daily batches. A sorted batch lists its clicks first."""
    generator = np.random.default_rng(seed)
    bandit = Bandit(range(len(rates(0))), agent=agent, seed=seed)
    regret = 0.0
    for day in range(days):
        arms = bandit.choose_many(pd.DataFrame(index=range(size)))["arm"].to_numpy(int)
        clicked = generator.random(size) < rates(day)[arms]
        order = np.argsort(~clicked, kind="stable") if is_sorted else np.arange(size)
        bandit.learn_many(None, arms[order], clicked[order])
        regret += (rates(day).max() - rates(day)[arms]).sum()
    return regret


def days(runs: int = 6) -> Table:
    def seasonal(day: int) -> np.ndarray:
        return np.array([0.1, 0.11, 0.12, 0.15]) + 0.2 * (day // 10 % 2)

    def steady(day: int) -> np.ndarray:
        return np.array([0.05, 0.1, 0.075])

    cases = {
        "All rates rise and fall by 0.2, every 10 days": (seasonal, 200, 100, False),
        "Steady rates, with each day's batch as it was decided": (steady, 40, 500, False),
        "The same, with its clicks first": (steady, 40, 500, True),
    }
    yield ["Clicks lost in 20,000 decisions", "`Auto`", "`Auto-v2`"]
    for title, case in cases.items():
        regrets = ([served(agent, *case, seed) for seed in range(runs)] for agent in ("Auto", "Auto-v2"))
        yield [title, *map(mean_and_error, regrets)]


def refits(rounds: int = 2300) -> Table:
    """A decision and its update on Segment, with every refit counted."""
    env = gym.make("LinearBandit-OpenML-v0", noise_std=0, observation="context", max_episode_steps=10 * rounds)
    factories = {"MABWiser LinUCB": MABWiser, "`Auto`": by_name("Auto"), "`Auto-v2`": by_name("Auto-v2")}
    yield ["Player", f"µs over {rounds:,} rounds", "Slowest, in ms", f"µs over {10 * rounds:,}", "Slowest, in ms"]
    for name, factory in factories.items():
        sum(islice(timed_rounds(env, factory), 1000))  # Compiles and imports.
        times = np.array(list(islice(timed_rounds(env, factory), 10 * rounds)))
        cells = [(f"{part.mean() * 1e6:,.0f}", f"{part.max() * 1e3:,.0f}") for part in (times[:rounds], times)]
        yield [name, *cells[0], *cells[1]]
