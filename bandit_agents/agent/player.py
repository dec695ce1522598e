"""An estimate, a policy and a guard, put together. This is an agent's inside, and the interface for batched play."""

import math
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.guard import Guard
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.guard import CERTIFICATE, DECISION, Review, check_theta_bound
from bandit_agents.agent.policy import Draw, Policy, is_built_in
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.agent.sets.sphere import UnitSphere
from bandit_agents.agent.settings import Settings
from bandit_common import checks
from bandit_common.lookahead import Lookahead, normals

# Sets an agent's random stream apart from that of an environment with the same seed, whose first draw is θ*.
AGENT_STREAM = 0xBA2D17
# Testing the data against S reads every block, while an update touches one. So after the first rounds it is periodic.
CHECK_EVERY_ROUND_UNTIL, CHECK_PERIOD = 100, 10


class Player:
    """`decide` and `learn` refer to the observation that `sets` last read, and check nothing."""

    def __init__(
        self, policy: Policy, guard: Guard | None, interface: Interface, settings: Settings, seed: int | None
    ) -> None:
        if interface.sphere and not policy.plays_sphere:
            raise ValueError(f"{type(policy).__name__} needs a finite action set, and cannot play the sphere")
        direct = guard.rule == "direct" if guard else not policy.has_pivot
        if not (direct or policy.has_pivot):
            raise ValueError("the paper's rule judges a pivot. Any other policy takes only rule='direct'")
        mu = guard.mu if guard else math.inf
        self.policy, self.guard, self.interface = policy, guard, interface
        self.review = Review(mu, direct, policy.has_pivot, settings.certificate or mu < math.inf)
        self.estimate = Estimate(settings, interface.batch)
        kind = UnitSphere if interface.sphere else FiniteSets
        self.model = policy.new_model(self.estimate)
        needs_widths = self.review.is_needed or policy.needs_widths()
        self.sets: ActionSets = kind(interface, self.estimate, needs_widths, self.model)
        self.certificates = np.zeros(self.sets.runs, CERTIFICATE)
        self.certificates["refuted"] = interface.drifts or self.estimate.forgets  # The bounds need one fixed θ*.
        self.estimate.is_refuted = self.certificates["refuted"]
        self.decisions = np.zeros(self.sets.runs, DECISION)
        self.has_acted = False
        # Kernels check no bounds, so what a user's own policy proposes is checked.
        self.propose = policy.propose if is_built_in(policy) else partial(_checked_proposal, policy)
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        seed = None if seed is None else checks.integer("seed", seed, low=0)
        seeds = [None if seed is None else seed + run for run in range(self.sets.runs)]
        generators = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(AGENT_STREAM,))) for seed in seeds]
        self.normals = Lookahead(generators, partial(normals, shape=(self.policy.normals(self.sets),)))

    def decide(self) -> Any:
        sets = self.sets
        sets.score()
        actions = sets.guard(self.review, self.propose(sets, self.normals.take), self.decisions)
        self.has_acted = True
        return actions

    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> bool:
        """Return whether the data have just refuted S, for the first time."""
        estimate = self.estimate
        if self.model is not None:  # First, so that nothing has changed if it fails.
            self.model.check(rewards)
            self.model.learn(*self.sets.played(actions), rewards.copy())
        if estimate.forgets:
            self.sets.fade(estimate.fading.gamma, estimate.forget())
        self.sets.learn(actions, rewards, self.certificates)
        estimate.count(1)
        is_due = estimate.rounds < CHECK_EVERY_ROUND_UNTIL or estimate.rounds % CHECK_PERIOD == 0
        return is_due and self._refutes()

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> bool:
        """Like `learn`, for logged rows, which the certificate does not count."""
        if self.model is not None:
            self.model.check(rewards)
            rows = (np.broadcast_to(part, (self.sets.runs, *part.shape[1:])) for part in (blocks, features, rewards))
            self.model.learn_rows(*rows)
        self.estimate.add_rows(blocks, features, rewards)
        self.sets.refresh()
        return self._refutes()

    def believed(self) -> Estimate:
        """The estimate that predicts rewards, with its whole prior."""
        return (self.model.believed(self.estimate) if self.model else self.estimate).exact()

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        return self.model.mean_reward(scores) if self.model else scores

    def arguments(self) -> dict[str, Any]:
        """The settings of the guard and of the policy."""
        own = {field.name: getattr(self.policy, field.name) for field in fields(self.policy)}
        return (vars(self.guard) if self.guard else {}) | own

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of every array that playing changes."""
        return {
            **self.estimate.ridge._asdict(),
            **self.sets.arrays(),
            **{name: self.certificates[name] for name in CERTIFICATE.names or ()},
            **{f"decision_{name}": self.decisions[name] for name in DECISION.names or ()},
        }

    def _refutes(self) -> bool:
        return self.sets.certify and check_theta_bound(self.estimate.ridge, self.estimate.confidence, self.certificates)


def _checked_proposal(policy: Policy, sets: ActionSets, draw: Draw) -> np.ndarray:
    return sets.check_proposals(f"what {type(policy).__name__} proposes", policy.propose(sets, draw))
