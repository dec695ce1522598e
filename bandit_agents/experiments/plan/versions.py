"""Which code an experiment runs on."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

PACKAGES = ("bandit_agents", "bandit_common", "bandit_envs", "bandit_tables")


@cache
def versions() -> dict[str, str]:
    """What computed the results. `source` tells edited code from the release that it started as."""
    return {
        **{package: metadata.version(package) for package in ("linbandit", "gymnasium", "numpy", "scipy", "numba")},
        "python": platform.python_version(),
        "source": source_digest(Path(__file__).parents[3]),
    }


def source_digest(root: Path) -> str:
    """The same on every system, whatever its line ends and its way to order paths."""
    files = [path for package in PACKAGES for path in (root / package).rglob("*.py")]
    files.sort(key=lambda path: path.relative_to(root).as_posix())
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()[:12]
