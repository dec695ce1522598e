"""Stopping when sure, and logistic rewards."""

import math
import warnings
from typing import Any

import gymnasium as gym
import joblib
import numpy as np
import pandas as pd

import bandit_agents as ba
import bandit_envs  # noqa: F401
from benchmarks.measuring import Table, mean_and_error

AGENTS = ["LinGapE", "RAGE", "TopTwo", "Random"]
RADII = ("proven", "heuristic")
NARROWER = {"OFUGLB": 0.1, "LogisticTS": 0.3}  # Round numbers, which were not tuned.
PLAIN_ARMS = {"theta": [0.4, 0, 0, 0, 0], "rewards": "normal", "shuffle": True}
PROBLEMS: dict[str, tuple[str, dict[str, Any], float]] = {
    "d = 2, ω = π/4, δ = 0.1": ("soare", {"dim": 2, "angle": math.pi / 4}, 0.1),
    "d = 2, ω = 0.1, δ = 0.01": ("soare", {"dim": 2, "angle": 0.1}, 0.01),
    "d = 5, ω = 0.3, δ = 0.05": ("soare", {"dim": 5, "angle": 0.3}, 0.05),
    "Five arms, gap 0.4, δ = 0.05": ("arms", PLAIN_ARMS, 0.05),
}


def _identify(*arguments: Any, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The tables count the unfinished.
        return ba.identify(*arguments, progress=False, **options).summary()


def rounds() -> Table:
    """LinGapE plays 1,000 runs, and the others 200."""
    yield ["Problem", "Radius", "Least", *AGENTS, "Most wrong"]
    for title, (problem, arguments, delta) in PROBLEMS.items():
        for radius in RADII:
            options = {"env_kwargs": arguments, "delta": delta, "radius": radius, "horizon": 50_000}
            first = _identify(problem, AGENTS[:1], runs=1000, batch_size=500, **options)
            summary = pd.concat([first, _identify(problem, AGENTS[1:], runs=200, **options)])
            cells = [
                f"over {row.rounds_mean:,.0f}" if row.unfinished else f"{row.rounds_mean:,.0f} ± {row.rounds_se:,.0f}"
                for row in summary.itertuples()
            ]
            yield [title, radius, f"{first['least'].item():,.0f}", *cells, f"{summary['wrong'].max():.1%}"]


def _drawn(seed: int) -> pd.DataFrame:
    """Ten runs on one problem: Bernoulli arms, or actions of any length with normal noise."""
    rng = np.random.default_rng(seed)
    count, dim = int(rng.integers(2, 13)), int(rng.integers(2, 7))
    if seed % 3:
        actions, theta = rng.normal(size=(count, dim)) / dim**0.5, rng.normal(size=dim)
        problem, arguments = "fixed-actions", {"actions": actions, "theta": theta, "noise_std": rng.uniform(0.2, 2)}
    else:
        problem, arguments = "arms", {"theta": rng.random(count)}
    options = {"env_kwargs": arguments, "delta": 0.1, "epsilon": 0.05 * (seed % 2), "runs": 10, "seed": 10 * seed}
    return pd.concat(
        _identify(problem, AGENTS, radius=radius, horizon=2000, jobs=1, **options).assign(radius=radius)
        for radius in RADII
    )


def wrong() -> Table:
    summaries = pd.concat(joblib.Parallel(-1)(joblib.delayed(_drawn)(seed) for seed in range(200)))
    yield ["Radius", "Agent", "Wrong, at δ = 0.1", "On its worst problem", "Unfinished after 2,000 rounds"]
    for (radius, agent), own in summaries.groupby(["radius", "agent"], sort=False):
        shares = own["wrong"].mean(), own["wrong"].max(), own["unfinished"].mean() / 10
        yield [str(radius), str(agent), *(f"{share:.2%}" for share in shares)]


def losses() -> Table:
    """Each of 2,000 runs is asked after each of 300 rounds."""
    cases: list[tuple[str, str, dict[str, Any]]] = [
        ("LinGapE", "Soare", {"dim": 2, "angle": 0.7}),
        ("Greedy", "Arms", {"n_actions": 3}),
        ("OFUL", "RandomActions", {"dim": 2, "n_actions": 5, "theta_norm": 1}),
        ("TS-MR+", "Sphere", {"dim": 3, "theta_norm": 3}),
    ]
    yield ["Agent", "Problem", "Runs that ever passed it, at δ = 0.1", "Last stated loss", "Last true loss"]
    for name, problem, arguments in cases:
        envs: Any = gym.make_vec(f"LinearBandit-{problem}-v0", 2000, max_episode_steps=301, **arguments)
        agent = ba.make(name, envs, seed=0, delta=0.1)
        obs, has_passed = envs.reset(seed=0)[0], np.zeros(2000, bool)
        for _ in range(300):
            actions = agent.act(obs)
            following, rewards = envs.step(actions)[:2]
            agent.update(obs, actions, rewards)
            best, stated = agent.recommend(obs := following)
            if problem == "Sphere":
                true = np.linalg.norm(envs.theta, axis=1) - np.vecdot(best, envs.theta)
            else:
                means = np.vecdot(obs, envs.theta[:, None])
                true = means.max(axis=1) - means[range(2000), best]
            has_passed |= true > stated
        yield [name, problem, f"{has_passed.mean():.2%}", f"{stated.mean():.3f}", f"{true.mean():.3f}"]


def logistic() -> Table:
    """Clicks lost in 3,000 rounds, over 40 runs that each draw a problem."""
    agents: dict[str, Any] = {"OFUGLB": {}, "LogisticTS": {}, "Auto": {}}
    agents |= {f"{name}, scale {scale}": {"name": name, "scale": scale} for name, scale in NARROWER.items()}
    problems: dict[str, tuple[str, dict[str, Any]]] = {
        "20 fixed actions, d = 2, S = 6": ("fixed-actions", {"dim": 2, "n_actions": 20, "theta_norm": 6}),
        "100 fixed actions, d = 10, S = 3": ("fixed-actions", {}),
        "20 fresh actions, d = 5, S = 3": ("random-actions", {"dim": 5, "n_actions": 20, "theta_norm": 3}),
        "5 arms with a context, d = 15, S = 5": (
            "block-contextual",
            {"n_actions": 5, "context_dim": 3, "theta_norm": 5, "unit_context": True},
        ),
        "Clicks": ("clicks", {}),
    }
    yield ["Problem", *agents]
    for title, (problem, arguments) in problems.items():
        kind = {} if problem == "clicks" else {"rewards": "logistic"}
        results = ba.evaluate(problem, agents, runs=40, horizon=3000, env_kwargs=arguments | kind, progress=False)
        yield [title, *map(mean_and_error, results.finals().values())]
