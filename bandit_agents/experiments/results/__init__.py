"""Step 3: hold and store what was found."""

from bandit_agents.experiments.results.results import Results, load_results

__all__ = ["Results", "load_results"]
