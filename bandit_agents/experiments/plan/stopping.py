"""When a run may stop, and the problems on which that means something."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandit_agents.agent.recommending import RADII
from bandit_agents.experiments.plan.entries import Entry
from bandit_agents.experiments.plan.problems import PlannedProblem
from bandit_agents.policies.presets import PRESETS, SEEKERS
from bandit_common import checks

TYPICAL_ROUNDS = 2000  # What a run counts for when work is shared out, since its length is not known beforehand.
TIE = 1e-12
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
        name, env, interface = problem.name, problem.prototype, problem.interface
        if env is None:
            raise ValueError(f"identify must know the truth, so {name} must be a SyntheticEnv with no wrapper")
        if not env.keeps_actions or env.has_masks:
            is_users = env.draw_rounds is not None and not env.has_masks
            advice = ". If they stay, give it their matrix as only_round, in place of draw_rounds" * is_users
            raise ValueError(f"the actions of {name} change from round to round, so it has no one best action{advice}")
        reason = "θ* changes" if interface.drifts else "" if interface.linear else "the rewards are not linear"
        if reason := reason or interface.doubt():
            raise ValueError(f"no agent could be sure on {name}, since {reason}")
        if self.epsilon:
            return
        if interface.sphere:
            raise ValueError("on the sphere, other actions are as near the best as you like. Pass an epsilon above 0")
        for first in range(0, len(seeds), CHECKED_AT_ONCE):
            some = seeds[first : first + CHECKED_AT_ONCE]
            payoffs = problem.start(some).round.payoffs
            bars = payoffs.max(axis=1) - TIE * np.abs(payoffs).max(axis=1)
            if (tied := np.flatnonzero((payoffs >= bars[:, None]).sum(axis=1) > 1)).size:
                raise ValueError(
                    f"with seed {some[tied[0]]}, actions of {name} tie for the best, and no number of rounds could "
                    "tell them apart. Pass an epsilon above 0"
                )
