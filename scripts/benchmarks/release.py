"""This checkout against the last release, which is taken from git."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.measuring import Table, interleaved, run_python
from benchmarks.speed import FIRST_DECISION, MAIN_EXPERIMENTS

RELEASE = "a4ca9bc"
ROOT = Path(__file__).parents[2]
COMMAND = "from bandit_agents.cli import main; main()"
DECISIONS = (
    ("TS-MR", "Segment"),
    ("TS-MR", "RandomActions"),
    ("TS-MR", "Sphere"),
    *(("Auto-v3", problem) for problem in ("Segment", "RandomActions", "BlockContextual", "Traffic")),
)
LOOP = """
import sys, time, gymnasium, bandit_agents, bandit_envs
env = gymnasium.make(sys.argv[1])
agent, (obs, _), spent = bandit_agents.make(sys.argv[2], env, seed=0), env.reset(seed=0), [0.0, 0.0]
for t in range(5001):
    start = time.perf_counter()
    action = agent.act(obs)
    acted = time.perf_counter()
    next_obs, reward, *_ = env.step(action)
    stepped = time.perf_counter()
    agent.update(obs, action, reward)
    obs, spent[t > 0] = next_obs, spent[t > 0] + time.perf_counter() - start - (stepped - acted)
print(spent[1] / 5000 * 1e6)
"""
SERVICE = """
import bandit_envs
from benchmarks.service import SEGMENT, Named
from benchmarks.speed import seconds_a_decision
print(seconds_a_decision({"": (SEGMENT(), Named)}, 2300, repeats=2)[""] * 1e6)
"""
ITEMS = """
import time, numpy as np, pandas as pd, bandit_agents
rng = np.random.default_rng(0)
users, items = pd.DataFrame(rng.normal(size=(2001, 10))).add_prefix("x"), pd.DataFrame(rng.normal(size=(300, 29)))
bandit = bandit_agents.Bandit(items.index, users, "TS-MR+", arm_features=items.add_prefix("y"), seed=0)
rounds = [(user, rng.choice(300, 16, replace=False).tolist(), rng.normal()) for user in users.to_dict("records")]
for t, (user, offer, reward) in enumerate(rounds):
    if t == 1:
        start = time.perf_counter()
    bandit.learn(user, bandit.choose(user, offer).arm, reward)
print((time.perf_counter() - start) / 2000 * 1e6)
"""


def python_in(code: str, *arguments: str, tree: str, **variables: str) -> tuple[float, str]:
    return run_python(f"import sys; sys.path.insert(0, {tree!r})\n{code}", *arguments, **variables)


def _decision(agent: str, problem: str, tree: str) -> float:
    return float(python_in(LOOP, f"LinearBandit-{problem}-v0", agent, tree=tree)[1])


def _items(tree: str) -> float:
    return float(python_in(ITEMS, tree=tree)[1])


def _service(tree: str) -> float:
    return float(python_in(SERVICE, tree=tree, PYTHONPATH=f"{tree}/scripts")[1])


def _start(name: str, tree: str, **variables: str) -> float:
    return python_in(FIRST_DECISION, f"LinearBandit-{name}-v0", tree=tree, **variables)[0]


def _first_start(name: str, tree: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return _start(name, tree, NUMBA_CACHE_DIR=cache)


def _first_use_of_auto(tree: str) -> float:
    """Its kernel and its forest are compiled only when they are first needed."""
    with tempfile.TemporaryDirectory() as cache:
        code = LOOP.replace("5001", "170")
        return python_in(code, "LinearBandit-Segment-v0", "Auto-v3", tree=tree, NUMBA_CACHE_DIR=cache)[0]


def _paper(tree: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        return python_in(COMMAND, "reproduce", *MAIN_EXPERIMENTS, "--jobs=1", f"--out={out}", tree=tree)[0]


@contextmanager
def released_tree() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def compare() -> Table:
    measures: dict[str, tuple[Callable[[str], float], int]] = {}  # Each with its number of repeats.
    for agent, problem in DECISIONS:
        measures[f"`act` + `update` of {agent} on {problem}, µs"] = partial(_decision, agent, problem), 9
    measures["`choose` + `learn` on Segment, µs"] = _service, 7
    measures["`choose` + `learn` with item features, µs"] = _items, 7
    for problem in ("Sphere", "BlockContextual"):
        measures[f"First decision on {problem}, compiling, s"] = partial(_first_start, problem), 3
        measures[f"First decision on {problem}, after that, s"] = partial(_start, problem), 21
    measures["Auto's first 170 rounds, compiling, s"] = _first_use_of_auto, 3
    measures["The paper's six experiments, one job, s"] = _paper, 3

    yield ["Measure", "Release", "Now", "Ratio"]
    with released_tree() as released:
        for label, (measure, repeats) in measures.items():
            then, now = interleaved({tree: partial(measure, tree) for tree in (released, str(ROOT))}, repeats).values()
            yield [label, f"{then:.2f}", f"{now:.2f}", f"{now / then:.2f}"]
