"""Catalogues with tags, with titles, and with items that change. The Coat ratings must be in the data folder."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents import Bandit
from benchmarks.catalogue import Coat, regrets
from benchmarks.measuring import Table, interleaved, mean_and_error

KINDS = ["coat", "scarf", "boots", "sandals", "kettle", "lamp", "novel", "atlas", "tent", "kayak", "guitar", "piano"]
SEGMENTS = ["student", "parent", "hiker", "retired"]
GENRES = [f"genre {letter}" for letter in "ABCDEFGHIJKLMNOPQRS"]
PEAK = """
import sys
from bandit_agents import Bandit
Bandit(range(100_000), {"age": [20, 40, 70]}, arm_features=sys.argv[1], text="title").choose({"age": 30})
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
"""


def tags(runs: int = 40) -> Table:
    coat = Coat()
    joined = ["|".join(f"{name}={value}" for name, value in row.items()) for row in coat.items.to_dict("records")]
    flags = pd.get_dummies(coat.items.astype(str), dtype=int)
    forms = {"A column for each kind": coat.items, "A column of 0 or 1 for each flag": flags}
    forms["One cell of tags"] = pd.DataFrame({"tags": joined}, coat.items.index)
    totals = {
        name: [
            sum(regrets(Bandit(items.index, coat.users, seed=seed, arm_features=items), coat.visits(seed)))
            for seed in range(runs)
        ]
        for name, items in forms.items()
    }
    yield ["The coats' features", "Regret in stars", "The tags' over this"]
    for name, values in totals.items():
        yield [name, mean_and_error(values), f"{np.mean(totals['One cell of tags']) / np.mean(values):.3f}"]


def made_up_items(size: int, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Items, and the kind of each. Only one word of a title says the kind, and the other columns say nothing."""
    generator = np.random.default_rng(seed)
    kinds = generator.integers(len(KINDS), size=size)
    brands, adjectives = generator.zipf(1.3, (2, size)) % 3000
    titles = [
        f"Brand{brand} fine{adjective} {KINDS[kind]}, model {number:x} ({1950 + number % 70})"
        for number, (brand, adjective, kind) in enumerate(zip(brands, adjectives, kinds, strict=True))
    ]
    genres = ["|".join(GENRES[at] for at in row.nonzero()[0]) for row in generator.random((size, len(GENRES))) < 0.12]
    items = pd.DataFrame({"title": titles, "genres": genres, "price": generator.integers(500, 9000, size) / 100})
    return items.rename_axis("id"), kinds


def titles(runs: int = 10, size: int = 2000, rounds: int = 3000, offered: int = 20) -> Table:
    """Each of four segments of users has its own taste for each of twelve kinds of item."""

    def regret(seed: int, **reading: Any) -> float:
        items, kinds = made_up_items(size, seed)
        generator = np.random.default_rng(seed)
        tastes = generator.normal(size=(len(SEGMENTS), len(KINDS)))
        bandit = Bandit(items.index, {"segment": SEGMENTS}, seed=seed, arm_features=items, **reading)
        lost = 0.0
        for segment in generator.integers(len(SEGMENTS), size=rounds):
            context = {"segment": SEGMENTS[segment]}
            offer = generator.choice(size, offered, replace=False)
            item = bandit.choose(context, offer).arm
            bandit.learn(context, item, generator.normal(tastes[segment, kinds[item]]))
            lost += tastes[segment, kinds[offer]].max() - tastes[segment, kinds[item]]
        return lost

    without = [regret(seed) for seed in range(runs)]
    with_text = [regret(seed, text="title") for seed in range(runs)]
    yield ["Regret without the titles", "With `text=`", "Ratio"]
    yield [mean_and_error(without), mean_and_error(with_text), f"{np.mean(with_text) / np.mean(without):.2f}"]


def size() -> Table:
    def seconds(call: Any) -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    def ready(path: Path, items: int) -> Bandit:
        return Bandit(range(items), {"age": [20, 40, 70]}, arm_features=path, text="title")

    def add(bandit: Bandit, names: Iterator[int]) -> None:
        for _ in range(200):
            bandit.add_arm(f"new {next(names)}", {"title": "Brand1 coat", "genres": GENRES[:2], "price": 20})

    def update(bandit: Bandit, names: Iterator[int]) -> None:
        for _ in range(200):
            bandit.update_arm(next(names), {"price": 30})

    with tempfile.TemporaryDirectory() as folder:
        paths = {items: Path(folder, f"{items}.csv") for items in (10_000, 100_000)}
        timers = {}
        for items, path in paths.items():
            made_up_items(items)[0].to_csv(path)
            bandit = ready(path, items)
            bandit.learn_many({"age": [30] * items}, range(items), np.arange(items) % 5)
            timers[f"add {items}"] = partial(seconds, partial(add, bandit, count()))
            timers[f"update {items}"] = partial(seconds, partial(update, bandit, count()))
        timers["ready"] = partial(seconds, partial(ready, path, items))
        timers["pandas"] = partial(seconds, partial(pd.read_csv, path))
        times = interleaved(timers, repeats=5)
        kilobytes = int(subprocess.check_output([sys.executable, "-c", PEAK, path]))

    yield ["100,000 items with titles and tags", "Ours", "Against", "Ratio"]
    ours, theirs = times["ready"], times["pandas"]
    yield [
        "From a CSV file to a `Bandit`",
        f"{ours:.2f} s",
        f"`pandas.read_csv`, {theirs:.3f} s",
        f"{ours / theirs:.1f}",
    ]
    yield ["The whole process's peak memory", f"{kilobytes / 1000:.0f} MB", "", ""]
    for call in ("add", "update"):
        large, small = (times[f"{call} {items}"] / 200 * 1e6 for items in (100_000, 10_000))
        yield [f"`{call}_arm`", f"{large:.0f} µs", f"10,000 items, {small:.0f} µs", f"{large / small:.2f}"]
