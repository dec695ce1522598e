"""Compare agents over many paired runs: plan → run → results."""

from bandit_agents.experiments.collecting import collect
from bandit_agents.experiments.evaluation import evaluate
from bandit_agents.experiments.results import Results, load_results
from bandit_agents.experiments.results.collected import Collected, load_runs
from bandit_agents.experiments.results.scorecard import Scorecard
from bandit_agents.experiments.scoring import score

__all__ = ["Collected", "Results", "Scorecard", "collect", "evaluate", "load_results", "load_runs", "score"]
