"""A belief, a policy and a referee, put together. This is an agent's inside, which takes checked rounds."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import count
from typing import Any

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.beliefs.linear import PlainRidge
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.guard import Guard
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.guard import DECISION, NO_PIVOT
from bandit_agents.agent.model import Model, equipped
from bandit_agents.agent.normals import Normals
from bandit_agents.agent.policy import OnPivot, Policy
from bandit_agents.agent.referee import FiniteReferee, Referee, SphereReferee, review_for
from bandit_agents.agent.rounds import FiniteReader, Round, Rows, reader_for
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets, Seat
from bandit_agents.agent.settings import Settings
from bandit_agents.agent.shortlists import ItemReader
from bandit_agents.agent.sketch import RoundsSketch
from bandit_agents.agent.state import is_built_in, saved_name
from bandit_common import checks

FORBIDDEN = (
    "{} proposes an action that is not allowed. Let it choose among sets.allowed, or give it a guard, as with "
    "mu=6, which plays OFUL's action in place of such a one"
)


class Player:
    """A decision has three steps. The belief scores the round, the policy proposes, and the referee judges that."""

    def __init__(
        self,
        policy: Policy,
        guard: Guard | None,
        interface: Interface,
        settings: Settings,
        seed: int | Normals | None,
        belief_class: type[Belief] | None = None,
    ) -> None:
        _check_parts(policy, belief_class, interface)
        if settings.forgetting < 1 and not policy.takes_forgetting:
            raise ValueError(f"{saved_name(type(policy))} keeps all that it learns, so it takes no forgetting")
        self.policy = policy = policy.suited_to(interface)
        self.guard = guard
        self.interface = interface
        self.settings = settings
        self.belief_class = belief_class
        self.estimate = plain = Estimate(settings, interface)
        self.model = policy.new_model(plain)
        # The plain estimate learns together with the certificate, so it is no belief of the player's own.
        self.own_belief = belief_class(plain) if belief_class else policy.new_belief(plain)
        self.belief = self.own_belief or PlainRidge(plain)
        self.reader = (
            ItemReader(self.belief) if isinstance(self.belief, ItemBelief) else reader_for(interface, settings)
        )
        self.referee = self._new_referee()
        self.seat = Seat(self.reader, plain, self.model, self.belief, np.zeros(plain.runs, np.int64))
        self._decides_at_once = self.referee.review.has_pivot and not interface.sphere  # As POFUL on a finite set does.
        self.has_acted = False
        self.learnt = RoundsSketch()  # Whoever teaches it a log, or knows the arms' names, keeps this.
        self._is_trusted = is_built_in(policy)  # Kernels check no bounds, so what a user's policy proposes is checked.
        if isinstance(seed, Normals):  # It goes on with another player's stream.
            self.normals = seed
        else:
            self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        self.seed = seed = None if seed is None else checks.integer("seed", seed, low=0)
        self.normals = Normals([None if seed is None else seed + run for run in range(self.estimate.runs)])
        if self.settings.ties == "random":
            self.seat.lots[:] = self.normals.first_lots()

    def finite_reader(self, call: str) -> FiniteReader:
        if not isinstance(self.reader, FiniteReader):
            raise ValueError(f"{call} needs a finite action set, and this agent plays the sphere")
        return self.reader

    def look(self, round_: Round) -> tuple[Any, Any]:
        """The round as the policy sees it, and as the referee does."""
        sets = self.belief.view(self.seat, round_, self._needs_widths)
        if round_.batch != self.interface.batch:  # Each of many rows is proposed for as if it were the next.
            sets.spare_the_model()
        judged = self.seat.under(round_, self.estimate, True) if self._is_judged_apart else sets
        return sets, judged

    def decide(self, round_: Round) -> np.ndarray:
        """Each run's action."""
        if self._decides_at_once:
            return self._decide_at_once(round_)
        sets, judged = self.look(round_)
        proposals = self._proposals(sets, judged, self._draw_for(sets), self.referee.decisions)
        self.has_acted = True
        return sets.actions(proposals)

    def probabilities(self, round_: Round) -> np.ndarray:
        """The probability of each action. The random stream is left alone."""
        sets, judged = self.look(round_)
        return sets.for_every_action(self._probabilities(sets, judged))

    def choose(self, round_: Round) -> tuple[np.ndarray, np.ndarray]:
        """Each row's action, and the probability that it had."""
        sets, judged = self.look(round_)
        probabilities = self._probabilities(sets, judged)
        is_many = round_.batch != self.interface.batch
        decisions = np.empty(sets.runs, DECISION) if is_many else self.referee.decisions
        proposals = self._proposals(sets, judged, self._draw_for(sets), decisions)
        self.has_acted |= not is_many
        return sets.actions(proposals), probabilities[np.arange(sets.runs), proposals]

    def choose_many(self, rounds: Iterable[Round]) -> tuple[np.ndarray, np.ndarray]:
        with self._drawing():
            actions, probabilities = zip((np.empty(0, np.int64), np.empty(0)), *map(self.choose, rounds), strict=True)
        return np.concatenate(actions), np.concatenate(probabilities)

    def decide_many(self, rounds: Iterable[Round]) -> np.ndarray:
        """An action for each row of these chunks, each with a draw of its own. No decision is recorded."""
        actions = [np.empty(0, np.int64)]
        with self._drawing():
            for sets, judged in map(self.look, rounds):
                decisions = np.empty(sets.runs, DECISION) if self.guard else None
                actions.append(sets.actions(self._proposals(sets, judged, self._draw_for(sets), decisions)))
        return np.concatenate(actions)

    def rank(self, round_: Round, k: int) -> np.ndarray:
        """Decide k times, each time without the actions already placed. A draw of a given shape is made once."""
        k = checks.integer("k", k)
        sets, judged = self.look(replace(round_, places=k))
        if k > (fewest := sets.scored.allowed.sum(axis=1).min()):
            raise ValueError(f"k is {k}, but only {fewest} actions are allowed")
        drawn: list[np.ndarray] = []
        decisions = np.zeros((k, sets.runs), DECISION)
        ranking = []
        for reasons in decisions:
            proposals = self._proposals(sets, judged, _replaying(drawn, self._draw_for(sets)), reasons)
            ranking.append(sets.actions(proposals))
            sets, judged = sets.without(proposals), judged.without(proposals)
        self.referee.decisions[:] = decisions[0]
        self.has_acted = True
        return np.stack(ranking, axis=1)

    def learn(self, round_: Round, actions: np.ndarray, rewards: np.ndarray) -> bool:
        """Learn each run's reward. Return whether the data have just refuted S, for the first time."""
        if self.own_belief or self.model is not None:  # First, so that the estimate is as it was if they fail.
            self.check(rewards)
            if self.own_belief:
                self.own_belief.learn(*self.reader.played(round_, actions), rewards.copy())
                self._ask_for_refutations()
            if self.model is not None:
                self._equipped(self.model).learn(
                    *self.reader.played(round_, actions), self.belief.as_means(rewards.copy())
                )
        return self.referee.learn(round_, actions, rewards)

    def learn_rows(self, rows: Rows) -> bool:
        """Like `learn`, for logged rows, which the certificate does not count."""
        self.check(rows[2])
        blocks, features, rewards = (np.broadcast_to(part, (self.estimate.runs, *part.shape[1:])) for part in rows)
        if self.own_belief:
            self.own_belief.learn_rows(blocks, features, rewards)
            self._ask_for_refutations()
        if self.model is not None:
            self._equipped(self.model).learn_rows(blocks, features, self.belief.as_means(rewards))
        return self.referee.learn_rows(rows)

    def check(self, rewards: np.ndarray) -> None:
        """Raise a `ValueError` for rewards that cannot be learnt."""
        self.belief.check(rewards)
        if self.model is not None:
            self.model.check(rewards)

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`. Every row must end in a 1."""
        for learner in (self.own_belief, self.model, self.estimate):
            if learner is not None:
                learner.change_units(factor, offset)

    def arguments(self) -> dict[str, Any]:
        """The settings of the guard and of the policy."""
        own = {field.name: getattr(self.policy, field.name) for field in fields(self.policy)}
        return (vars(self.guard) if self.guard else {}) | own

    def _decide_at_once(self, round_: Round) -> np.ndarray:
        """What the three steps give, for a pivot of the plain estimate on a finite set."""
        policy: Any = self.policy
        referee: Any = self.referee
        estimate = self.estimate
        pivot = policy.pivot(estimate)
        normals = self.normals.take(estimate.runs, (self.settings.blocks or estimate.dim) if pivot.draws else 0)
        self.has_acted = True
        return referee.decide(round_, self._needs_widths, pivot, normals, self.seat.lots)

    def _proposals(self, sets: ActionSets, judged: ActionSets, draw: Draw, decisions: np.ndarray | None) -> np.ndarray:
        """What the policy proposes, once the referee has judged it. Without `decisions` to fill in, none does."""
        proposals = self.policy.propose(sets, draw)
        if not self._is_trusted:
            proposals = sets.checked(f"what {type(self.policy).__name__} proposes", proposals)
            if isinstance(sets, FiniteSets):
                self._refuse_forbidden(sets, np.arange(sets.count) == proposals[:, None])
        if decisions is not None:
            self.referee.guard(judged, NO_PIVOT if self.own_belief else sets.pivot, proposals, decisions)
        return proposals

    def _probabilities(self, sets: FiniteSets, judged: FiniteSets) -> np.ndarray:
        """The guard moves a refused action's to OFUL's action."""
        lots, trial = self.seat.lots.copy(), sets.trial
        probabilities = np.array(self.policy.probabilities(sets), float, order="C")
        self.seat.lots[:], sets.trial = lots, trial
        if probabilities.shape != (shape := sets.scored.means.shape):
            raise ValueError(f"{type(self.policy).__name__}.probabilities must have the shape {shape}")
        if self.guard:
            state = self.estimate.ridge, self.referee.review, self.referee.certificates, judged.scored
            pivot = NO_PIVOT if self.own_belief else sets.pivot
            finite.guard_probabilities(*state, pivot, probabilities, np.zeros(1, DECISION))
        elif not self._is_trusted:
            self._refuse_forbidden(sets, probabilities)
        return probabilities

    def _refuse_forbidden(self, sets: FiniteSets, probabilities: np.ndarray) -> None:
        if not self.guard and probabilities[~sets.scored.allowed].any():
            raise ValueError(FORBIDDEN.format(type(self.policy).__name__))

    def _equipped(self, model: Model) -> Model:
        return equipped(model, self.reader.vectors, lambda shape: self.normals.take(self.estimate.runs, shape).copy())

    def _draw_for(self, sets: ActionSets) -> Draw:
        return lambda shape=None: self.normals.take(sets.runs, self.policy.normals(sets) if shape is None else shape)

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        """After an error, the random stream is as it was."""
        state, lots = self.normals.state(), self.seat.lots.copy()
        try:
            yield
        except BaseException:
            self.normals.restore(*state)
            self.seat.lots[:] = lots
            raise

    def _ask_for_refutations(self) -> None:
        refuted = self.belief.refutations()
        if refuted is not None and np.count_nonzero(refuted):
            self.referee.certificates["refuted"] |= refuted

    def _new_referee(self) -> Referee:
        """It also settles whether the belief must work out the widths."""
        policy, is_plain = self.policy, self.own_belief is None
        stands_down = self.belief.refutations() is not None
        review = review_for(
            self.guard, isinstance(policy, OnPivot) and is_plain, self.settings.certificate, stands_down
        )
        self._is_judged_apart = not is_plain and bool(self.guard or review.is_needed)
        self._needs_widths = policy.needs_widths() or (is_plain and bool(self.guard or review.is_needed))
        if isinstance(self.belief, ItemBelief):
            if self.guard or review.is_needed:
                raise ValueError("a catalogue has no plain estimate, so it has no guard or certificate")
            self._needs_widths |= policy.draws_rewards()
            return Referee(self.estimate, review)
        if self.interface.sphere:
            return SphereReferee(self.estimate, review, review.is_needed or (is_plain and self._needs_widths))
        return FiniteReferee(self.estimate, review)


def _replaying(drawn: list[np.ndarray], draw: Draw) -> Draw:
    """Its draws of a shape are those in `drawn`, in turn. Where these run out, it adds a new one."""
    turns = count()

    def replayed(shape: int | tuple[int, ...] | None = None) -> np.ndarray:
        if shape is None:
            return draw()
        turn = next(turns)
        if turn == len(drawn):
            drawn.append(draw(shape))
        return drawn[turn].copy()

    return replayed


def _check_parts(policy: Policy, belief_class: object, interface: Interface) -> None:
    name = type(policy).__name__
    if interface.sphere and not policy.plays_sphere:
        raise ValueError(f"{name} needs a finite action set, and cannot play the sphere")
    if belief_class is None:
        return
    if not (isinstance(belief_class, type) and issubclass(belief_class, Belief)):
        given = checks.brief(belief_class)
        raise ValueError(f"belief must be a subclass of Belief, and not an object of it, got {given}")
    if interface.sphere and not belief_class.plays_sphere:
        raise ValueError(f"{belief_class.__name__} needs a finite action set, and cannot play the sphere")
    if not policy.takes_any_belief:
        raise ValueError(f"{name} is defined by how it learns, so it takes no other belief and no arm_features")
