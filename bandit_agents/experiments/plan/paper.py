"""Turn the presets in `paper.toml` into experiments."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.problems import takes_argument
from bandit_agents.policies.presets import PAPER_AGENTS, PRESETS
from bandit_common import checks

PAPER = tomllib.loads(resources.files(__package__).joinpath("paper.toml").read_text(encoding="utf-8"))
EXPERIMENTS: dict[str, dict[str, Any]] = PAPER["experiments"]
PAPER_RUNS = 100


@dataclass(frozen=True)
class Study:
    """One problem of one of the experiments."""

    experiment: str
    problem: str

    @property
    def name(self) -> str:
        several = len(EXPERIMENTS[self.experiment].get("problems", ())) > 1
        return f"{self.experiment}-{self.problem}" if several else self.experiment

    def plan(
        self, runs: int | None = None, seed: int = 0, data_dir: Path | None = None, backend: str = "numpy"
    ) -> Experiment:
        preset = EXPERIMENTS[self.experiment]
        problem = PAPER["problems"][self.problem]
        agents = {name: paper_agent(self.problem, name) for name in preset.get("agents", PAPER_AGENTS)}
        for name, thresholds in preset.get("sweep", {}).items():
            agents |= {sweep_label(name, mu): paper_agent(self.problem, name) | {"mu": mu} for mu in thresholds}
        return plan(
            problem["env_id"],
            agents,
            runs=preset.get("runs", PAPER_RUNS) if runs is None else runs,
            seed=seed,
            env_kwargs={"data_dir": data_dir} if data_dir and takes_argument(problem["env_id"], "data_dir") else {},
            record=preset.get("record", ()),
            record_every=preset.get("record_every", 1),
            backend=backend,
            name=self.name,
            title=problem["title"] + ("" if self.experiment == self.problem else f" ({self.experiment})"),
        )


def parts(names: Iterable[str]) -> list[Study]:
    """The parts of the named experiments, or of all if none is named, in the paper's order."""
    chosen = {checks.one_of("experiment", name, EXPERIMENTS) for name in names} or EXPERIMENTS
    return [
        Study(name, problem)
        for name, preset in EXPERIMENTS.items()
        if name in chosen
        for problem in preset.get("problems", [name])
    ]


def paper_agent(problem: str, name: str) -> dict[str, Any]:
    """An agent's name and settings on one of the paper's problems."""
    preset = PAPER["problems"][problem]
    sampling = preset["sampling"] if PRESETS[name].samples else {}
    threshold = {"mu": preset["mu"][name]} if name in preset["mu"] else {}
    return {"name": name, "ties": "first", **preset["settings"], **sampling, **threshold}


def sweep_label(name: str, mu: float) -> str:
    return f"{name}, μ={mu:g}"
