"""A belief, a policy and a guard, put together. This is an agent's inside, which plays and checks nothing."""

import math
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np

from bandit_agents.agent.beliefs import revising
from bandit_agents.agent.beliefs.belief import ArmChange, Belief
from bandit_agents.agent.beliefs.linear import PlainRidge
from bandit_agents.agent.beliefs.widening import Widening, widened
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.guard import Guard, warn_of_new_episode
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.guard import CERTIFICATE, DECISION, Review, check_theta_bound
from bandit_agents.agent.learnt import RoundsSketch
from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.registry import is_built_in
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.agent.sets.sphere import UnitSphere
from bandit_agents.agent.sets.ties import Ties
from bandit_agents.agent.settings import Settings, resolve
from bandit_common import checks
from bandit_common.lookahead import Lookahead, normals

# Sets an agent's random stream apart from that of an environment with the same seed, whose first draw is θ*.
AGENT_STREAM = 0xBA2D17
# Testing the data against S reads every block, while an update touches one. So after the first rounds it is periodic.
CHECK_EVERY_ROUND_UNTIL, CHECK_PERIOD = 100, 10
FORBIDDEN = (
    "{} proposes an action that is not allowed. Let it choose among sets.scored.allowed, or give it a guard, as with "
    "mu=6, which plays OFUL's action in place of such a one"
)


class Player:
    """Its calls refer to the observation that `sets` last read.

    A decision has three steps. The belief scores the actions, the policy proposes one, and the guard judges that by
    the plain estimate.
    """

    def __init__(
        self,
        policy: Policy,
        guard: Guard | None,
        interface: Interface,
        settings: Settings,
        seed: int | None,
        belief_class: type[Belief] | None = None,
    ) -> None:
        _check_parts(policy, belief_class, interface)
        self.policy = policy = policy.suited_to(interface)
        self.guard = guard
        self.interface = interface
        self.belief_class = belief_class
        self.estimate = Estimate(settings, interface.batch)
        self.model = policy.new_model(self.estimate)
        self.belief = self._new_belief()
        self.belief.meet(interface)
        # The belief, unless it is the plain estimate, which learns together with the certificate.
        self.own_belief = None if isinstance(self.belief, PlainRidge) else self.belief
        self.review = _review(guard, policy.has_pivot and self.own_belief is None, settings)
        self._needs_widths = policy.needs_widths()
        self.ties = Ties(interface.runs or 1)
        self.sets = self._new_sets()

        self.certificates = np.zeros(self.sets.runs, CERTIFICATE)
        self.certificates["refuted"] = interface.drifts or self.estimate.forgets  # The bounds need one fixed θ*.
        self._tests_bounds = self.review.is_needed and self.belief.refutations() is not None
        self.decisions = np.zeros(self.sets.runs, DECISION)
        self.has_acted = False
        self.played = 0  # The rounds that the certificate counts.
        self.learnt = RoundsSketch()  # Whoever teaches it a log, or knows the arms' names, keeps this.
        # Kernels check no bounds, so what a user's own policy proposes is checked.
        self.propose = policy.propose if is_built_in(policy) else partial(_checked_proposal, policy, guard)
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        self.seed = seed = None if seed is None else checks.integer("seed", seed, low=0)
        seeds = [None if seed is None else seed + run for run in range(self.sets.runs)]
        sequences = [np.random.SeedSequence(seed, spawn_key=(AGENT_STREAM,)) for seed in seeds]
        generators = list(map(np.random.default_rng, sequences))
        if self.estimate.settings.ties == "random":
            self.ties.reseed(sequences)
        self.normals = Lookahead(generators, partial(normals, shape=(self.policy.normals(self.sets),)))

    def finite_sets(self, call: str) -> FiniteSets:
        if not isinstance(self.sets, FiniteSets):
            raise ValueError(f"{call} needs a finite action set, and this agent plays the sphere")
        return self.sets

    def look(self, sets: ActionSets) -> Any:
        """Score what `sets` has read, and return those actions as the policy sees them."""
        sets.score()
        return self._view(sets)

    def decide(self, view: Any = None) -> Any:
        """Each run's action. `view` is what `look` has just given, if it has been called."""
        view = view or self.look(self.sets)
        proposals = self.propose(view, self.draw_for(view))
        actions = self.sets.guard(self.review, proposals, self.decisions)
        self.has_acted = True
        return actions

    def draw_for(self, view: ActionSets) -> Draw:
        """Where the policy gets its standard normals, with a row for each of the view's."""
        if not (view.has_fixed_draws or self.policy.has_fixed_normals):
            return partial(self._new_normals, view)
        return self.normals.take if view.runs == self.estimate.runs else partial(self.normals.take_rows, view.runs)

    def probabilities(self, sets: FiniteSets, view: FiniteSets) -> np.ndarray:
        """The probability of each action in the `view` of `sets`. The guard moves a refused one's to OFUL's action."""
        lots, self.ties.among = self.ties.lots.copy(), None
        probabilities = np.ascontiguousarray(self.policy.probabilities(view), dtype=float)
        self.ties.lots[:] = lots
        if probabilities.shape != view.scored.means.shape:
            raise ValueError(
                f"{type(self.policy).__name__}.probabilities must have the shape {view.scored.means.shape}"
            )
        if self.guard:
            scratch = np.zeros(1, DECISION)
            finite.guard_probabilities(sets.ridge, self.review, sets.scored, sets.pivots, probabilities, scratch)
        elif not is_built_in(self.policy) and probabilities[~view.scored.allowed].any():
            raise ValueError(FORBIDDEN.format(type(self.policy).__name__))
        return probabilities

    def choose(self) -> tuple[int, float]:
        """A single run's action, and the probability that it had."""
        sets = self.finite_sets("choose")
        view = self.look(sets)
        probabilities = self.probabilities(sets, view)
        action = self.decide(view)
        return action, float(probabilities[0, sets.scored.chosen[0]])

    def rank(self, k: int) -> np.ndarray:
        """Decide k times, each time without the actions already placed. A pivot is drawn once."""
        sets = self.finite_sets("rank")
        sets.score_to_rank(checks.integer("k", k))
        allowed = sets.scored.allowed
        fewest = allowed.sum(axis=1).min()
        if k > fewest:
            raise ValueError(f"k is {k}, but only {fewest} actions are allowed")
        view = self._view(sets)
        draw = self.draw_for(view)
        if self.policy.has_pivot or self.policy.ranks_by_one_draw:
            draw = _drawn_once(draw)

        ranking = np.empty((sets.runs, k), np.int64)
        first, later = np.zeros((2, sets.runs), DECISION)
        offered = allowed.copy()
        try:
            for place in range(k):
                ranking[:, place] = sets.guard(self.review, self.propose(view, draw), later if place else first)
                allowed[np.arange(sets.runs), sets.scored.chosen] = False
        finally:
            allowed[:] = offered
            sets.refresh()
        self.decisions[:] = first
        self.has_acted = True
        return ranking

    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> bool:
        """Learn each run's reward. Return whether the data have just refuted S, for the first time."""
        if self.own_belief or self.model is not None:  # First, so that the estimate is as it was if they fail.
            self.check(rewards)
            if self.own_belief:
                self.own_belief.learn(*self.sets.played(actions), rewards.copy())
                self._ask_for_refutations()
            if self.model is not None:
                self.model.learn(*self.sets.played(actions), self.belief.restated(rewards.copy()))
        estimate = self.estimate
        if estimate.forgets:
            self.sets.forget()
        self.sets.learn(actions, rewards, self.certificates)
        estimate.count(1)
        self.played += 1
        if self.played - 1 == self.interface.episode and self.sets.certify:
            self._outlive_episode()
        is_due = estimate.rounds < CHECK_EVERY_ROUND_UNTIL or estimate.rounds % CHECK_PERIOD == 0
        return is_due and self._refutes()

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> bool:
        """Like `learn`, for logged rows, which the certificate does not count."""
        self.check(rewards)
        runs = self.sets.runs
        each = [np.broadcast_to(part, (runs, *part.shape[1:])) for part in (blocks, features, rewards)]
        if self.own_belief:
            self.own_belief.learn_rows(*each)
            self._ask_for_refutations()
        if self.model is not None:
            self.model.learn_rows(each[0], each[1], self.belief.restated(each[2]))
        self.sets.learn_rows(blocks, features, rewards)
        return self._refutes()

    def check(self, rewards: np.ndarray) -> None:
        """Raise a `ValueError` for rewards that cannot be learnt."""
        self.belief.check(rewards)
        if self.model is not None:
            self.model.check(rewards)

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`. Every row must end in a 1."""
        if self.own_belief:
            self.own_belief.change_units(factor, offset)
        if self.model is not None:
            self.model.change_units(factor, offset)
        revising.change_units(self.estimate, factor, offset)

    def with_arms(self, change: ArmChange, changed_settings: dict[str, Any]) -> "Player":
        """The player that goes on after a change of arms. If that is refused, this one is as it was."""
        new = self._successor(changed_settings)
        if self.sets.keeps_estimate:
            revising.adopt_blocks(new.estimate, self.estimate, change.sources, change.lead)
        else:
            new.estimate.count(self.estimate.rounds)
        if new.model is not None and self.model is not None:
            new.model.adopt(self.model, change.sources, change.lead)
        if self.own_belief:
            new.believe(self.own_belief.with_arms(change, new.estimate, new.belief))
        return new

    def with_features(self, widening: Widening, changed_settings: dict[str, Any]) -> "Player":
        """The player that goes on with more features. If that is refused, this one is as it was."""
        if self.model is not None or not (is_built_in(self.policy) and is_built_in(self.belief)):
            raise ValueError(f"{type(self.policy).__name__} with {type(self.belief).__name__} cannot gain a feature")
        new = self._successor(changed_settings)
        sizes = self.estimate.settings.block_size, new.estimate.settings.block_size
        targets = new.arrays()
        for name, array in widened(self.arrays(), targets, *sizes).items():
            targets[name][...] = array
        new.estimate.count(self.estimate.rounds)
        if self.own_belief:
            new.believe(self.own_belief.with_features(widening, new.estimate, new.belief))
        return new

    def with_policy(self, policy: Policy) -> "Player":
        """The player that goes on with another policy, whose own belief starts blank."""
        new = self._successor({}, policy)
        own = self.arrays()
        for name, target in new.arrays().items():
            target[...] = own[name]
        new.estimate.count(self.estimate.rounds)
        return new

    def believe(self, belief: Belief) -> None:
        self.belief = self.own_belief = self.sets.belief = belief

    def arguments(self) -> dict[str, Any]:
        """The settings of the guard and of the policy."""
        own = {field.name: getattr(self.policy, field.name) for field in fields(self.policy)}
        return (vars(self.guard) if self.guard else {}) | own

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of every array that playing changes, apart from the model's and the belief's."""
        return {
            **self.sets.arrays(),
            **{name: self.certificates[name] for name in CERTIFICATE.names or ()},
            **{f"decision_{name}": self.decisions[name] for name in DECISION.names or ()},
        }

    def _view(self, sets: ActionSets) -> Any:
        if self._tests_bounds:
            sets.pivots["is_unguarded"] = self.certificates["refuted"]
        return self.belief.view(sets, self._needs_widths)

    def _ask_for_refutations(self) -> None:
        refuted = self.belief.refutations()
        if refuted is not None and np.count_nonzero(refuted):
            self.certificates["refuted"] |= refuted

    def _successor(self, changed_settings: dict[str, Any], policy: Policy | None = None) -> "Player":
        """A player that has learnt nothing, but goes on with this one's certificates and random stream."""
        settings = resolve(self.interface, asdict(self.estimate.settings) | changed_settings)
        new = Player(policy or self.policy, self.guard, self.interface, settings, 0, self.belief_class)
        new.certificates[:] = self.certificates
        new.learnt, new.seed, new.played = self.learnt, self.seed, self.played
        new.ties.lots[:] = self.ties.lots
        new.normals.restore((np.empty(0), self.normals.state()[1]))
        return new

    def _new_belief(self) -> Belief:
        if self.belief_class:
            return self.belief_class(self.estimate)
        return self.policy.new_belief(self.estimate) or PlainRidge(self.estimate, self.model)

    def _new_sets(self) -> ActionSets:
        kind = self.belief.own_sets
        if kind is None:
            needs_widths = self.review.is_needed or (self._needs_widths and self.own_belief is None)
            kind = UnitSphere if self.interface.sphere else FiniteSets
        elif self.review.is_needed:
            raise ValueError(f"{type(self.belief).__name__} keeps no plain estimate, so it has no guard or certificate")
        else:
            needs_widths = self._needs_widths or self.policy.draws_rewards()
        sets = kind(self.interface, self.estimate, needs_widths, self.model)
        sets.belief, sets.ties = self.belief, self.ties
        return sets

    def _new_normals(self, view: ActionSets) -> np.ndarray:
        """For a view whose number of normals changes with its actions, so that they cannot be drawn ahead."""
        generators = self.normals.generators
        count = self.policy.normals(view)
        if len(generators) == 1:
            return generators[0].standard_normal((view.runs, count))
        return np.array([generator.standard_normal(count) for generator in generators])

    def _outlive_episode(self) -> None:
        if not self.certificates["refuted"].all():
            self.certificates["refuted"] = True
            warn_of_new_episode(self.played - 1)

    def _refutes(self) -> bool:
        return self.sets.certify and check_theta_bound(self.estimate.ridge, self.estimate.confidence, self.certificates)


def _check_parts(policy: Policy, belief_class: object, interface: Interface) -> None:
    name = type(policy).__name__
    if interface.sphere and not policy.plays_sphere:
        raise ValueError(f"{name} needs a finite action set, and cannot play the sphere")
    if belief_class is None:
        return
    if not (isinstance(belief_class, type) and issubclass(belief_class, Belief)):
        raise ValueError(
            f"belief must be a subclass of Belief, and not an object of it, got {checks.brief(belief_class)}"
        )
    if interface.sphere and not belief_class.plays_sphere:
        raise ValueError(f"{belief_class.__name__} needs a finite action set, and cannot play the sphere")
    if not policy.takes_any_belief:
        raise ValueError(f"{name} is defined by how it learns, so it takes no other belief and no arm_features")


def _review(guard: Guard | None, has_pivot: bool, settings: Settings) -> Review:
    """`has_pivot` says whether proposals come from a pivot in the plain estimate's ellipsoid."""
    is_direct = guard.rule == "direct" if guard else not has_pivot
    if not (is_direct or has_pivot):
        raise ValueError("the paper's rule judges a pivot. Any other policy or belief takes only rule='direct'")
    mu = guard.mu if guard else math.inf
    return Review(mu, is_direct, has_pivot, is_needed=settings.certificate or mu < math.inf)


def _drawn_once(draw: Draw) -> Draw:
    drawn: list[np.ndarray] = []

    def same_draw() -> np.ndarray:
        if not drawn:
            drawn.append(draw())
        return drawn[0]

    return same_draw


def _checked_proposal(policy: Policy, guard: Guard | None, sets: ActionSets, draw: Draw) -> np.ndarray:
    name = type(policy).__name__
    proposals = sets.check_proposals(f"what {name} proposes", policy.propose(sets, draw))
    if guard or not isinstance(sets, FiniteSets) or sets.scored.allowed[np.arange(sets.runs), proposals].all():
        return proposals
    raise ValueError(FORBIDDEN.format(name))
