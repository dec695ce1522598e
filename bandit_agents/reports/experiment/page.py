"""Write what people read: `summary.csv`, `curves.csv`, the figures and `report.html`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.experiments.plan.metrics import METRICS
from bandit_agents.experiments.results.folder import file_stem
from bandit_agents.experiments.results.results import Results, mean_and_se
from bandit_agents.reports.experiment.claims import Verdict
from bandit_agents.reports.experiment.plots import switching
from bandit_agents.reports.experiment.table import display_table
from bandit_agents.reports.output import embedded, write_csv, write_page

CURVE_POINTS = 500
NAMES = ("problem", "agent")


def write_report(
    folder: Path,
    all_results: Sequence[Results],
    command: str = "",
    verdicts: Sequence[Verdict] = (),
    problems_left_out: Sequence[str] = (),
) -> None:
    write_csv(folder / "summary.csv", pd.concat(results.summary() for results in all_results), NAMES)
    curves = pd.concat(frame for results in all_results for frame in _mean_curves(results))
    write_csv(folder / "curves.csv", curves, NAMES)
    write_page(
        folder / "report.html",
        "experiment/page.html",
        sections=[_section(folder, results) for results in all_results],
        command=command,
        verdicts=verdicts,
        problems_left_out=problems_left_out,
    )


def figure_path(folder: Path, problem: str, metric: str) -> Path:
    return folder / f"{file_stem(problem)}-{metric}.png"


def _mean_curves(results: Results) -> list[pd.DataFrame]:
    kept = np.unique(np.linspace(0, results.settings["horizon"], CURVE_POINTS + 1)[1:].clip(1).round().astype(int))
    frames = []
    for agent, regret in results.regret.items():
        mean, se = mean_and_se(regret[:, kept - 1])
        columns = {"problem": results.problem, "agent": agent, "round": kept, "regret_mean": mean, "regret_se": se}
        frames.append(pd.DataFrame(columns))
    return frames


def _section(folder: Path, results: Results) -> dict[str, Any]:
    figures = []
    for metric in results.metrics:
        if metric == "oful" and not switching(results):
            continue
        png = embedded(results.plot(metric), figure_path(folder, results.problem, metric))
        description = f"{METRICS[metric] if '$' not in METRICS[metric] else metric} by round, for each agent"
        figures.append({"png": png, "description": description})

    settings = dict(results.settings)
    notes = results.notes
    agents = {label: _assignments(agent) for label, agent in settings.pop("agents").items()}
    settings["env_kwargs"] = settings["env_kwargs"] | notes["source"]
    return {
        "anchor": file_stem(results.problem),
        "title": notes["title"],
        "data": notes["data"],
        "table": display_table(results),
        "figures": figures,
        "runs": settings["runs"],
        "horizon": settings["horizon"],
        "seed": settings["seed"],
        "settings": _assignments({name: value for name, value in settings.items() if value is not None}),
        "agents": agents,
        "versions": ", ".join(f"{name} {version}" for name, version in notes["versions"].items()),
    }


def _assignments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in values.items())
