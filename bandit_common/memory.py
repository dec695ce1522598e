"""Refuse work that cannot fit in memory, before any of it is allocated."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def ceiling() -> float:
    """The most bytes that this process could hold: the machine's memory, a container's limit or a `ulimit`."""
    limits = [math.inf]
    with suppress(ImportError, ValueError, OSError):  # Windows has none of these.
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_room(floats: float, what: str, advice: str) -> None:
    if 8 * floats > ceiling():
        raise ValueError(
            f"{what} would need {8 * floats / 1e9:,.1f} GB of memory, past the limit of {ceiling() / 1e9:,.1f} GB "
            f"that this process has. {advice}"
        )
