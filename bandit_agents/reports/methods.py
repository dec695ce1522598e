"""What `plot`, `to_latex` and `save` do, on the results of experiments."""

from bandit_agents.reports.experiment.page import write_report as write_results
from bandit_agents.reports.experiment.page import write_swept, write_tuned
from bandit_agents.reports.experiment.plots import plot as plot_results
from bandit_agents.reports.experiment.sweep import plot_swept, swept_latex
from bandit_agents.reports.experiment.table import results_latex
from bandit_agents.reports.score.in_print import printed_text
from bandit_agents.reports.score.page import write_scorecard as write_scores
from bandit_agents.reports.score.plots import plot_scores
from bandit_agents.reports.score.tables import scores_latex

__all__ = [
    "plot_results",
    "plot_scores",
    "plot_swept",
    "printed_text",
    "results_latex",
    "scores_latex",
    "swept_latex",
    "write_results",
    "write_scores",
    "write_swept",
    "write_tuned",
]
