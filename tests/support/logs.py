"""Logs to test on, and their regret worked out the slow way."""

import numpy as np
import pandas as pd

from bandit_agents import Log
from support.loops import small


def mailing(rows=600, seed=0):
    """A randomised test of three messages, in which the young answer to texts and the old to letters."""
    rng = np.random.default_rng(seed)
    age, sent = rng.uniform(20, 80, rows).round(), rng.choice(["letter", "none", "text"], rows)
    rate = np.select([sent == "letter", sent == "text"], [age / 100, 1 - age / 100], 0.1)
    city = rng.choice(["Oslo", "Lima", "Pune"], rows)
    return pd.DataFrame({"age": age, "city": city, "sent": sent, "bought": rng.binomial(1, rate), "chance": 1 / 3})


def random_log(rng, kind, rounds, dim, noise_std, masked=False):
    """A log, and each round's allowed vectors (None on the sphere), its played vector and its reward."""
    blocks = 3 if kind == "blocks" else None
    theta = rng.normal(size=dim * (blocks or 1))
    settings = {"noise_std": noise_std, "theta_bound": 1.5 * np.linalg.norm(theta)}
    if kind == "sphere":
        log = Log(small("Sphere", dim=dim), **settings)
    else:
        log = Log(dim=len(theta), blocks=blocks, **settings)
    rows, shared = [], rng.choice([0, 3]) * rng.normal(size=dim)
    for _ in range(rounds):
        if kind == "sphere":
            obs, offered, mask = [1.0], None, None
            action = played = (direction := theta + rng.normal(size=dim)) / np.linalg.norm(direction)
        else:
            obs = shared + rng.normal(size=dim if blocks else (rng.integers(1, 8), dim))
            vectors = np.kron(np.eye(blocks), obs) if blocks else obs
            action = int(np.argmax(vectors @ theta + rng.normal(size=len(vectors))))
            mask = (rng.random(len(vectors)) < 0.6) | (np.arange(len(vectors)) == action) if masked else None
            offered, played = vectors[mask] if masked else vectors, vectors[action]
        rows.append((offered, played, played @ theta + noise_std * rng.normal()))
        log.add(obs, action, rows[-1][2], mask=mask)
    return log, rows


def regret_at(rows, thetas):
    """G(θ) for each row of `thetas`."""
    best = (np.linalg.norm(thetas, axis=1) if sets is None else (thetas @ sets.T).max(axis=1) for sets, _, _ in rows)
    return sum(best) - thetas @ sum(played for _, played, _ in rows)


def returning_users(seed):
    """Equal arms. Each of 400 users keeps one, and has about ten rows."""
    rng = np.random.default_rng(seed)
    user = np.repeat(np.arange(400), rng.geometric(0.1, 400))
    arm, rate = rng.choice(["A", "B"], 400), rng.beta(0.6, 2, 400)
    return pd.DataFrame({"user_id": user, "arm": arm[user], "reward": 1 * (rng.random(len(user)) < rate[user])})


def daily_totals():
    """A has 2% of 9,000 impressions a day, and B 3% of 1,000."""
    rng = np.random.default_rng(0)
    views = np.r_[rng.poisson(9000, 30), rng.poisson(1000, 30)]
    clicks = rng.binomial(views, np.repeat([0.02, 0.03], 30))
    return pd.DataFrame({"arm": np.repeat(["A", "B"], 30), "impressions": views, "reward": clicks})


def ramp(seed):
    """Equal arms. Halfway, B's share goes from 10% to 50% and the base rate doubles."""
    rng, is_late = np.random.default_rng(seed), np.arange(8000) >= 4000
    arm = np.where(rng.random(8000) < np.where(is_late, 0.5, 0.1), "B", "A")
    return pd.DataFrame({"arm": arm, "reward": 1 * (rng.random(8000) < np.where(is_late, 0.2, 0.1))})
