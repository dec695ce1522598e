"""Compare agents over many paired runs: plan → run → results."""

from bandit_agents.experiments.collecting import collect
from bandit_agents.experiments.evaluation import evaluate
from bandit_agents.experiments.results import Results, load_results
from bandit_agents.experiments.results.collected import Collected, load_runs
from bandit_agents.experiments.results.scorecard import Scorecard
from bandit_agents.experiments.results.swept import Swept
from bandit_agents.experiments.scoring import score
from bandit_agents.experiments.sweeping import sweep
from bandit_agents.experiments.tuning import Tuned, tune

__all__ = [
    "Collected",
    "Results",
    "Scorecard",
    "Swept",
    "Tuned",
    "collect",
    "evaluate",
    "load_results",
    "load_runs",
    "score",
    "sweep",
    "tune",
]
