"""Compare agents over many paired runs: evaluation, results, figures, the paper's experiments and the command line."""

from bandit_agents.experiments.evaluation import evaluate
from bandit_agents.experiments.folder import load_results
from bandit_agents.experiments.results import Results

__all__ = ["Results", "evaluate", "load_results"]
