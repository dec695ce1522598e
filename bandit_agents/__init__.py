"""Linear-bandit agents that certify their own regret, and audits of any system's log."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.guard import BoundVoidWarning, Decision, Guard
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.loading import load
from bandit_agents.pickled import leave_forwarding_addresses
from bandit_agents.policies.agents import POFUL, CourseCorrected, PolicyError, course_correct
from bandit_agents.policies.bayes.trained import ShowBelief, Trained
from bandit_agents.policies.presets import make
from bandit_agents.policies.prompted import Prompted
from bandit_tables import DataWarning

if TYPE_CHECKING:
    from bandit_agents.experiments.results.collected import Collected, load_runs
    from bandit_agents.logs.audit import audit
    from bandit_agents.logs.log import Log, load_log
    from bandit_agents.logs.read.reading import read_log
    from bandit_agents.logs.recording import RecordLog
    from bandit_agents.logs.regret.interval import Audit
    from bandit_agents.logs.value.compare import compare
    from bandit_agents.logs.value.policy_value import estimate_value
    from bandit_agents.logs.value.replay import Replay, replay
    from bandit_agents.service.bandit import Bandit, Choice
    from bandit_agents.service.store.service import Service
    from bandit_agents.studies.collecting import collect
    from bandit_agents.studies.evaluation import Results, evaluate, load_results
    from bandit_agents.studies.identifying import Identified, identify
    from bandit_agents.studies.scoring import Scorecard, score
    from bandit_agents.studies.sweeping import Swept, sweep
    from bandit_agents.studies.tuning import Tuned, tune

__all__ = [
    "POFUL",
    "Agent",
    "Audit",
    "Bandit",
    "Belief",
    "BoundVoidWarning",
    "Choice",
    "Collected",
    "CourseCorrected",
    "DataWarning",
    "Decision",
    "Guard",
    "Identified",
    "Log",
    "Model",
    "Policy",
    "PolicyError",
    "Prompted",
    "RecordLog",
    "Replay",
    "Results",
    "Scorecard",
    "Service",
    "ShowBelief",
    "Swept",
    "Trained",
    "Tuned",
    "audit",
    "collect",
    "compare",
    "course_correct",
    "estimate_value",
    "evaluate",
    "identify",
    "load",
    "load_log",
    "load_results",
    "load_runs",
    "make",
    "read_log",
    "replay",
    "score",
    "sweep",
    "tune",
]

# These bring pandas, SciPy's optimisers or the environments with them, so each is imported when it is first asked for.
_LATE = {
    "experiments.results.collected": ("Collected", "load_runs"),
    "studies.collecting": ("collect",),
    "studies.evaluation": ("Results", "evaluate", "load_results"),
    "studies.identifying": ("Identified", "identify"),
    "studies.scoring": ("Scorecard", "score"),
    "studies.sweeping": ("Swept", "sweep"),
    "studies.tuning": ("Tuned", "tune"),
    "logs.audit": ("audit",),
    "logs.regret.interval": ("Audit",),
    "logs.value.compare": ("compare",),
    "logs.log": ("Log", "load_log"),
    "logs.read.reading": ("read_log",),
    "logs.recording": ("RecordLog",),
    "logs.value.replay": ("Replay", "replay"),
    "logs.value.policy_value": ("estimate_value",),
    "service.bandit": ("Bandit", "Choice"),
    "service.store.service": ("Service",),
}

leave_forwarding_addresses()


def __getattr__(name: str) -> Any:
    for module, names in _LATE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
