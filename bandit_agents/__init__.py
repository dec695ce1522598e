"""Linear-bandit agents that certify their own regret: the POFUL family and its course-corrected forms."""

from typing import TYPE_CHECKING, Any

from bandit_agents.agent import Agent, BoundVoidWarning, Decision
from bandit_agents.course_correction import CourseCorrected, PolicyError, course_correct
from bandit_agents.poful import POFUL
from bandit_agents.presets import load, make
from bandit_tables import DataWarning

if TYPE_CHECKING:
    from bandit_agents.experiments import Results, evaluate, load_results

__all__ = [
    "POFUL",
    "Agent",
    "BoundVoidWarning",
    "CourseCorrected",
    "DataWarning",
    "Decision",
    "PolicyError",
    "Results",
    "course_correct",
    "evaluate",
    "load",
    "load_results",
    "make",
]


def __getattr__(name: str) -> Any:
    """Import the experiments, and with them pandas and the environments, only when they are asked for."""
    if name in ("Results", "evaluate", "load_results"):
        from bandit_agents import experiments

        return getattr(experiments, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
