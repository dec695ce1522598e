"""What ten times the size costs."""

import pickle
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from bandit_agents import evaluate, make
from benchmarks.measuring import Table, interleaved, run_python, timed

LOAD = """
import sys, time, pyarrow.parquet, openpyxl
from bandit_envs.data.sources import load_dataset
from benchmarks.measuring import peak_bytes
load_dataset(sys.argv[2])  # A tiny file, to get imports out of the way.
before, started = peak_bytes(), time.perf_counter()
load_dataset(sys.argv[1])
print(time.perf_counter() - started, peak_bytes() - before)
"""


def _evaluation_seconds(runs: int = 4, horizon: int = 500, **env_kwargs: Any) -> float:
    return timed(lambda: evaluate("example1", ["TS-MR"], runs=runs, horizon=horizon, env_kwargs=env_kwargs, jobs=1))


def _agent_bytes(rounds: int) -> int:
    env = gym.make("LinearBandit-BlockContextual-v0", max_episode_steps=rounds)
    agent, (obs, _) = make("TS-MR", env, seed=0), env.reset(seed=0)
    for _ in range(rounds):
        action = agent.act(obs)
        next_obs, reward, *_ = env.step(action)
        agent.update(obs, action, reward)
        obs = next_obs
    return len(pickle.dumps(agent))


def agents() -> Table:
    _evaluation_seconds(horizon=2)
    sizes = {"horizon": 500, "runs": 4, "n_actions": 100, "dim": 50}
    seconds = interleaved(
        {"base": partial(_evaluation_seconds, **sizes)}
        | {name: partial(_evaluation_seconds, **sizes | {name: 10 * size}) for name, size in sizes.items()}
    )
    yield ["Ten times the", "From", "Cost"]
    for name, size in sizes.items():
        yield [f"`{name}`", str(size), f"{seconds[name] / seconds['base']:.1f}× the time"]
    yield ["`horizon`", "2560", f"{_agent_bytes(25_600) / _agent_bytes(2560):.2f}× an agent's memory"]


def _write_table(path: Path, rows: int) -> str:
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.standard_normal((rows, 10)).round(4)).add_prefix("x")
    frame["colour"] = generator.choice(["red", "green", "blue"], rows)
    frame["class"] = generator.choice([f"c{number}" for number in range(100)], rows)
    if path.suffix == ".arff":
        kinds = {name: "numeric" if name.startswith("x") else "string" for name in frame}
        header = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
        path.write_text(f"@relation r\n{header}@data\n{frame.to_csv(index=False, header=False)}")
    else:
        {".csv": frame.to_csv, ".parquet": frame.to_parquet, ".xlsx": frame.to_excel}[path.suffix](path, index=False)
    return str(path)


def loading() -> Table:
    yield ["Format", "Rows", "Time", "Memory", "Time, over a tenth of the rows", "Memory, likewise"]
    for suffix, rows in (("csv", 1_000_000), ("arff", 1_000_000), ("parquet", 1_000_000), ("xlsx", 100_000)):
        with tempfile.TemporaryDirectory() as folder:
            tiny, small, large = (
                _write_table(Path(folder, f"{size}.{suffix}"), size) for size in (300, rows // 10, rows)
            )
            samples = [[run_python(LOAD, path, tiny)[1].split() for path in (small, large)] for _ in range(3)]
        tenth, whole = np.median(np.array(samples, dtype=float), axis=0)
        ratios = (f"{ratio:.1f}×" for ratio in whole / tenth)
        yield [suffix, f"{rows:,}", f"{whole[0]:.1f} s", f"{whole[1] / 1e6:,.0f} MB", *ratios]
