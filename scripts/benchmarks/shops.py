"""Shops that report only their sales, after delays from seconds to two days, and what a `Service` earns in them."""

import heapq
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import joblib
import numpy as np
import pandas as pd

from bandit_agents import Bandit, Service
from benchmarks.measuring import Table

DAY = 86400
LEARNS_A_DAY = 4
DEVICES = ["phone", "desktop"]


class MadeShop(NamedTuple):
    rates: np.ndarray  # Of buying, with a row a device and a column an arm.
    prices: np.ndarray  # Each arm's mean.
    delays: np.ndarray  # Each arm's mean, in seconds. A delay is uniform up to twice that.
    days: int
    visits: int  # In a day.


def made_shop(seed: int) -> MadeShop:
    rng = np.random.default_rng([seed, 42])
    arms = int(rng.integers(2, 5))
    rates = rng.uniform(0.02, 0.06) * rng.uniform(0.5, 2.5, (len(DEVICES), arms))
    delays = np.exp(rng.uniform(np.log(5), np.log(DAY), arms))
    if seed % 3 == 0:  # The hard case: what is best for phones is the slowest.
        delays[rates[0].argmax()] = DAY
    return MadeShop(rates, rng.uniform(25, 45, arms), delays, days=14, visits=int(rng.integers(300, 900)))


def earned(shop: MadeShop, seed: int, **settings: Any) -> float:
    """The expected revenue of a service's decisions, as a share of the best."""
    rng = np.random.default_rng(seed)
    count = shop.days * shop.visits
    devices, lots, spans = rng.integers(len(DEVICES), size=count), rng.random(count), rng.uniform(0, 2, count)
    visitors = pd.DataFrame({"age": rng.integers(18, 80, count), "device": np.array(DEVICES)[devices]})
    amounts = rng.gamma(4, 0.25, count)
    start = now = time.time()
    arms = []
    coming: list[tuple[float, str, float]] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("time.time", lambda: now),  # noqa: PT008  It moves.
        Service(Path(folder, "shop.db"), Bandit(range(len(shop.prices)), visitors[:500]), **settings) as service,
    ):
        for turn, visitor in enumerate(visitors.to_dict("records")):
            arrival = start + turn * DAY / shop.visits
            while coming and coming[0][0] <= arrival:
                now, key, amount = heapq.heappop(coming)
                service.reward(key, amount)
            now = arrival
            key, arm, _ = service.decide(visitor)
            arms.append(arm)
            if lots[turn] < shop.rates[devices[turn], arm]:
                heapq.heappush(coming, (now + spans[turn] * shop.delays[arm], key, amounts[turn] * shop.prices[arm]))
            if (turn + 1) % (shop.visits // LEARNS_A_DAY) == 0:
                service.learn()
    means = shop.rates * shop.prices
    return float(means[devices, arms].sum() / means.max(axis=1)[devices].sum())


def _both(seed: int) -> tuple[float, float, float]:
    """With no options; with the shortest wait that every sale is in time for; and by random choices."""
    shop = made_shop(seed)
    means = shop.rates * shop.prices
    with warnings.catch_warnings(action="ignore"):
        ideal = earned(shop, seed, wait=2 * shop.delays.max(), default_reward=0)
        return earned(shop, seed), ideal, means.mean() / means.max(axis=1).mean()


def shops(count: int = 30, first_seed: int = 1000) -> Table:
    seeds = np.arange(first_seed, first_seed + count)
    found = np.array(joblib.Parallel(-1)(map(joblib.delayed(_both), seeds.tolist())))
    yield ["Share of the best", "Shops", "No options", "The ideal settings", "Random", "Ratio of the first two"]
    for name, own in {"All": found, "Where the best arm is slowest": found[seeds % 3 == 0]}.items():
        ratios = own[:, 0] / own[:, 1]
        ratio = f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / len(own) ** 0.5:.3f}, from {ratios.min():.2f}"
        yield [name, str(len(own)), *(f"{share:.3f}" for share in own.mean(axis=0)), ratio]
