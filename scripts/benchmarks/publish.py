"""Make the figures that ship with the package. `scripts/publish SUITE [AGENT …]` runs this.

A suite's references are measured once, when it has no file yet. Where the suite names none, its rivals play a few runs
of each problem, and the best few of them play more. The winner is then measured on other seeds, since the least of
many means is too low.
"""

import sys
from dataclasses import replace
from typing import Any

from bandit_agents.experiments.match import Match, log_losses
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.experiments.plan.suite_parts import Suite, SuiteProblem
from bandit_agents.experiments.results.records import Published, published_path, read_published, write_published
from bandit_agents.experiments.runner import Runner
from bandit_agents.policies.presets import PRESETS, SEEKERS
from bandit_common import checks

# All these seeds are far from each other, and from those that users are scored on.
SEED, HEAT_SEED, FINAL_SEED = 1_000_000, 2_000_000, 3_000_000
# The runs of the heat, of the final, and of the published figures. Runs on a table differ far less.
RUNS = {"core-v2": (8, 40, 100), "tables-v1": (2, 4, 20), "fresh-v1": (2, 8, 20), "published-v1": (0, 0, 200)}
FINALISTS = 6
AGENTS = [name for name in PRESETS if name not in ("POFUL", *SEEKERS)]  # With its defaults, POFUL is Greedy.


def ranked(suite: Suite, problem: SuiteProblem, rivals: list[dict[str, Any]], runs: int, seed: int) -> list[Any]:
    """The rivals, best first."""
    match = Match(replace(suite, rivals=rivals), [problem], runs, seed)
    entries = match.suite.rivals_on(problem)
    losses = log_losses(Runner(progress=False).run(match.contest(problem, seed)))
    order = sorted(entries, key=losses.__getitem__)
    print(f"{problem.name}:", "; ".join(f"{label} {losses[label]:.3f}" for label in order[:FINALISTS]), flush=True)
    return [entries[label] for label in order]


def winner(suite: Suite, problem: SuiteProblem) -> dict[str, Any]:
    """A drawn suite's is chosen on two of its tuning seeds."""
    heat_runs, final_runs, _ = RUNS[suite.name]
    heat_seed, final_seed = (0, 1) if suite.is_drawn else (HEAT_SEED, FINAL_SEED)
    finalists = ranked(suite, problem, suite.rivals, heat_runs, heat_seed)[:FINALISTS]
    return ranked(suite, problem, finalists, final_runs, final_seed)[0]


def references(suite: Suite) -> Published:
    """Random's figures come with them."""
    problems = [
        problem if problem.reference or problem.printed else replace(problem, reference=winner(suite, problem))
        for problem in suite.problems.values()
    ]
    match = Match(suite, problems, RUNS[suite.name][-1], SEED)
    match.enter_yardstick()
    _, yardstick = match.records(Runner(progress=False))
    assert yardstick is not None
    return yardstick


def main() -> None:
    suite = load_suite(sys.argv[1] if len(sys.argv) > 1 else "")
    agents = [checks.one_of("agent", name, AGENTS) for name in sys.argv[2:]] or AGENTS
    path = published_path(suite.name)
    if not path.exists():
        write_published(path, references(suite))
    for label in agents:
        match = Match(suite, list(suite.problems.values()), RUNS[suite.name][-1], SEED)
        match.agents[label] = match.lineup(label, label, 1)
        record = match.records(Runner(progress=False))[0][label]
        figures = read_published(path)
        figures.records[label] = record
        write_published(path, figures)
        print(f"{label}: played {len(record.regrets)} of {len(suite.problems)} problems", flush=True)


if __name__ == "__main__":
    main()
