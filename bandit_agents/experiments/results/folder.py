"""A results folder: `results.json` says what was asked for, and `curves/` holds a file for each finished chunk."""

import hashlib
import json
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from bandit_agents.experiments.plan.metrics import FAILURE, Curves
from bandit_common import checks
from bandit_common.drafts import alone_in
from bandit_common.files import OTHER_FOLDER, Format, check_folder, file_stem, write_bytes

MANIFEST_FORMAT = Format("linbandit results", 1)
CHUNK_FORMAT = Format("linbandit runs", 1, zipfile.ZIP_DEFLATED)
MANIFEST = "results.json"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: dict[str, dict[str, Any]] = {}  # The settings and notes of each.
        if (path / MANIFEST).exists():
            self.problems = _read_manifest(path / MANIFEST)

    @classmethod
    @contextmanager
    def opened_alone(cls, path: Path) -> Iterator[Self]:
        """For a claim. Of two that come together, the second sees the first's."""
        if not path.is_file():
            path.mkdir(parents=True, exist_ok=True)
        with alone_in(path):
            yield cls(path)

    def claim(self, problems: Mapping[str, dict[str, Any]], skipped: Collection[str] = ()) -> None:
        """Declare what the folder is for, or refuse, with nothing written, if it holds anything else."""
        check_folder(self.path, lambda: bool(self.problems))
        for name, stored in self.problems.items():
            if name not in problems and name not in skipped:
                raise ValueError(f"{self.path} holds results for another problem, {name!r}. {OTHER_FOLDER}")
            change = _difference(stored["settings"], problems[name]["settings"]) if name in problems else ""
            if change:
                raise ValueError(f"{self.path} holds results with other settings: {change}. {OTHER_FOLDER}")
        self.problems = {**problems, **self.problems}
        manifest = MANIFEST_FORMAT.stamp({"problems": self.problems})
        write_bytes(self.path / MANIFEST, json.dumps(manifest, indent=1).encode())

    def write_chunk(self, problem: str, runs: range, chunk: Mapping[str, Curves]) -> None:
        settings = self.problems[problem]["settings"]
        arrays = {
            f"{number}/{name}": rows
            for number, agent in enumerate(settings["agents"])
            for name, rows in chunk[agent].items()
        }
        self._chunks(problem).mkdir(parents=True, exist_ok=True)
        header = {"settings": fingerprint(settings), "start": runs.start, "stop": runs.stop}
        CHUNK_FORMAT.write(self._chunks(problem) / f"runs-{runs.start:06}-{runs.stop - 1:06}.npz", header, arrays)

    def collect(self, problem: str) -> "Collector":
        """The finished runs. A chunk that is damaged, or not from these settings, counts as missing."""
        settings = self.problems[problem]["settings"]
        agents = list(settings["agents"])
        collector = Collector(settings["runs"])
        for path in sorted(self._chunks(problem).glob("runs-*.npz")):
            try:
                header, arrays = CHUNK_FORMAT.read(path)
            except ValueError:
                continue
            if header.get("settings") == fingerprint(settings):
                chunk: dict[str, Curves] = {}
                for key, rows in arrays.items():
                    number, _, name = key.partition("/")
                    chunk.setdefault(agents[int(number)], {})[name] = rows
                collector.add_stored(range(header["start"], header["stop"]), chunk)
        return collector

    def store(self, problem: str, arrays: Mapping[str, Curves]) -> None:
        """Write finished results of a problem that the folder has been claimed for, unless it holds others."""
        # Equal settings do not make equal results when an agent or an environment is the user's own code.
        stored = self.collect(problem)
        pairs = [(old["regret"], arrays[agent]["regret"]) for agent, old in stored.arrays.items()]
        if not all(np.array_equal(old[stored.done], new[stored.done], equal_nan=True) for old, new in pairs):
            raise ValueError(f"{self.path} already holds other results. Choose another folder, or delete this one")
        self.write_chunk(problem, range(len(stored.done)), arrays)

    def _chunks(self, problem: str) -> Path:
        return self.path / "curves" / file_stem(problem)


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _read_manifest(path: Path) -> dict[str, dict[str, Any]]:
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged or not a {MANIFEST_FORMAT.name} file ({error})") from None
    problems = MANIFEST_FORMAT.check(manifest, path).get("problems")
    try:
        for entry in problems.values():  # type: ignore[union-attr]
            checks.integer("runs", entry["settings"]["runs"])
            dict(entry["settings"]["agents"]), dict(entry["notes"]["versions"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error})") from None
    return dict(problems or {})


def _difference(stored: object, wanted: object, name: str = "") -> str:
    """The first difference between two JSON values, in words; empty if there is none."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        if name == "agents" and list(stored) != list(wanted):
            return f"the agents were {', '.join(stored)}"
        keys = {**stored, **wanted}
        differences = (_difference(stored.get(key), wanted.get(key), f"{name} {key}".strip()) for key in keys)
        return next(filter(None, differences), "")
    return "" if stored == wanted else f"{name} was {checks.brief(stored)} and is now {checks.brief(wanted)}"


class Collector:
    """Gathers chunks of runs, in any order, into whole arrays. A number that a run lacks is NaN."""

    def __init__(self, runs: int) -> None:
        self.done = np.zeros(runs, dtype=bool)
        self.arrays: dict[str, Curves] = {}

    def add(self, runs: range, chunk: Mapping[str, Curves]) -> None:
        """It takes the place of all that these agents had on these runs."""
        for agent, curves in chunk.items():
            whole = self.arrays.setdefault(agent, {})
            for name, rows in curves.items():
                if name not in whole:
                    whole[name] = np.full((len(self.done), *rows.shape[1:]), _blank(rows), rows.dtype)
                elif rows.dtype.kind == "S" and rows.itemsize > whole[name].itemsize:  # A transcript has any length.
                    whole[name] = whole[name].astype(rows.dtype)
            for name, array in whole.items():
                array[runs.start : runs.stop] = curves[name] if name in curves else _blank(array)
        self.done[runs.start : runs.stop] = True

    def add_stored(self, runs: range, chunk: Mapping[str, Curves]) -> None:
        """A failed run may have been tried again, in another chunk. Its failure must not hide its success."""
        if not any(FAILURE in curves for curves in chunk.values()):
            self.add(runs, chunk)
            return
        for row in np.flatnonzero(~self.succeeded()[runs.start : runs.stop]).tolist():
            one = {agent: {name: rows[row : row + 1] for name, rows in own.items()} for agent, own in chunk.items()}
            self.add(runs[row : row + 1], one)

    def succeeded(self) -> np.ndarray:
        """Which runs are done, and failed for no agent."""
        reasons = [curves[FAILURE] for curves in self.arrays.values() if FAILURE in curves]
        return np.logical_and.reduce([self.done, *(reason == "" for reason in reasons)])


def _blank(array: np.ndarray) -> Any:
    return np.nan if array.dtype.kind == "f" else array.dtype.type()
