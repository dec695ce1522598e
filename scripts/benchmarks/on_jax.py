"""The JAX back end: its speed beside NumPy's and gymnax's, and whether it agrees with NumPy."""

import json
import math
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bandit_agents import evaluate
from bandit_agents.policies.presets import PAPER_AGENTS
from bandit_envs.registration import PROBLEMS
from benchmarks.measuring import Table, interleaved
from benchmarks.meta import ENVS, SYNTHETIC, gymnasium_speed, trained

AGENTS = [*PAPER_AGENTS, "TS-MR+", "Greedy-MR+", "LinUCB", "Thompson", "Random"]


def _scanned_speed(env: Any, params: Any) -> Callable[[], float]:
    """Steps a second, in one compiled loop that makes every observation and reward. gymnax's calls are the same."""
    import jax

    key, space = jax.random.key(0), env.action_space(params)
    steps = 100 if math.prod(env.observation_space(params).shape) > 100 else 1000
    start = jax.vmap(env.reset, (0, None))(jax.random.split(key, ENVS), params)
    actions = jax.vmap(jax.vmap(space.sample))(jax.random.split(key, (steps, ENVS)))

    def step(carried: Any, action: Any) -> Any:
        key, (_, state) = carried
        key, own = jax.random.split(key)
        obs, state, rewards, *_ = jax.vmap(env.step, (0, 0, 0, None))(
            jax.random.split(own, ENVS), state, action, params
        )
        return (key, jax.lax.optimization_barrier((obs, state))), rewards

    scan = jax.jit(lambda actions: jax.lax.scan(step, (key, start), actions))

    def measure() -> float:
        started = time.perf_counter()
        jax.block_until_ready(scan(actions))
        return steps * ENVS / (time.perf_counter() - started)

    measure()
    return measure


def speed() -> Table:
    import gymnax

    from bandit_envs.jax import make

    yield [f"Million steps a second, with {ENVS:,} environments", "NumPy", "JAX", "JAX over gymnax's Bernoulli bandit"]
    rival = _scanned_speed(*gymnax.make("BernoulliBandit-misc"))
    problems: list[tuple[str, dict[str, Any]]] = [("Arms", {"n_actions": 2}), *((name, {}) for name in SYNTHETIC)]
    for name, arguments in problems:
        env_id, arguments = f"LinearBandit-{name}-v0", arguments | {"max_episode_steps": 100}
        measures = {"numpy": gymnasium_speed(env_id, autoreset_mode="SameStep", **arguments)}
        measures |= {"jax": _scanned_speed(*make(env_id, **arguments)), "gymnax": rival}
        on_numpy, on_jax, theirs = interleaved(measures, 3).values()
        label = f"`{name}`" + ", with 2 arms" * ("n_actions" in arguments)
        yield [label, f"{on_numpy / 1e6:.3g}", f"{on_jax / 1e6:.3g}", f"{on_jax / theirs:.2f}"]


def agreement(runs: int = 40, horizon: int = 400) -> Table:
    yield ["Problem", "The largest gap between the back ends, in standard errors", "Its agent", "NumPy, s", "JAX, s"]
    for name in PROBLEMS:
        tables, seconds = [], []
        for backend in ("numpy", "jax"):
            started = time.perf_counter()
            settings: dict[str, Any] = {"runs": runs, "horizon": horizon, "backend": backend, "progress": False}
            tables.append(evaluate(f"LinearBandit-{name}-v0", AGENTS, jobs=1, **settings).summary())
            seconds.append(f"{time.perf_counter() - started:.0f}")
        first, second = tables
        errors = np.hypot(first["regret_se"], second["regret_se"])
        gaps = ((second["regret_mean"] - first["regret_mean"]) / errors).fillna(0).to_numpy()  # Both may lose nothing.
        yield [f"`{name}`", f"{gaps[np.abs(gaps).argmax()]:+.1f}", AGENTS[np.abs(gaps).argmax()], *seconds]


def reference(runs: int = 100) -> Table:
    """It needs the independent implementation's figures, in `$LINBANDIT_TEST_MATERIAL`."""
    yield ["Case", "The largest gap, as a share of its tolerance", "The largest in the share of OFUL actions"]
    path = Path(os.environ["LINBANDIT_TEST_MATERIAL"], "reference.json")
    for case in json.loads(path.read_bytes())["cases"]:
        cells = case["agents"]
        agents = {name: {"ties": "first", **case["settings"], **cell["settings"]} for name, cell in cells.items()}
        settings = {"horizon": case["horizon"], "env_kwargs": case["env_kwargs"], "progress": False}
        with warnings.catch_warnings(action="ignore"):
            rows = evaluate(case["env_id"], agents, runs=runs, backend="jax", **settings).summary().itertuples()
        shares, switches = [], [0.0]
        for row, cell in zip(rows, cells.values(), strict=True):
            tolerance = 4 * math.hypot(cell["se"], row.regret_se) + 0.03 * cell["regret"] + 1
            shares.append(abs(row.regret_mean - cell["regret"]) / tolerance)
            switches.append(abs(row.oful_fraction - cell.get("oful_fraction", row.oful_fraction)))
        yield [case["name"], f"{max(shares):.2f}", f"{max(switches):.3f}"]


def certificate(runs: int = 1000, horizon: int = 10_000) -> Table:
    """In single precision, which is most at risk where λ is small."""
    yield ["Problem", "Runs that passed their bound in any round", "The largest regret over its bound", "Regret"]
    problems: dict[str, dict[str, Any]] = {
        "sphere": {"dim": 3},
        "random-actions": {"dim": 5, "n_actions": 10},
        "block-contextual": {"n_actions": 4, "context_dim": 3, "noise_std": 0.1},  # Its λ is 2.4e-5.
    }
    for name, arguments in problems.items():
        settings: dict[str, Any] = {"horizon": horizon, "env_kwargs": arguments, "record": "regret_bound"}
        results = evaluate(name, ["TS-MR+"], runs=runs, backend="jax", batch_size=500, progress=False, **settings)
        regret, bound = results.regret["TS-MR+"], results.curves("regret_bound")["TS-MR+"]
        passed = f"{(regret > bound).any(axis=1).sum()} of {runs:,}"
        yield [name, passed, f"{(regret / bound).max():.2f}", f"{regret[:, -1].mean():.1f}"]


def ppo() -> Table:
    yield ["Seed", "Training", "PPO", "Guarded", "`Thompson`"]
    for seed in (1, 2):
        yield [str(seed), *trained("ppo_jax.py", seed)]
