"""How tight an audit is, and what it costs."""

import os
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

from bandit_agents import RecordLog, audit, evaluate, make
from bandit_agents.reports.text import figure
from benchmarks.measuring import Table, interleaved, run_python, timed
from benchmarks.regret import SYNTHETIC
from benchmarks.release import COMMAND

WITH_PEAK = f"""
import atexit
from benchmarks.measuring import peak_bytes
atexit.register(lambda: print(peak_bytes()))
{COMMAND}
"""
LONG_LOG = """
import sys, time, numpy as np, pandas as pd
from bandit_agents import audit, estimate_value, read_log
from benchmarks.measuring import peak_bytes

def examine(rows):
    rng = np.random.default_rng(0)
    frame, arms = pd.DataFrame(rng.standard_normal((rows, 20))).add_prefix("x"), rng.integers(10, size=rows)
    paid = np.vecdot(frame.to_numpy(), rng.standard_normal((10, 20))[arms]) + rng.standard_normal(rows)
    frame, started = frame.assign(arm=arms, paid=paid), time.perf_counter()
    log = read_log(frame, action="arm", reward="paid", probability=0.1)
    audit(log), estimate_value(np.eye(10)[0], log)
    return time.perf_counter() - started

examine(5000)  # Imports and compiling.
print(examine(int(sys.argv[1])), peak_bytes())
"""


def tightness() -> Table:
    columns = ("regret_mean", "regret_bound", "audit_lower", "audit_estimate", "audit_upper")
    yield ["Problem", "Agent", "Regret", "`regret_bound`", "Lower", "Estimate", "Upper", "Upper over regret"]
    for problem in (*SYNTHETIC, "digits"):
        for row in evaluate(problem, ["TS-MR+", "Greedy"], runs=20, audit=True, jobs=-1).summary().to_dict("records"):
            ratio = row["audit_upper"] / row["regret_mean"]
            yield [problem, row["agent"], *(figure(row[column]) for column in columns), f"{ratio:.2f}"]


def _play(env: gym.Env) -> None:
    agent, (obs, _) = make("TS-MR+", env, seed=0), env.reset(seed=0)
    for _ in range(2500):
        action = agent.act(obs)
        next_obs, reward, *_ = env.step(action)
        agent.update(obs, action, reward)
        obs = next_obs


def cost() -> Table:
    env, recorded = gym.make("LinearBandit-RandomActions-v0"), RecordLog(gym.make("LinearBandit-RandomActions-v0"))
    _play(recorded)
    measures = {"play": lambda: timed(lambda: _play(env)), "audit": lambda: timed(lambda: audit(recorded.log))}
    playing, auditing = interleaved(measures).values()
    samples = [[run_python(LONG_LOG, rows)[1].split() for rows in ("100000", "1000000")] for _ in range(3)]
    tenth, whole = np.median(np.array(samples, dtype=float), axis=0)
    yield ["Measure", "Result", "Ratio"]
    yield [
        "Auditing an Example 1 log",
        f"{auditing:.2f} s",
        f"{auditing / playing:.1f}× playing it in a Gymnasium loop",
    ]
    yield [
        "Reading, auditing and valuing a million rows",
        f"{whole[0]:.1f} s",
        f"{whole[0] / tenth[0]:.1f}× a tenth of them",
    ]
    yield ["The process's peak memory for that", f"{whole[1] / 1e6:,.0f} MB", ""]


def _many_arms(path: Path, rows: int) -> list[str]:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=rows).round(3), "item": rng.integers(1000, size=rows)})
    frame.assign(click=rng.binomial(1, rng.uniform(0.02, 0.2, 1000)[frame["item"]])).to_csv(path, index=False)
    return [str(path), "--action=item", "--reward=click", "--probability=0.001"]


def command() -> Table:
    """`linbandit audit`, from starting Python to the written report. Hillstrom's file must be in the data folder."""
    with tempfile.TemporaryDirectory() as folder:

        def run(arguments: list[str]) -> list[float]:
            seconds, output = run_python(WITH_PEAK, "audit", *arguments, f"--out={folder}/out")
            return [seconds, int(output.split()[-1]) / 1e6]

        logs = {}
        hillstrom = Path(os.environ.get("LINBANDIT_DATA_DIR", ""), "hillstrom.csv")
        if hillstrom.is_file():
            logs["Hillstrom's test"] = [str(hillstrom), "--action=segment", "--reward=visit", "--probability=1/3"]
        for rows in (64_000, 640_000):
            logs[f"{rows:,} rows, 1,000 arms"] = _many_arms(Path(folder, f"{rows}.csv"), rows)
        run(_many_arms(Path(folder, "compiling.csv"), 3000)[:-1])
        results = {label: run(arguments) for label, arguments in logs.items()}

    least = min(seconds for seconds, _ in results.values())
    yield ["Log", "Time", "Over the quickest", "Peak memory"]
    for label, (seconds, megabytes) in results.items():
        yield [label, f"{seconds:.1f} s", f"{seconds / least:.1f}", f"{megabytes:,.0f} MB"]
