"""Where modules used to be. Programs, pickles and saved Gymnasium specs still name them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

PACKAGE = "bandit_agents."
# The first that matches counts. A package takes its modules with it.
MOVED = {
    "agent.revising": "agent.beliefs.revising",
    "agent.traffic": "agent.many",
    "course_correction": "policies.agents",
    "estimate": "agent.estimate",
    "experiments.cli": "cli",
    "experiments.report": "reports",
    "guard": "agent.guard",
    "interface": "agent.interface",
    "kernels.logged": "agent.kernels.rounds",
    "kernels": "agent.kernels",
    "loading": "service.load",
    "logged": "agent.rows",
    "logs.assignment": "logs.model.assignment",
    "logs.audit": "logs.regret.audit",
    "logs.betting": "logs.value.betting",
    "logs.bounds": "logs.regret.bounds",
    "logs.buffers": "logs.hold.buffers",
    "logs.compare": "logs.value.compare",
    "logs.ellipsoid": "logs.model.regression",
    "logs.item_log": "logs.hold.log",
    "logs.ledger": "logs.hold.buffers",
    "logs.log": "logs.hold.log",
    "logs.reading": "logs.read.reading",
    "logs.recording": "logs.hold.recording",
    "logs.regression": "logs.model.regression",
    "logs.replay": "logs.value.replay",
    "logs.rounds": "logs.hold.rounds",
    "logs.valuation": "logs.value.weighting",
    "named": "service",
    "player": "agent.player",
    "poful": "policies.agents",
    "policies.base": "agent.policy",
    "policies.cw_oful": "policies.baselines.cw_oful",
    "policies.design": "policies.baselines.design",
    "policies.epsilon_greedy": "policies.baselines.epsilon_greedy",
    "policies.ids": "policies.baselines.ids",
    "policies.linimed": "policies.baselines.linimed",
    "policies.linucb": "policies.baselines.linucb",
    "policies.logistic_ts": "policies.baselines.logistic_ts",
    "policies.phased_elimination": "policies.baselines.phased_elimination",
    "policies.randucb": "policies.baselines.randucb",
    "policies.squarecb": "policies.baselines.squarecb",
    "presets": "policies.presets",
    "reports.claims": "reports.experiment.claims",
    "reports.page": "reports.experiment.page",
    "reports.plots": "reports.experiment.plots",
    "reports.score_plots": "reports.score.plots",
    "reports.scores": "reports.score.page",
    "serving": "agent.many",
    "sets": "agent.sets",
    "settings": "agent.settings",
    "storage": "agent.saved_form",
    "wrappers": "agent.wrappers",
}


def new_name(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"{PACKAGE}{old}."):
            return PACKAGE + new + name.removeprefix(PACKAGE + old)
    return None


class Forwarder(MetaPathFinder, Loader):
    """An old name gives the very same module as the new one, and costs nothing until it is imported."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        name = new_name(fullname) if fullname.startswith(PACKAGE) else None
        return ModuleSpec(fullname, self, loader_state=name) if name and find_spec(name) else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
