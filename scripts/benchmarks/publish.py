"""Make the figures that ship with the package. `scripts/publish SUITE [AGENT …]` runs this.

A suite's references are found once, when it has no file yet. Each problem's rivals play a few runs, and the best few
of them play more. The winner is then measured on other seeds, since the least of many means is too low.
"""

import math
import sys
from dataclasses import replace
from typing import Any

from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.suite import FIRST_SUITE, Suite, SuiteProblem, load_suite
from bandit_agents.experiments.results import Results
from bandit_agents.experiments.results.records import (
    Published,
    published_path,
    read_published,
    record_of,
    write_published,
)
from bandit_agents.policies.presets import PRESETS
from bandit_common import checks

# All these seeds are far from each other, and from those that users are scored on.
SEED, HEAT_SEED, FINAL_SEED = 1_000_000, 2_000_000, 3_000_000
# The runs of the heat, of the final, and of the published figures. Runs on a table differ far less.
RUNS = {"core-v2": (8, 40, 100), "tables-v1": (2, 4, 20)}
FINALISTS = 4
CLEAR_LOSS = 1.5  # A rival that loses this many times what the best does in the heat is no finalist.
AGENTS = [name for name in PRESETS if name not in ("POFUL", "Auto-v1")]  # Those would repeat Greedy and Auto.


def played(experiments: list[Experiment]) -> list[Results]:
    return run_experiments(experiments, out=None, jobs=None, scheduler=None, progress=False)


def mean_regrets(suite: Suite, problem: SuiteProblem, rivals: dict[str, Any], runs: int, seed: int) -> dict[str, float]:
    experiments = [
        replace(suite.plan(problem, label, entry, runs, seed, number), is_timed=False)
        for number, (label, entry) in enumerate(rivals.items())
    ]
    return {
        label: math.inf if results.failure(label) else results.regret[label][:, -1].mean()
        for label, results in zip(rivals, played(experiments), strict=True)
    }


def winner(suite: Suite, problem: SuiteProblem) -> str:
    heat_runs, final_runs, _ = RUNS[suite.name]
    rivals = suite.rivals_on(problem)
    heat = mean_regrets(suite, problem, rivals, heat_runs, HEAT_SEED)
    ranked = sorted(heat, key=heat.__getitem__)
    # Where regret has a long tail, a lucky heat says little. So the first two go on, however far apart they are.
    close = [label for label in ranked[2:FINALISTS] if heat[label] <= CLEAR_LOSS * heat[ranked[0]]]
    final = mean_regrets(suite, problem, {label: rivals[label] for label in ranked[:2] + close}, final_runs, FINAL_SEED)
    best = min(final, key=lambda label: final_runs * final[label] + heat_runs * heat[label])
    print(f"{problem.name}: {best} wins of {len(rivals)} rivals, with {final[best]:,.1f}", flush=True)
    return best


def references(suite: Suite) -> Published:
    winners = {name: winner(suite, problem) for name, problem in suite.problems.items()}
    experiments = [
        suite.plan(problem, winners[name], suite.rivals_on(problem)[winners[name]], RUNS[suite.name][-1], SEED)
        for name, problem in suite.problems.items()
    ]
    return Published({}, record_of(dict(zip(winners, played(experiments), strict=True))), winners)


def main() -> None:
    suite = load_suite(sys.argv[1] if len(sys.argv) > 1 else "")
    if suite.name == FIRST_SUITE:
        sys.exit(f"The figures of {FIRST_SUITE} are frozen.")
    agents = [checks.one_of("agent", name, AGENTS) for name in sys.argv[2:]] or AGENTS
    path = published_path(suite.name)
    if not path.exists():
        write_published(path, references(suite))
    runs = RUNS[suite.name][-1]
    for label in agents:
        experiments = [suite.plan(problem, label, {"name": label}, runs, SEED) for problem in suite.problems.values()]
        record = record_of(dict(zip(suite.problems, played(experiments), strict=True)))
        figures = read_published(path)
        figures.records[label] = record
        write_published(path, figures)
        print(f"{label}: played {len(record.regrets)} of {len(experiments)} problems", flush=True)


if __name__ == "__main__":
    main()
