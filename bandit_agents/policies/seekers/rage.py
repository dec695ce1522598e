"""Randomized adaptive gap elimination (Fiez, Jain, Jamieson and Ratliff, 2019)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.recommending import RADII
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.baselines.design import xy_optimal
from bandit_agents.policies.seekers.contest import Contest
from bandit_common import checks

SLACK = 1.1  # A design may take this many times the rounds of the best one, as the source's rounding may.
MOST_PAIRED = 100  # With more contenders, a design is for their differences from the leader alone.


class Plan(Model):
    """Each run's phase, the round at which it ends, and its share of plays for each action."""

    saved = {"phase": "phase", "end": "end", "shares": "shares"}
    is_tried_on_copies = False

    def __init__(self, runs: int) -> None:
        self.phase, self.end = np.zeros((2, runs))
        self.shares = np.empty((runs, 0))

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """The plain estimate holds all that it needs."""

    def adopt(self, old: Model, sources: object, lead: float | None) -> None:
        """With other arms, it plans afresh."""


@dataclass
class RAGE(Policy):
    """Phase ℓ draws its plays from the design that best tells the contenders apart, until their error is 2^−ℓ.

    That is in units of the largest possible mean. The source drops an action for good, by one phase's rewards. Here
    each phase starts with all that could still be best, by every reward and the radius that runs are stopped by.
    """

    radius: str = "proven"
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.radius = checks.one_of("radius", self.radius, RADII)

    def new_model(self, estimate: Estimate) -> Plan:
        return Plan(estimate.runs)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        return sets.drawn_from(self.probabilities(sets), draw())

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        plan = sets.model
        if plan.shares.shape[1] != sets.count:
            plan.shares, plan.end[:] = np.zeros((len(plan.end), sets.count)), 0
        if (due := np.flatnonzero(plan.end <= sets.estimate.rounds)).size:
            leaders = sets.means.argmax(axis=1)
            could_win = Contest.against(sets, leaders).most(sets.estimate, self.radius) > 0
            for run in due.tolist():
                actions = sets.features[run]
                _start_phase(plan, run, actions, actions[could_win[run]] - actions[leaders[run]], sets.estimate)
        shares = np.maximum(plan.shares, 1e-100) * sets.allowed  # A mask may leave only those with no share.
        return shares / shares.sum(axis=1, keepdims=True)

    def needs_widths(self) -> bool:
        return False


def _start_phase(plan: Plan, run: int, actions: np.ndarray, differences: np.ndarray, estimate: Estimate) -> None:
    """`differences` are the contenders', from the leader."""
    if len(differences) <= MOST_PAIRED:
        first, second = np.triu_indices(len(differences), 1)
        differences = np.vstack([differences, differences[first] - differences[second]])
    plan.shares[run], square = xy_optimal(actions, differences, SLACK)
    plan.phase[run] = phase = min(plan.phase[run] + 1, 200)
    settings = estimate.settings
    error = 2**-phase * settings.theta_bound * (np.linalg.norm(actions, axis=1).max() or 1.0)
    tests = math.log((len(actions) * phase) ** 2 / settings.delta)
    rounds = 2 * SLACK * square * tests * (settings.noise_std / error) ** 2
    plan.end[run] = estimate.rounds + max(rounds, settings.dim)
