"""What a scorecard keeps of an agent's runs, and the files in which the built-in agents' records are shipped."""

import zipfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.experiments.plan.metrics import SECONDS, TRACEBACK
from bandit_agents.experiments.results.intervals import floor_of, score_of
from bandit_agents.experiments.results.table import RunTable, mean_and_se, place_of
from bandit_common.files import Format

RECORDS_FORMAT = Format("linbandit scores", 3, zipfile.ZIP_DEFLATED)
CURVE_POINTS = 50


class Record(NamedTuple):
    """One agent's results. Each mapping is by problem. A problem is in `failures`, or else in `regrets`."""

    regrets: dict[str, np.ndarray]  # Each run's, at its end. In a drawn suite, each drawn problem's mean.
    curves: dict[str, np.ndarray]  # Rows: some rounds, the mean regret by then, and its standard error if known.
    failures: dict[str, str]
    notes: dict[str, Any]  # The runs, the first seed and the versions.
    seconds: Mapping[str, float] = {}  # For a decision and its update.
    tracebacks: Mapping[str, str] = {}
    places: Mapping[str, str] = {}  # The run and the round of each failure.


class Published(NamedTuple):
    """What scores are measured against: a suite's shipped figures, or the same played afresh."""

    records: dict[str, Record]  # The built-in agents', with Random's among them.
    references: Record  # On each problem, the runs of the rival that won it.
    winners: dict[str, str]  # Those rivals' labels.

    def reference(self, problem: str) -> float:
        return float(self.references.regrets[problem].mean())

    def random(self, problem: str) -> float:
        """The mean regret of playing at random."""
        return float(self.records["Random"].regrets[problem].mean())

    def floor(self, problem: str) -> float:
        return float(floor_of(self.random(problem)))

    def score(self, problem: str, regret: ArrayLike) -> Any:
        return score_of(regret, self.reference(problem), self.floor(problem))


def record_of(by_problem: Mapping[str, Sequence[RunTable]], notes: Mapping[str, Any]) -> Record:
    """One agent's record. A problem has results for each time that it was drawn, or else just one."""
    regrets, curves, failures, seconds, tracebacks, places = {}, {}, {}, {}, {}, {}
    for problem, played in by_problem.items():
        (agent,) = played[0].agents
        if failed := next((results for results in played if results.failure(agent)), None):
            first = failed.failures().iloc[0]
            failures[problem] = first["reason"]
            tracebacks[problem] = str(next(filter(None, failed.by_run(agent, TRACEBACK)), ""))
            drawn = f"draw {played.index(failed) + 1}, " if notes.get("is_drawn") else ""
            places[problem] = drawn + place_of(first["run"], first["round"])
            continue
        if notes.get("is_drawn"):  # Its problems differ in their length and their scale, so they have no mean curve.
            regrets[problem] = np.array([results.regret[agent][:, -1].mean() for results in played])
        else:
            regret = played[0].regret[agent]
            regrets[problem] = regret[:, -1].copy()
            rounds = np.linspace(0, regret.shape[1], CURVE_POINTS + 1)[1:].round().clip(1).astype(int)
            curves[problem] = np.stack([rounds, *mean_and_se(regret[:, rounds - 1])])
        times = np.concatenate([results.by_run(agent, SECONDS) for results in played])
        if (times > 0).any():
            seconds[problem] = float(np.median(times[times > 0]))
    return Record(regrets, curves, failures, dict(notes), seconds, tracebacks, places)


def published_path(suite: str) -> Path:
    return Path(__file__).with_name("published") / f"{suite}.npz"


@cache
def published(suite: str) -> Published:
    return read_published(published_path(suite))


def write_published(path: Path, figures: Published) -> None:
    agents = {label: _described(record) for label, record in figures.records.items()}
    header = {"agents": agents, "references": _described(figures.references), "winners": figures.winners}
    by_key = [*enumerate(figures.records.values()), ("references", figures.references)]
    arrays = {}
    for key, record in by_key:
        arrays[f"{key}/regrets"] = np.concatenate([[], *record.regrets.values()], dtype=np.float32, casting="unsafe")
        arrays[f"{key}/curves"] = np.array(list(record.curves.values()), np.float32)
    RECORDS_FORMAT.write(path, header, arrays)


def read_published(path: Path) -> Published:
    header, arrays = RECORDS_FORMAT.read(path)

    def record(key: object, entry: dict[str, Any]) -> Record:
        problems, stored = entry["problems"], arrays[f"{key}/regrets"].astype(float)
        rows = np.split(stored, np.cumsum(entry["counts"]))[:-1] if header["version"] >= 3 else stored
        regrets = dict(zip(problems, rows, strict=True))
        curves = dict(zip(entry.get("with_curves", problems), arrays[f"{key}/curves"].astype(float), strict=True))
        return Record(regrets, curves, entry["failures"], entry["notes"], entry.get("seconds", {}))

    records = {label: record(number, entry) for number, (label, entry) in enumerate(header["agents"].items())}
    return Published(records, record("references", header["references"]), header["winners"])


def _described(record: Record) -> dict[str, Any]:
    layout = {"counts": list(map(len, record.regrets.values())), "with_curves": list(record.curves)}
    about = {"failures": record.failures, "notes": record.notes, "seconds": record.seconds}
    return {"problems": list(record.regrets), **layout, **about}
