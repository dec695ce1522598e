"""Ways to measure that hold up on a shared machine, whose speed drifts."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

Table = Iterator[list[str]]  # The headings, then the rows.


def timed(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def interleaved(measurements: Mapping[str, Callable[[], float]], repeats: int = 5) -> dict[str, float]:
    """The median of each measurement. They take turns, so that a slow spell hits all alike."""
    samples: dict[str, list[float]] = {name: [] for name in measurements}
    for _ in range(repeats):
        for name, measure in measurements.items():
            samples[name].append(measure())
    return {name: statistics.median(values) for name, values in samples.items()}


def mean_and_error(values: Any) -> str:
    return f"{np.mean(values):,.0f} ± {np.std(values, ddof=1) / len(values) ** 0.5:,.0f}"


def run_python(code: str, *arguments: str, **variables: str) -> tuple[float, str]:
    """The wall time and the output of a fresh interpreter."""
    started = time.perf_counter()
    command = [sys.executable, "-c", code, *arguments]
    child = subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True, check=True)
    return time.perf_counter() - started, child.stdout


def peak_bytes() -> int:
    """The most memory that this process, or a child that it has waited for, has held."""
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    if sys.platform != "linux":
        return max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, children)
    # Linux carries ru_maxrss over from the process that started this one. VmHWM starts afresh.
    with open("/proc/self/status") as status:  # noqa: PTH123
        own = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return 1024 * max(own, children)
