"""Turn the problems in `suite.toml` into experiments."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from bandit_agents.experiments.plan.entries import Entry
from bandit_agents.experiments.plan.experiment import Experiment, plan
from bandit_agents.experiments.plan.problems import load_problem
from bandit_common import checks

SUITE = tomllib.loads(resources.files(__package__).joinpath("suite.toml").read_text(encoding="utf-8"))
VERSION: int = SUITE["version"]
RIVALS: dict[str, dict[str, Any]] = {label: {"name": label} | entry for label, entry in SUITE["rivals"].items()}


@dataclass(frozen=True)
class SuiteProblem:
    name: str
    tag: str
    about: str
    env: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    feedback_every: int = 1

    def plan(self, label: str, entry: Entry, runs: int, seed: int, number: int = 1) -> Experiment:
        """Each agent has an experiment of its own, so that no other shares its failure. `number` tells them apart."""
        if not callable(entry) and "alpha_over_r" in entry:
            declared = load_problem(self.env, self.arguments, None, compact=True, has_presets=True).interface.settings
            entry = dict(entry)
            entry["alpha"] = entry.pop("alpha_over_r") * declared["noise_std"]
        return plan(
            self.env,
            {label: entry},
            runs=runs,
            seed=seed,
            env_kwargs=self.arguments,
            feedback_every=self.feedback_every,
            name=f"{self.name}-{number}",
            title=self.about,
            keeps_failures=True,
        )


def _problem(name: str, entry: dict[str, Any]) -> SuiteProblem:
    if "env" not in entry:
        entry = SUITE["fresh"] | entry | {"arguments": SUITE["fresh"]["arguments"] | entry.get("arguments", {})}
    return SuiteProblem(name, **entry)


PROBLEMS = {name: _problem(name, entry) for name, entry in SUITE["problems"].items()}
TAGS = tuple(dict.fromkeys(problem.tag for problem in PROBLEMS.values()))


def tagged(tags: str | Iterable[str] | None) -> list[SuiteProblem]:
    if tags is None:
        return list(PROBLEMS.values())
    chosen = {checks.one_of("tag", tag, TAGS) for tag in ([tags] if isinstance(tags, str) else tags)}
    if not chosen:
        raise ValueError(f"tags is empty. Leave it out, or choose from: {', '.join(TAGS)}")
    return [problem for problem in PROBLEMS.values() if problem.tag in chosen]
