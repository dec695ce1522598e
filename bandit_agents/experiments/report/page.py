"""Write what people read: `summary.csv`, `curves.csv`, the figures and `report.html`."""

import base64
import io
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from bandit_agents.experiments.plan.metrics import METRICS
from bandit_agents.experiments.report.claims import Verdict
from bandit_agents.experiments.report.plots import switching
from bandit_agents.experiments.report.text import display_table, printable, spreadsheet_text
from bandit_agents.experiments.results.folder import file_stem
from bandit_agents.experiments.results.results import Results, mean_and_se
from bandit_common.files import write_bytes

DPI = 200
CURVE_POINTS = 500


def write_report(
    folder: Path,
    all_results: Sequence[Results],
    command: str = "",
    verdicts: Sequence[Verdict] = (),
    problems_left_out: Sequence[str] = (),
) -> None:
    _write_csv(folder / "summary.csv", [results.summary() for results in all_results])
    _write_csv(folder / "curves.csv", [frame for results in all_results for frame in _mean_curves(results)])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["printable"] = printable
    page = environment.get_template("report.html").render(
        sections=[_section(folder, results) for results in all_results],
        command=command,
        verdicts=verdicts,
        problems_left_out=problems_left_out,
    )
    write_bytes(folder / "report.html", page.encode(errors="backslashreplace"))


def figure_path(folder: Path, problem: str, metric: str) -> Path:
    return folder / f"{file_stem(problem)}-{metric}.png"


def _write_csv(path: Path, frames: list[pd.DataFrame]) -> None:
    table = pd.concat(frames)
    for column in ("problem", "agent"):
        table[column] = table[column].map(spreadsheet_text)
    write_bytes(path, table.to_csv(index=False, lineterminator="\n").encode())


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
        figure, image = results.plot(metric), io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")  # The page shows the name in full.
            figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
        write_bytes(figure_path(folder, results.problem, metric), image.getvalue())
        description = f"{METRICS[metric] if '$' not in METRICS[metric] else metric} by round, for each agent"
        figures.append({"png": base64.b64encode(image.getvalue()).decode(), "description": description})

    settings, notes = dict(results.settings), results.notes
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
