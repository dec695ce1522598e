"""Bandits in words: whether a prompt says all that an agent needs, and how a real language model plays."""

import re
import subprocess
import sys
from functools import partial

import numpy as np

from bandit_agents import Prompted, evaluate
from benchmarks.measuring import Table
from benchmarks.meta import EXAMPLES

MEASURES = ["suffix_failure", "min_frac"]


def offered(prompt: str) -> list[str]:
    return re.findall(r"(?m)^- ([^,:;\n]+)", prompt)


def tallies(prompt: str) -> dict[str, np.ndarray]:
    """Each action's count and total reward, from its summary and from any rounds that are told."""
    found = {name: np.zeros(2) for name in offered(prompt)}
    for name, times, mean in re.findall(r"(?m)^- ([^,:\n]+).*: chosen (\d+) times, mean reward ([^;\n]+)", prompt):
        found[name] += int(times), int(times) * float(mean)
    for name, reward in re.findall(r"(?m)you chose (.+), and earned (.+)\.$", prompt):
        found[name] = found.get(name, 0) + np.array([1, float(reward)])
    return found


def thompson(prompts: list[str], rng: np.random.Generator) -> list[str]:
    """Thompson sampling that reads nothing but the prompts."""
    replies = []
    for tally in map(tallies, prompts):
        draws = {name: rng.beta(1 + round(won), 1 + times - round(won)) for name, (times, won) in tally.items()}
        replies.append(f"<answer>{max(draws, key=draws.__getitem__)}</answer>")
    return replies


def text() -> Table:
    yield ["On `hard-arms`", "Runs", "Regret", "Suffix failures", "K · MinFrac"]
    reader = partial(thompson, rng=np.random.default_rng(0))
    agents = {"`Thompson`": "Thompson", "From summaries": Prompted(reader), "From raw": Prompted(reader, "raw")}
    for (label, agent), runs in zip(agents.items(), (4000, 1000, 100), strict=True):
        results = evaluate("hard-arms", {label: agent}, runs=runs, record=MEASURES, record_every=200, progress=False)
        row = results.summary().iloc[0]
        figures = (f"{row[f'{name}_mean']:.3f} ± {row[f'{name}_se']:.3f}" for name in ("regret", *MEASURES))
        yield [label, f"{runs:,}", *figures]


def language() -> Table:
    """It needs `transformers`, and downloads the example's model."""
    said = subprocess.check_output([sys.executable, EXAMPLES / "language_model.py"], text=True)
    for line in said.rpartition("\n\n")[2].splitlines():
        yield line.strip().rsplit(maxsplit=6)
