"""Learning to explore: the examples' policies, Thompson sampling against figures in print, and the vector path."""

import math
import re
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import bandit_envs  # noqa: F401
from bandit_agents import collect
from benchmarks.measuring import Table, interleaved, run_python

EXAMPLES = Path(__file__).parents[2] / "examples"
ENVS, STEPS = 1024, 1000
SYNTHETIC = (
    *("Sphere", "RandomActions", "BlockContextual", "PriorMismatch", "FixedActions"),
    *("Arms", "Traffic", "EndOfOptimism", "Clicks", "Wheel"),
)
# The total reward of Thompson sampling in Duan et al. (2016), by rounds and arms. Each is a mean over 1,000 tasks.
DUAN = {(10, 5): 5.7, (10, 10): 5.5, (10, 50): 5.2, (100, 5): 74.7, (100, 10): 76.7, (100, 50): 64.5}
DUAN |= {(500, 5): 402.0, (500, 10): 429.5, (500, 50): 427.2}
COLLECTOR = """
import time
import bandit_agents as ba
from benchmarks.measuring import peak_bytes
ba.collect("arms", "Thompson", runs=10)
before, start = peak_bytes(), time.perf_counter()
runs = ba.collect("arms", "Thompson", runs=100_000, horizon=100, jobs=1, progress=False)
held = sum(array.nbytes for array in (runs.actions, runs.rewards, runs.regret, runs.optimal_actions, runs.thetas))
print(time.perf_counter() - start, held, peak_bytes() - before, peak_bytes())
"""


def trained(example: str, seed: int) -> list[str]:
    """The seconds of training, and each regret that the example prints."""
    said = subprocess.check_output([sys.executable, EXAMPLES / example, f"--seed={seed}"], text=True)
    regrets = re.findall(r"(?m) (\d+\.\d+) +(\d+\.\d+)$", said)
    return [re.findall(r"Trained for (\d+ s)", said)[0], *(f"{mean} ± {error}" for mean, error in regrets)]


def ppo() -> Table:
    yield ["Seed", "Training", "PPO", "`Thompson`", "Far from its prior", "There, guarded"]
    for seed in (1, 2, 3):
        yield [str(seed), *trained("ppo.py", seed)]


def linear() -> Table:
    yield ["Seed", "Training", "PPO", "Its start: a bonus of one SD", "`Thompson`"]
    for seed in (1, 2, 3):
        yield [str(seed), *trained("ppo_linear.py", seed)]


def sphere() -> Table:
    yield ["Seed", "Training", "PPO", "Guarded", "`Thompson`"]
    for seed in (1, 2, 3):
        yield [str(seed), *trained("ppo_sphere.py", seed)]


def thompson(runs: int = 10_000) -> Table:
    """A published figure's own error is worked out from the spread of our runs, and from its rounding."""
    yield ["Rounds, arms", "Published", "Ours", "Apart, in standard errors"]
    for (rounds, arms), published in DUAN.items():
        kept = collect("arms", "Thompson", runs=runs, horizon=rounds, env_kwargs={"n_actions": arms}, progress=False)
        totals = kept.rewards.sum(axis=1)
        error = np.sqrt(totals.var() * (1 / 1000 + 1 / runs) + 0.1**2 / 12)
        yield [
            f"{rounds}, {arms}",
            f"{published}",
            f"{totals.mean():.1f}",
            f"{(totals.mean() - published) / error:+.1f}",
        ]


def gymnasium_speed(env_id: str, **arguments: Any) -> Callable[[], float]:
    """Steps a second. Every step plays a round, since resets come within steps."""
    envs = gym.make_vec(env_id, ENVS, **arguments)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = 100 if math.prod(envs.single_observation_space.shape or ()) > 100 else STEPS
    actions = [envs.action_space.sample() for _ in range(steps)]

    def measure() -> float:
        started = time.perf_counter()
        for action in actions:
            envs.step(action)
        return steps * ENVS / (time.perf_counter() - started)

    return measure


def vector() -> Table:
    yield [f"Million steps a second, with {ENVS:,} environments", "Episodes of 100", "Episodes of 10", "Ratio"]

    def ours(name: str, rounds: int, **arguments: Any) -> Callable[[], float]:
        env_id = f"LinearBandit-{name}-v0"
        return gymnasium_speed(env_id, max_episode_steps=rounds, autoreset_mode="SameStep", **arguments)

    makers: dict[str, Callable[[int], Callable[[], float]]] = {
        **{f"`{name}`": partial(ours, name) for name in SYNTHETIC},
        "`Arms`, with 2 arms": partial(ours, "Arms", n_actions=2),
        "`FixedActions`, with 2 axes": partial(ours, "FixedActions", dim=2, actions="axes"),
        "Gymnasium's vector CartPole": lambda rounds: gymnasium_speed("CartPole-v1", max_episode_steps=rounds),
    }
    for name, make in makers.items():
        long, short = interleaved({"long": make(100), "short": make(10)}, 3).values()
        yield [name, f"{long / 1e6:.3g}", f"{short / 1e6:.3g}", f"{short / long:.2f}"]


def collecting() -> Table:
    yield ["100,000 runs of 100 rounds, on one core", "Its result", "The rise in peak memory", "The process's peak"]
    seconds, *sizes = map(float, run_python(COLLECTOR)[1].split())
    yield [f"{seconds:.0f} s", *(f"{size / 1e6:,.0f} MB" for size in sizes)]
