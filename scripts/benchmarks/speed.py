"""Speed, as ratios to something else measured in the same run."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import bandit_agents
from bandit_agents.agent.kernels.compiler import for_python
from bandit_agents.agent.kernels.spectrum import add_outer_product, link_lapack
from bandit_agents.experiments.plan.paper import EXPERIMENTS, parts
from bandit_common.arrays import unit
from benchmarks.measuring import Table, interleaved, run_python, timed
from benchmarks.peers import PEERS

TURN = 230  # Rounds.
STEPPED = ("Sphere", "BlockContextual", "Segment", "FixedActions", "Clicks")
MAIN_EXPERIMENTS = list(EXPERIMENTS)[:6]
REPRODUCE = """
from bandit_agents.cli import main
from benchmarks.measuring import peak_bytes

def report_memory():
    from joblib.externals.loky import get_reusable_executor
    get_reusable_executor(reuse=True).shutdown()  # Workers count once they have ended.
    print(peak_bytes())

try:
    main()
finally:
    report_memory()
"""
FIRST_DECISION = """
import os, sys, gymnasium, bandit_agents, bandit_envs
env = gymnasium.make(sys.argv[1])
bandit_agents.make("TS-MR", env, seed=0).act(env.reset(seed=0)[0])
os._exit(0)
"""


def timed_rounds(env: gym.Env, factory: Callable[[Any, int], Any]) -> Iterator[float]:
    """Each round's time in `act` and `update` alone."""
    agent, (obs, _) = factory(env, 0), env.reset(seed=0)
    while True:
        if hasattr(agent, "prepare"):
            agent.prepare(obs)
        started = time.perf_counter()
        action = agent.act(obs)
        spent = time.perf_counter() - started
        next_obs, reward, *_ = env.step(action)
        started = time.perf_counter()
        agent.update(obs, action, reward)
        yield spent + time.perf_counter() - started
        obs = next_obs


def seconds_a_decision(players: Mapping[str, tuple[gym.Env, Any]], rounds: int, repeats: int = 5) -> dict[str, float]:
    """For each environment and factory. They take short turns, so that the machine is as fast for them all."""
    for player in players.values():
        sum(islice(timed_rounds(*player), TURN))  # Compiles and imports.
    seconds, turns = np.zeros(len(players)), rounds // TURN
    for _ in range(repeats):
        loops = [timed_rounds(*player) for player in players.values()]
        for _ in range(turns):
            seconds += [sum(islice(loop, TURN)) for loop in loops]
    return dict(zip(players, seconds / (repeats * turns * TURN), strict=True))


def by_name(name: str) -> Callable[[Any, int], Any]:
    return lambda env, seed: bandit_agents.make(name, env, seed=seed)


def decision() -> Table:
    matrix = partial(gym.make, "LinearBandit-Segment-v0")
    context = partial(matrix, observation="context")
    players = {f"linbandit {name}": (matrix(), by_name(name)) for name in ("TS-MR", "Auto")}
    players |= {name: (context(), peer) for name, peer in PEERS.items()}
    seconds = seconds_a_decision(players, 2300, repeats=9)
    yield ["Agent", "µs a decision", "Times TS-MR's"]
    for name, value in seconds.items():
        yield [name, f"{value * 1e6:,.1f}", f"{value / seconds['linbandit TS-MR']:.1f}"]


def baselines() -> Table:
    """Two need clicks, and PhasedElimination fixed actions, so TS-MR+ gets those beside them."""
    needs = {"PhasedElimination": "FixedActions", "LogisticTS": "Clicks", "OFUGLB": "Clicks"}
    in_numpy = "LinPHE", "Ensemble", "LMC-TS", "OFUGLB"
    yield ["Agent", "µs a decision", "Times TS-MR+'s"]
    for name in ("IDS", "LinIMED", "RandUCB", "PhasedElimination", "LogisticTS", "CW-OFUL", *in_numpy):
        problem = needs.get(name, "RandomActions")
        create = partial(gym.make, f"LinearBandit-{problem}-v0", dim=10, n_actions=20, theta_norm=3)
        own, ours = seconds_a_decision({one: (create(), by_name(one)) for one in (name, "TS-MR+")}, 2300).values()
        yield [name, f"{own * 1e6:.1f}", f"{own / ours:.1f}"]


def options() -> Table:
    def player(name: str, forgetting: float = 1.0, **arguments: Any) -> tuple[gym.Env, Any]:
        env = gym.make(f"LinearBandit-{name}-v0", **arguments)
        return env, lambda env, seed: bandit_agents.make("TS-MR+", env, seed=seed, forgetting=forgetting)

    forgets = {"forgetting": 0.995}
    cases: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
        '`feature_map="rbf"` on Segment': ("OpenML", {"observation": "context"}, {"feature_map": "rbf"}),
        "`forgetting=0.995` on Example 1, d = 50": ("RandomActions", {}, forgets),
        "The same with 10 actions, not 100": ("RandomActions", {"n_actions": 10}, forgets),
        "The same on Example 2, d = 50": ("BlockContextual", {}, forgets),
        "The same on the sphere, d = 50": ("Sphere", {"dim": 50}, forgets),
    }
    yield ["Option", "µs without", "µs with", "Ratio"]
    for label, (name, arguments, option) in cases.items():
        players = {"without": player(name, **arguments), "with": player(name, **arguments | option)}
        without, with_it = seconds_a_decision(players, 2300).values()
        yield [label, f"{without * 1e6:.1f}", f"{with_it * 1e6:.1f}", f"{with_it / without:.2f}"]


def _seconds_a_step(env: gym.Env, steps: int = 20_000) -> float:
    """The time in `step` alone, with actions as our agents return them."""
    env.reset(seed=0), env.action_space.seed(0)
    actions, spent = [env.action_space.sample() for _ in range(steps)], 0.0
    for action in [action if np.ndim(action) else int(action) for action in actions]:
        started = time.perf_counter()
        _, _, terminated, truncated, _ = env.step(action)
        spent += time.perf_counter() - started
        if terminated or truncated:
            env.reset()
    return spent / steps


def step() -> Table:
    ids = ["CartPole-v1", *(f"LinearBandit-{name}-v0" for name in STEPPED)]
    seconds = interleaved({env_id: partial(_seconds_a_step, gym.make(env_id)) for env_id in ids}, 9)
    yield ["Environment", "µs a step", "Times CartPole's"]
    for env_id, value in seconds.items():
        yield [env_id, f"{value * 1e6:.1f}", f"{value / seconds[ids[0]]:.2f}"]


def _eigh_seconds(dim: int) -> float:
    """With one BLAS thread or with all, whichever is faster."""
    factor = np.random.default_rng(0).standard_normal((dim, dim))
    decompose = partial(np.linalg.eigh, factor @ factor.T + np.eye(dim))
    medians = []
    for threads in (1, None):
        with threadpool_limits(threads):
            medians.append(statistics.median(timed(decompose) for _ in range(25)))
    return min(medians)


def paper() -> Table:
    experiments = [part.plan() for part in parts(MAIN_EXPERIMENTS)]
    bandit_agents.evaluate("example1", ["TS-MR"], runs=1, horizon=2)  # Compiling is measured under `start`.
    peaks = []

    def baseline() -> float:
        return sum(one.decisions * _eigh_seconds(one.problem.interface.settings["dim"]) for one in experiments)

    def reproduce(jobs: int) -> float:
        with tempfile.TemporaryDirectory() as out:
            seconds, output = run_python(REPRODUCE, "reproduce", *MAIN_EXPERIMENTS, f"--jobs={jobs}", f"--out={out}")
        peaks.append(int(output.split()[-1]))
        return seconds

    seconds = interleaved({"eigh": baseline, "one": partial(reproduce, 1), "two": partial(reproduce, 2)}, repeats=3)
    yield ["Measure", "Result", "Ratio"]
    yield [
        f"One `eigh` for each of {sum(one.decisions for one in experiments):,} decisions",
        f"{seconds['eigh']:,.0f} s",
        "",
    ]
    yield ["`--jobs 1`", f"{seconds['one']:.0f} s", f"1/{seconds['eigh'] / seconds['one']:.0f} of the above"]
    yield ["`--jobs 2`", f"{seconds['two']:.0f} s", f"{seconds['one'] / seconds['two']:.2f}× faster than one job"]
    yield ["Peak memory of a process", f"{max(peaks) / 1e6:,.0f} MB", ""]


def suite() -> Table:
    bandit_agents.evaluate("example1", ["TS-MR+"], runs=1, horizon=2)  # Compiling is measured under `start`.

    def command(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as out:
            return run_python(REPRODUCE, *arguments, f"--out={out}")[0]

    commands = {"The paper's six main experiments": ["reproduce", *MAIN_EXPERIMENTS]}
    commands |= {f"`score {agent}`": ["score", agent, "--suite=core-v2"] for agent in ("TS-MR+", "Auto")}
    seconds = interleaved({name: partial(command, *arguments) for name, arguments in commands.items()}, repeats=1)
    yield ["Command", "Seconds", "Times the paper's"]
    for name, value in seconds.items():
        yield [name, f"{value:.0f}", f"{value / next(iter(seconds.values())):.2f}"]


def start() -> Table:
    yield ["Problem", "First time", "After"]
    for name in ("Sphere", "BlockContextual"):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(run_python, FIRST_DECISION, f"LinearBandit-{name}-v0", NUMBA_CACHE_DIR=cache)
            first, later = run()[0], statistics.median(run()[0] for _ in range(5))
        yield [name, f"{first:.1f} s", f"{later:.2f} s"]


def spectrum() -> Table:
    link_lapack()
    yield ["Dimension", "Rank-one update, µs", "LAPACK `eigh`, µs", "Times faster"]
    for dim in (10, 50, 200):
        actions = unit(np.random.default_rng(0).standard_normal((2 * dim + 50, dim)))
        with threadpool_limits(1):
            seconds = interleaved({way.__name__: partial(way, actions) for way in (_by_rank_one, _by_lapack)})
        ours, lapack = seconds.values()
        yield [str(dim), f"{ours * 1e6:,.1f}", f"{lapack * 1e6:,.1f}", f"{lapack / ours:.1f}"]


compiled_add = for_python(add_outer_product)


def _gram(actions: np.ndarray) -> np.ndarray:
    """V before the last 50 actions: of full rank, so that deflation saves the update nothing."""
    return np.eye(actions.shape[1]) + actions[:-50].T @ actions[:-50]


def _by_rank_one(actions: np.ndarray) -> float:
    values, columns = np.linalg.eigh(_gram(actions))
    vectors = columns.T.copy()
    return timed(lambda: [compiled_add(values, vectors, x) for x in actions[-50:]]) / 50


def _by_lapack(actions: np.ndarray) -> float:
    grams = _gram(actions) + np.cumsum(actions[-50:, :, None] * actions[-50:, None, :], axis=0)
    return timed(lambda: np.linalg.eigh(grams)) / 50
