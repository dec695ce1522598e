"""Compare agents over many paired runs: plan → run → results."""

from bandit_agents.experiments.evaluation import evaluate
from bandit_agents.experiments.results import Results, load_results

__all__ = ["Results", "evaluate", "load_results"]
