"""Write what people read: `summary.csv`, `curves.csv`, the figures and `report.html`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.experiments.plan.metrics import METRICS
from bandit_agents.experiments.results.stops import Stops
from bandit_agents.experiments.results.swept import Sweep
from bandit_agents.experiments.results.table import RunTable, mean_and_se
from bandit_agents.reports.experiment.claims import Verdict
from bandit_agents.reports.experiment.plots import plot, switching
from bandit_agents.reports.experiment.stops import display_stops, plot_stops, stops_latex
from bandit_agents.reports.experiment.sweep import display_sweep, plot_swept, swept_latex
from bandit_agents.reports.experiment.table import display_differences, display_table, display_trials, results_latex
from bandit_agents.reports.figures import COLUMN_WIDTH
from bandit_agents.reports.output import embedded, write_csv, write_page, write_pdf
from bandit_common.files import file_stem, written

CURVE_POINTS = 500
MOST_PAIRED = 30  # With more agents, as in a grid, each is compared with the best alone.
NAMES = ("problem", "agent")


def write_report(
    folder: Path,
    all_results: Sequence[RunTable],
    command: str = "",
    verdicts: Sequence[Verdict] = (),
    problems_left_out: Sequence[str] = (),
    lead: dict[str, Any] | None = None,
) -> None:
    """`lead` is what the page opens with: a `table`, and perhaps a `png`."""
    write_csv(folder / "summary.csv", pd.concat(results.summary() for results in all_results), NAMES)
    curves = pd.concat(frame for results in all_results for frame in _mean_curves(results))
    write_csv(folder / "curves.csv", curves, NAMES)
    for name, table_of in {"differences": _differences, "failures": RunTable.failures}.items():
        tables = [table_of(results).assign(problem=results.problem) for results in all_results]
        if tables := [table[["problem", *table.columns[:-1]]] for table in tables if len(table)]:
            write_csv(folder / f"{name}.csv", pd.concat(tables), {*NAMES, "rival", "reason"} & {*tables[0]})
        else:  # An earlier attempt may have failed.
            (folder / f"{name}.csv").unlink(missing_ok=True)
    if len(all_results) == 1:
        (results,) = all_results
        written(results_latex(results, results.agents[0]), folder / "summary.tex")
        write_pdf(
            figure_path(folder, results.problem, "regret").with_suffix(".pdf"), plot(results, "regret", COLUMN_WIDTH)
        )
    write_page(
        folder / "report.html",
        "experiment/page.html",
        sections=[_section(folder, results) for results in all_results],
        command=command,
        verdicts=verdicts,
        problems_left_out=problems_left_out,
        lead=lead,
    )


def write_swept(folder: Path, swept: Sweep) -> None:
    has_text = any(isinstance(value, str) for value in swept.results)
    write_csv(folder / "sweep.csv", swept.summary(), ["agent", *[swept.over] * has_text])
    write_csv(folder / "slopes.csv", swept.slopes(), ["agent"])
    written(swept_latex(swept, "regret"), folder / "sweep.tex")
    write_pdf(folder / "sweep.pdf", plot_swept(swept, "regret", COLUMN_WIDTH))
    lead = {"table": display_sweep(swept), "png": embedded(plot_swept(swept, "regret"), folder / "sweep.png")}
    write_report(folder, list(swept.results.values()), lead=lead)


def write_tuned(folder: Path, best: RunTable, grid: RunTable, trials: pd.DataFrame) -> None:
    write_report(folder, [best, grid], lead={"table": display_trials(trials), "png": None})


def write_stops(folder: Path, stops: Stops) -> None:
    write_csv(folder / "summary.csv", stops.summary(), ["agent"])
    write_csv(folder / "runs.csv", stops.runs(), ["agent"])
    written(stops_latex(stops), folder / "summary.tex")
    write_pdf(folder / "rounds.pdf", plot_stops(stops, COLUMN_WIDTH))
    png = embedded(plot_stops(stops), folder / "rounds.png")
    figures = [{"png": png, "description": "The share of each agent's runs that have stopped, by round"}]
    section = _about(stops.table) | {"table": display_stops(stops), "differences": None, "figures": figures}
    values = {"command": "", "verdicts": (), "problems_left_out": (), "lead": None}
    write_page(folder / "report.html", "experiment/page.html", sections=[section], **values)


def figure_path(folder: Path, problem: str, metric: str) -> Path:
    return folder / f"{file_stem(problem)}-{file_stem(metric)}.png"


def _differences(results: RunTable) -> pd.DataFrame:
    if len(results.agents) <= MOST_PAIRED:
        return results.differences()
    means = {agent: np.nan_to_num(finals.mean(), nan=np.inf) for agent, finals in results.finals().items()}
    return results.differences(rival=min(means, key=means.__getitem__))


def _mean_curves(results: RunTable) -> list[pd.DataFrame]:
    kept = np.unique(np.linspace(0, results.settings["horizon"], CURVE_POINTS + 1)[1:].clip(1).round().astype(int))
    frames = []
    for agent, regret in results.regret.items():
        mean, se = mean_and_se(regret[:, kept - 1])
        columns = {"problem": results.problem, "agent": agent, "round": kept, "regret_mean": mean, "regret_se": se}
        frames.append(pd.DataFrame(columns))
    return frames


def _section(folder: Path, results: RunTable) -> dict[str, Any]:
    figures = []
    stems: set[str] = set()
    for number, metric in enumerate(results.metrics, 1):
        if metric == "oful" and not switching(results):
            continue
        stem = file_stem(metric)
        while stem.lower() in stems:  # Names may differ only in what a file's name leaves out.
            stem = f"{number}-{stem}"
        stems.add(stem.lower())
        png = embedded(plot(results, metric), figure_path(folder, results.problem, stem))
        description = f"{METRICS[metric] if '$' not in METRICS.get(metric, '$') else metric} by round, for each agent"
        figures.append({"png": png, "description": description})
    tables = {"table": display_table(results), "differences": display_differences(results)}
    return _about(results) | tables | {"figures": figures}


def _about(results: RunTable) -> dict[str, Any]:
    settings = dict(results.settings)
    notes = results.notes
    agents = {label: _assignments(agent) for label, agent in settings.pop("agents").items()}
    settings["env_kwargs"] = settings["env_kwargs"] | notes["source"]
    return {
        "anchor": file_stem(results.problem),
        "title": notes["title"],
        "data": notes["data"],
        "may_stop": "stopping" in settings,
        "runs": settings["runs"],
        "horizon": settings["horizon"],
        "seed": settings["seed"],
        "settings": _assignments({name: value for name, value in settings.items() if value is not None}),
        "agents": agents,
        "versions": ", ".join(f"{name} {version}" for name, version in notes["versions"].items()),
    }


def _assignments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in values.items())
