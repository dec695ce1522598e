"""What a scorecard keeps of an agent's runs, and the file in which the built-in agents' records are shipped."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.results.results import Results
from bandit_common.files import Format

RECORDS_FORMAT = Format("linbandit scores", 1, zipfile.ZIP_DEFLATED)
PUBLISHED = Path(__file__).with_name(f"suite-{suite.VERSION}.npz")
CURVE_POINTS = 50


class Record(NamedTuple):
    """Each dict is by problem. A problem is in `failures`, or else in the other two."""

    regrets: dict[str, np.ndarray]  # Each run's, at its end.
    curves: dict[str, np.ndarray]  # Two rows: some rounds, and the mean regret by then.
    failures: dict[str, str]
    notes: dict[str, Any]  # The runs, the first seed and the versions.


def record_of(by_problem: Mapping[str, Results]) -> Record:
    """What a scorecard keeps of one agent's results."""
    first = next(iter(by_problem.values()))
    notes = {"runs": first.settings["runs"], "seed": first.settings["seed"], "versions": first.notes["versions"]}
    record = Record({}, {}, {}, notes)
    (agent,) = first.agents
    for problem, results in by_problem.items():
        if reason := results.failure(agent):
            record.failures[problem] = reason
            continue
        regret = results.regret[agent]
        rounds = np.linspace(0, regret.shape[1], CURVE_POINTS + 1)[1:].round().astype(int)
        record.regrets[problem] = regret[:, -1].copy()
        record.curves[problem] = np.stack([rounds, regret[:, rounds - 1].mean(axis=0)])
    return record


def write_records(path: Path, records: Mapping[str, Record]) -> None:
    agents = {
        label: {"problems": list(record.regrets), "failures": record.failures, "notes": record.notes}
        for label, record in records.items()
    }
    arrays = {
        f"{number}/{part}": np.array(list(getattr(record, part).values()), np.float32)
        for number, record in enumerate(records.values())
        for part in ("regrets", "curves")
    }
    RECORDS_FORMAT.write(path, {"suite": suite.VERSION, "agents": agents}, arrays)


def read_records(path: Path) -> dict[str, Record]:
    header, arrays = RECORDS_FORMAT.read(path)
    records = {}
    for number, (label, entry) in enumerate(header["agents"].items()):
        regrets, curves = (
            dict(zip(entry["problems"], arrays[f"{number}/{part}"].astype(float), strict=True))
            for part in ("regrets", "curves")
        )
        records[label] = Record(regrets, curves, entry["failures"], entry["notes"])
    return records
