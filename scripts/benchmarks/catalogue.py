"""A `Bandit` with item features, against Vowpal Wabbit. The Coat ratings must be in the data folder."""

import os
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents import Bandit
from benchmarks.measuring import Table, interleaved, mean_and_error

ROUNDS, RUNS = 2000, 5
VOWPAL_WABBIT = [
    "--squarecb -q ui",
    "--squarecb",
    "--squarecb -q ui -l 0.1",
    "--epsilon 0.05 -q ui",
    "--bag 5 -q ui",
]


class Coat:
    """Schnabel, Swaminathan, Singh, Chandak and Joachims (2016): each of 290 users rated 16 random coats of 300."""

    def __init__(self) -> None:
        folder = Path(os.environ.get("LINBANDIT_DATA_DIR", "."))
        self.users, self.items = (pd.read_csv(folder / f"coat-{kind}.csv", index_col=0) for kind in ("users", "items"))
        ratings = pd.read_csv(folder / "coat-ratings.csv")
        self.stars = {user: dict(zip(own["item"], own["rating"], strict=True)) for user, own in ratings.groupby("user")}

    def visits(self, seed: int, count: int = ROUNDS) -> Iterator[tuple[dict[str, Any], dict[Any, float]]]:
        """Each one's context, and the stars of the coats on offer."""
        contexts = self.users.to_dict("index")
        for user in np.random.default_rng(seed).choice(self.users.index, count):
            yield contexts[user], self.stars[user]


class VowpalWabbit:
    """Behind the calls of a `Bandit`. It gets each item's id too, and the items' text is made beforehand."""

    def __init__(self, items: pd.DataFrame, options: str, seed: int = 0) -> None:
        from vowpalwabbit import Workspace

        self.model = Workspace(f"--cb_explore_adf {options} --quiet --random_seed {seed}")
        self.lines = {item: f"|i id={item} {_tokens(row)}" for item, row in items.to_dict("index").items()}
        self.generator = np.random.default_rng(seed)

    def choose(self, context: dict[str, Any], allowed: list[Any]) -> tuple[Any, float]:
        self.event = [f"shared |u {_tokens(context)}", *(self.lines[item] for item in allowed)]
        chances = self.model.predict(self.event)
        self.place = min(int(np.searchsorted(np.cumsum(chances), self.generator.random())), len(allowed) - 1)
        self.chance = chances[self.place]
        return allowed[self.place], self.chance

    def learn(self, context: dict[str, Any], arm: Any, reward: float) -> None:
        self.event[1 + self.place] = f"0:{-reward}:{self.chance} {self.event[1 + self.place]}"
        self.model.learn(self.event)


def _tokens(row: dict[str, Any]) -> str:
    return " ".join(f"{name}={value}".replace(" ", "_") for name, value in row.items())


def regrets(bandit: Any, visits: Any) -> Iterator[float]:
    for context, stars in visits:
        arm, _ = bandit.choose(context, list(stars))
        bandit.learn(context, arm, stars[arm])
        yield max(stars.values()) - stars[arm]


def regret() -> Table:
    coat = Coat()
    bandit = partial(Bandit, coat.items.index, coat.users)
    players: dict[str, Any] = {"`Bandit` with `arm_features`": partial(bandit, arm_features=coat.items)}
    players["The same, with `TS-MR+`"] = partial(bandit, "TS-MR+", arm_features=coat.items)
    players |= {
        "`TS-MR+`, with a model a coat": partial(bandit, "TS-MR+"),
        "Random": partial(bandit, "Random", arm_features=coat.items),
    }
    players |= {f"Vowpal Wabbit `{options}`": partial(VowpalWabbit, coat.items, options) for options in VOWPAL_WABBIT}
    totals = {
        name: [sum(regrets(create(seed=seed), coat.visits(seed))) for seed in range(RUNS)]
        for name, create in players.items()
    }
    best = min(np.mean(values) for name, values in totals.items() if name.startswith("Vowpal"))
    yield ["Player", "Regret in stars", "Times Vowpal Wabbit's best"]
    for name, values in totals.items():
        yield [name, mean_and_error(values), f"{np.mean(values) / best:.2f}"]


def late_items(late: int = 50, offers: int = 200, runs: int = 10) -> Table:
    """After 2,000 rounds without them, each offer is the new coats that a user rated."""
    coat, totals = Coat(), dict[str, list[float]]()
    for seed in range(runs):
        new = set(np.random.default_rng(seed).choice(coat.items.index, late, replace=False).tolist())
        known = coat.items.drop(list(new))
        for name, features in (("Their features", coat.items), ("Features unknown", coat.items.map(lambda _: None))):
            bandit = Bandit(known.index, coat.users, seed=seed, arm_features=known)
            sum(regrets(bandit, ((who, _only(stars, set(known.index))) for who, stars in coat.visits(seed))))
            for item in sorted(new):
                bandit.add_arm(item, features.loc[item])
            later = [(who, own) for who, stars in coat.visits(seed + 100) if len(own := _only(stars, new)) > 1]
            totals.setdefault(name, []).append(sum(regrets(bandit, later[:offers])))
    yield ["New coats come with", "Regret in their first 200 offers"]
    yield from ([name, mean_and_error(values)] for name, values in totals.items())


def _only(stars: dict[Any, float], items: set[Any]) -> dict[Any, float]:
    return {item: count for item, count in stars.items() if item in items}


def speed() -> Table:
    """Larger catalogues repeat the coats."""
    coat, generator = Coat(), np.random.default_rng(0)
    contexts = coat.users.to_dict("records")

    def seconds(player: Any, size: int, offered: int) -> float:
        offers = [generator.choice(size, offered, replace=False).tolist() for _ in range(max(3000 // offered, 10))]
        started = time.perf_counter()
        for context, offer in zip(contexts, offers, strict=False):
            player.learn(context, player.choose(context, offer)[0], float(generator.integers(1, 6)))
        return (time.perf_counter() - started) / len(offers)

    yield ["Items", "On offer", "µs to choose and learn", "Vowpal Wabbit's", "Ratio", "MB held"]
    cases, timers, held = [(300, 16), (10_000, 16), (100_000, 16), (10_000, 2000)], {}, {}
    for size, offered in cases:
        items = coat.items.iloc[np.arange(size) % len(coat.items)].reset_index(drop=True)
        tracemalloc.start()
        ours = Bandit(items.index, coat.users, "TS-MR+", seed=0, arm_features=items)
        held[size] = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        for name, player in (("ours", ours), ("theirs", VowpalWabbit(items, VOWPAL_WABBIT[0]))):
            timers[f"{name} {size} {offered}"] = partial(seconds, player, size, offered)
    times = interleaved(timers, repeats=9)
    for size, offered in cases:
        own, theirs = (times[f"{name} {size} {offered}"] for name in ("ours", "theirs"))
        figures = f"{own * 1e6:,.0f}", f"{theirs * 1e6:,.0f}", f"{own / theirs:.2f}", f"{held[size] / 1e6:.0f}"
        yield [f"{size:,}", f"{offered:,}", *figures]
