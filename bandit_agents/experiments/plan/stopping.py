"""When a run may stop, and the problems on which that means something."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.guard import TIE
from bandit_agents.agent.recommending import RADII
from bandit_agents.experiments.plan.entries import Entry
from bandit_agents.experiments.plan.problems import PlannedProblem
from bandit_agents.policies.presets import PRESETS, SEEKERS
from bandit_common import checks

TYPICAL_ROUNDS = 2000  # What a run counts for when work is shared out, since its length is not known beforehand.
CHECKED_AT_ONCE = 100


@dataclass
class Stopping:
    """A run stops once its best action loses at most `epsilon`, but for a chance of `delta`."""

    delta: float
    epsilon: float
    radius: str

    def __post_init__(self) -> None:
        self.delta = checks.number("delta", self.delta, low=1e-100, high=1, strict=True)
        self.epsilon = checks.number("epsilon", self.epsilon)
        self.radius = checks.one_of("radius", self.radius, RADII)

    @property
    def settings(self) -> dict[str, Any]:
        """Of the estimate that judges a run. Papers use their heuristic radius with λ = 1."""
        return {"delta": self.delta} | ({"reg": 1.0} if self.radius == "heuristic" else {})

    def told(self, label: str, entry: Entry) -> Entry:
        """The agent, with the defaults that follow from this rule. Its own settings change only what it plays."""
        if entry.is_prompted:
            raise ValueError(f"{label!r} asks a language model, and identify keeps no replies. Use evaluate")
        if entry.is_factory:
            return entry
        own = PRESETS[entry.source].own_settings if entry.source in SEEKERS else ()
        return replace(entry, settings=self.settings | {name: getattr(self, name) for name in own} | entry.settings)

    def check(self, problem: PlannedProblem, seeds: range) -> None:
        """Refuse a problem on which no run could stop, or none would have a right answer."""
        _check_fixed_actions(problem)
        if reason := _why_void(problem.interface):
            raise ValueError(f"no agent could be sure on {problem.name}, since {reason}")
        if not self.epsilon:
            _check_one_best(problem, seeds)


def _check_fixed_actions(problem: PlannedProblem) -> None:
    env = problem.prototype
    if env is None:
        raise ValueError(f"identify must know the truth, so {problem.name} must be a SyntheticEnv with no wrapper")
    if env.keeps_actions and not env.has_masks:
        return
    message = f"the actions of {problem.name} change from round to round, so it has no one best action"
    if env.draw_rounds and not env.has_masks:
        message += ". If they stay, give it their matrix as only_round, in place of draw_rounds"
    raise ValueError(message)


def _why_void(interface: Interface) -> str:
    if interface.drifts:
        return "θ* changes"
    return interface.doubt() if interface.linear else "the rewards are not linear"


def _check_one_best(problem: PlannedProblem, seeds: range) -> None:
    if problem.interface.sphere:
        raise ValueError("on the sphere, other actions are as near the best as you like. Pass an epsilon above 0")
    for first in range(0, len(seeds), CHECKED_AT_ONCE):
        some = seeds[first : first + CHECKED_AT_ONCE]
        payoffs = problem.start(some).round.payoffs
        bars = payoffs.max(axis=1) - TIE * np.abs(payoffs).max(axis=1)
        tied = np.flatnonzero((payoffs >= bars[:, None]).sum(axis=1) > 1)
        if tied.size:
            raise ValueError(
                f"with seed {some[tied[0]]}, actions of {problem.name} tie for the best, and no number of rounds "
                "could tell them apart. Pass an epsilon above 0"
            )
