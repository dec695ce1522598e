"""What `plot` and `save` do, on `Results` and on a `Scorecard`."""

from bandit_agents.reports.experiment.page import write_report as write_results
from bandit_agents.reports.experiment.plots import plot as plot_results
from bandit_agents.reports.score.page import write_scorecard as write_scores
from bandit_agents.reports.score.plots import plot_scores

__all__ = ["plot_results", "plot_scores", "write_results", "write_scores"]
