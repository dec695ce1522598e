"""What a scorecard keeps of an agent's runs, and the files in which the built-in agents' records are shipped."""

import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.experiments.plan.metrics import SECONDS, TRACEBACK
from bandit_agents.experiments.results.results import Results, mean_and_se
from bandit_common.files import Format

RECORDS_FORMAT = Format("linbandit scores", 2, zipfile.ZIP_DEFLATED)
CURVE_POINTS = 50
FLOOR_SHARE = 0.01  # Of Random's regret. It keeps a ratio of two tiny regrets from deciding a score.


class Record(NamedTuple):
    """One agent's results. Each mapping is by problem. A problem is in `failures`, or else in the first two."""

    regrets: dict[str, np.ndarray]  # Each run's, at its end.
    curves: dict[str, np.ndarray]  # Rows: some rounds, the mean regret by then, and its standard error if known.
    failures: dict[str, str]
    notes: dict[str, Any]  # The runs, the first seed and the versions.
    seconds: Mapping[str, float] = {}  # For a decision and its update.
    tracebacks: Mapping[str, str] = {}


class Published(NamedTuple):
    """A suite's shipped figures."""

    records: dict[str, Record]  # The built-in agents'.
    references: Record  # On each problem, the runs of the rival that won it.
    winners: dict[str, str]  # Those rivals' labels.

    def reference(self, problem: str) -> float:
        return float(self.references.regrets[problem].mean())

    def random(self, problem: str) -> float:
        """The mean regret of playing at random."""
        return float(self.records["Random"].regrets[problem].mean())

    def floor(self, problem: str) -> float:
        """The regret that is added to both sides of a score's ratio."""
        return FLOOR_SHARE * self.random(problem)

    def score(self, problem: str, regret: Any) -> Any:
        return 100 * (self.reference(problem) + self.floor(problem)) / (regret + self.floor(problem))


def record_of(by_problem: Mapping[str, Results]) -> Record:
    """Each of these results has a single agent."""
    first = next(iter(by_problem.values()))
    notes = {"runs": first.settings["runs"], "seed": first.settings["seed"], "versions": first.notes["versions"]}
    regrets, curves, failures, seconds, tracebacks = {}, {}, {}, {}, {}
    for problem, results in by_problem.items():
        (agent,) = results.agents
        if reason := results.failure(agent):
            failures[problem] = reason
            tracebacks[problem] = str(next(filter(None, results.by_run(agent, TRACEBACK)), ""))
            continue
        regret = results.regret[agent]
        rounds = np.linspace(0, regret.shape[1], CURVE_POINTS + 1)[1:].round().astype(int)
        regrets[problem] = regret[:, -1].copy()
        curves[problem] = np.stack([rounds, *mean_and_se(regret[:, rounds - 1])])
        times = results.by_run(agent, SECONDS)
        if times.any():
            seconds[problem] = float(np.median(times[times > 0]))
    return Record(regrets, curves, failures, notes, seconds, tracebacks)


def published_path(suite: str) -> Path:
    return Path(__file__).with_name("published") / f"{suite}.npz"


@cache
def published(suite: str) -> Published:
    return read_published(published_path(suite))


def write_published(path: Path, figures: Published) -> None:
    agents = {label: _described(record) for label, record in figures.records.items()}
    header = {"agents": agents, "references": _described(figures.references), "winners": figures.winners}
    by_key = [*enumerate(figures.records.values()), ("references", figures.references)]
    arrays = {
        f"{key}/{part}": np.array(list(getattr(record, part).values()), np.float32)
        for key, record in by_key
        for part in ("regrets", "curves")
    }
    RECORDS_FORMAT.write(path, header, arrays)


def read_published(path: Path) -> Published:
    header, arrays = RECORDS_FORMAT.read(path)

    def record(key: object, entry: dict[str, Any]) -> Record:
        regrets = dict(zip(entry["problems"], arrays[f"{key}/regrets"].astype(float), strict=True))
        curves = dict(zip(entry["problems"], arrays[f"{key}/curves"].astype(float), strict=True))
        return Record(regrets, curves, entry["failures"], entry["notes"], entry.get("seconds", {}))

    records = {label: record(number, entry) for number, (label, entry) in enumerate(header["agents"].items())}
    if header["version"] == 1:
        return _with_best_in_hindsight(records)
    return Published(records, record("references", header["references"]), header["winners"])


def _described(record: Record) -> dict[str, Any]:
    problems = list(record.regrets)
    return {"problems": problems, "failures": record.failures, "notes": record.notes, "seconds": record.seconds}


def _with_best_in_hindsight(records: dict[str, Record]) -> Published:
    """Version 1 stores no references. Its own are the least mean regrets among all the agents but `Auto`."""
    references = Record({}, {}, {}, records["Random"].notes)
    winners = {}
    for problem in records["Random"].regrets:
        played = [label for label, record in records.items() if problem in record.regrets and label != "Auto"]
        winner = played[np.argmin([records[label].regrets[problem].mean() for label in played])]
        winners[problem] = winner
        references.regrets[problem] = records[winner].regrets[problem]
        references.curves[problem] = records[winner].curves[problem]
    return Published(records, references, winners)
