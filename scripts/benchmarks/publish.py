"""Make the figures that ship with the package. `scripts/publish` runs this."""

import sys

from bandit_agents.experiments.evaluation import run_experiments
from bandit_agents.experiments.plan import suite
from bandit_agents.experiments.results.records import PUBLISHED, read_records, record_of, write_records
from bandit_agents.experiments.scoring import plan_suite
from bandit_agents.policies.presets import PRESETS
from bandit_common import checks

RUNS, SEED = 100, 1_000_000  # Far from the seeds that users are scored on.
AGENTS = {name: {"name": name} for name in PRESETS} | suite.RIVALS


def main() -> None:
    records = read_records(PUBLISHED) if PUBLISHED.exists() else {}
    for label in [checks.one_of("agent", name, AGENTS) for name in sys.argv[1:]] or AGENTS:
        experiments = plan_suite({label: AGENTS[label]}, suite.tagged(None), RUNS, SEED)
        played = run_experiments(experiments, out=None, jobs=None, scheduler=None)
        records[label] = record_of(dict(zip(suite.PROBLEMS, played, strict=True)))
        write_records(PUBLISHED, {label: records[label] for label in AGENTS if label in records})
        print(f"{label}: played {len(records[label].regrets)} of {len(played)} problems", flush=True)


if __name__ == "__main__":
    main()
