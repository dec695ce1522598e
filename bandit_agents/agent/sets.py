"""A round as a policy sees it: the actions, what is believed of each, and ways to choose among them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import finite, sphere
from bandit_agents.agent.kernels import ridge as kernels
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.guard import NO_PIVOT, Pivot
from bandit_agents.agent.model import Model, on_trial
from bandit_agents.agent.rounds import Reader, Round
from bandit_common import checks

MANY_ROWS = 16  # From here on, one matrix product gives the widths of a single estimate faster than a loop.
NO_BONUS = np.zeros(1)


class Draw(Protocol):
    def __call__(self, shape: int | tuple[int, ...] | None = None) -> np.ndarray: ...


@dataclass
class Seat:
    """What an agent's sets share from round to round."""

    reader: Reader
    plain: Estimate
    model: Any  # The policy's own, if it has one.
    belief: Any
    lots: np.ndarray  # The state of each run's stream for ties. It is 0 where a tie goes to the first action.
    _rooms: dict[int, Scored] = field(default_factory=dict)

    def under(self, round_: Round, estimate: Estimate, needs_widths: bool) -> "ActionSets":
        """The round's actions, as a ridge estimate scores them."""
        if estimate.interface.sphere:
            return UnitSphere(self, round_, estimate, estimate.beta())
        scored = self.blank(round_, estimate)
        has_blocks = estimate.settings.blocks is not None
        if has_blocks and len(round_.allowed) >= MANY_ROWS * estimate.runs:
            scored.betas[:] = estimate.beta()
            finite.score_many(estimate.ridge, scored, round_.is_context)
        else:
            finite.score(estimate.ridge, estimate.confidence, scored, needs_widths)
        return FiniteSets(self, round_, estimate, scored, has_blocks)

    def apart(self, round_: Round, scored: Scored) -> "FiniteSets":
        """The round's actions, with the means and widths that a belief gives them. Each gets a draw of its own."""
        kernels.radii(self.plain.confidence, self.plain.ridge.log_det, scored.betas)
        return FiniteSets(self, round_, self.plain, scored, True)

    def blank(self, round_: Round, scorer: object) -> Scored:
        """Room for the round's scores. They last until this scorer asks again, which saves a tenth of a decision."""
        room = self._rooms.get(id(scorer))
        if room is None or room.means.shape != round_.allowed.shape:
            room = self._rooms[id(scorer)] = Scored.blank(round_.features, round_.allowed)
        elif room.features is not round_.features or room.allowed is not round_.allowed:
            # This is `_replace`, in a third of the time.
            room = self._rooms[id(scorer)] = tuple.__new__(Scored, (round_.features, round_.allowed, *room[2:]))
        return room


class ActionSets(ABC):
    """This round's actions. Every array has a row a run.

    Attributes:
        runs, dim: the number of rows, and the length of an action's features.
        model: the policy's own `Model`.
        estimate: the ridge estimate, with its `rounds` and its `settings`.
        beta: the radius of each run's ellipsoid.
    """

    pivot = NO_PIVOT  # The one that was followed, which the paper's rule judges.
    trial: Model | None = None  # It stands in for the policy's model, if what is proposed must leave no trace.
    seat: Seat
    round: Round
    estimate: Estimate
    beta: np.ndarray
    runs: int

    dim: Any = property(lambda self: self.estimate.settings.dim)
    model: Any = property(lambda self: self.trial or self.seat.model)
    belief: Any = property(lambda self: self.seat.belief)
    observation: Any = property(lambda self: self.round.observation)

    @abstractmethod
    def best(self, bonus: ArrayLike = 0.0) -> np.ndarray:
        """The action with the highest mean + bonus · width. A tie is settled as the setting `ties` says."""

    @abstractmethod
    def best_for(self, theta: ArrayLike) -> np.ndarray:
        """The best allowed action for each run's θ."""

    @abstractmethod
    def follow(self, pivot: Pivot, draw: Draw) -> np.ndarray:
        """The best action under a draw from the belief."""

    @abstractmethod
    def uniform(self, draw: Draw) -> np.ndarray:
        """An allowed action, each as likely as the others."""

    @abstractmethod
    def checked(self, name: str, proposals: ArrayLike) -> np.ndarray:
        """A checked copy of what a user's policy proposes."""

    def spare_the_model(self) -> None:
        """From now on, give the policy a new copy of its model, with a row for each of these sets."""
        if self.seat.model is not None and self.seat.model.is_tried_on_copies:
            self.trial = on_trial(self.seat.model, self.seat.plain.runs, self.runs)

    def actions(self, proposals: np.ndarray) -> np.ndarray:
        """These, as the reader knows them."""
        return proposals

    def _bonuses(self, bonus: ArrayLike) -> np.ndarray:
        bonuses = np.array(bonus, float, ndmin=1)
        if bonuses.shape not in ((1,), (self.runs,)):
            raise ValueError(f"bonus must be one number, or one a run, got shape {bonuses.shape}")
        return bonuses

    def _thetas(self, theta: ArrayLike) -> np.ndarray:
        thetas = checks.finite("theta", theta)
        if thetas.shape not in ((self.dim,), (1, self.dim), (self.runs, self.dim)):
            raise ValueError(f"theta must have the shape (runs, dim) = {self.runs, self.dim}, got {thetas.shape}")
        return thetas.reshape(-1, self.dim)


class FiniteSets(ActionSets):
    """A finite set of K actions. `scored` has the arrays that the kernels take, which a policy must not change."""

    _among: np.ndarray | None = None  # The actions among which the last `best` drew lots.

    def __init__(self, seat: Seat, round_: Round, estimate: Estimate, scored: Scored, are_apart: bool) -> None:
        self.seat = seat
        self.round = round_
        self.estimate = estimate
        self.beta = scored.betas
        self.scored = scored
        self.are_apart = are_apart  # Whether the actions' means are independent, as those of blocks are.
        self.runs, self.count = scored.means.shape

    @cached_property
    def means(self) -> np.ndarray:
        """(runs, K): each action's mean reward, as the belief has it."""
        return self.scored.means.copy()

    @cached_property
    def widths(self) -> np.ndarray:
        """(runs, K): the SD of that mean, over the SD of the noise."""
        return self.scored.widths.copy()

    @cached_property
    def allowed(self) -> np.ndarray:
        """(runs, K): whether it may be played."""
        return self.scored.allowed.copy()

    @cached_property
    def features(self) -> np.ndarray:
        """(runs, K, dim): its vector x."""
        return self.seat.reader.vectors(np.arange(self.count), self.scored.features)

    def best(self, bonus: ArrayLike = 0.0) -> np.ndarray:
        return self._draw_best(self.scored, self._bonuses(bonus))

    def best_for(self, theta: ArrayLike) -> np.ndarray:
        thetas = self._thetas(theta)
        if self.estimate.settings.blocks:  # The zeros outside an action's block need not be spelt out.
            return self.highest(np.vecdot(self.scored.features, thetas.reshape(len(thetas), self.count, -1)))
        return self.highest(self.features @ thetas[:, :, None])

    def highest(self, values: ArrayLike) -> np.ndarray:
        """The allowed action with the highest of these values, which have the shape (runs, K)."""
        means = checks.floats("values", values).reshape(self.scored.means.shape)
        return self._draw_best(self.scored._replace(means=means), NO_BONUS)

    def follow(self, pivot: Pivot, draw: Draw) -> np.ndarray:
        self.pivot = pivot
        if not pivot.draws:
            return self._draw_best(self.scored, pivot.optimism * self.beta)
        actions = np.empty(self.runs, np.int64)
        if self.are_apart:
            finite.follow_apart(self.scored, pivot, draw(self.count), actions)
        else:
            root = self.estimate.ridge.root
            finite.follow(root, self.scored, pivot, draw(root.shape[-1]), actions)
        return actions

    def uniform(self, draw: Draw) -> np.ndarray:
        return self.drawn_from(self.evenly(), draw())

    def drawn_from(self, probabilities: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Turn a normal a run, as `draw()` gives it, into an action with these probabilities."""
        actions = np.empty(self.runs, np.int64)
        shape = self.runs, self.count
        finite.draw_from(checks.floats("probabilities", probabilities).reshape(shape), normals[:, 0].copy(), actions)
        return actions

    def certainly(self, actions: np.ndarray) -> np.ndarray:
        """The probabilities of a choice that is not random, but for any tie that `best` has just settled."""
        chosen = np.arange(self.count) == actions[:, None]
        if self._among is None or not self._among.any():
            return chosen.astype(float)
        was_drawn = (self._among & chosen).any(axis=1, keepdims=True)
        possible = np.where(was_drawn, self._among, chosen)
        return possible / possible.sum(axis=1, keepdims=True)

    def evenly(self) -> np.ndarray:
        """The probabilities of `uniform`."""
        return self.scored.allowed / self.scored.allowed.sum(axis=1, keepdims=True)

    def checked(self, name: str, proposals: ArrayLike) -> np.ndarray:
        return checks.indices(name, proposals, self.count, (self.runs,))

    def for_every_action(self, probabilities: np.ndarray) -> np.ndarray:
        """The probabilities of these actions, with a 0 for any that the policy was not shown."""
        return probabilities

    def without(self, proposals: np.ndarray) -> "FiniteSets":
        """The same sets, in which each run's proposal is no longer allowed."""
        allowed = self.scored.allowed & (np.arange(self.count) != proposals[:, None])
        rest = object.__new__(type(self))
        vars(rest).update(vars(self), scored=self.scored._replace(allowed=allowed), allowed=allowed.copy())
        return rest

    def _draw_best(self, scored: Scored, bonuses: np.ndarray) -> np.ndarray:
        """Lots are drawn only to settle a tie."""
        actions, among = np.empty(self.runs, np.int64), np.empty(scored.means.shape, bool)
        finite.draw_best(scored, bonuses, self.seat.lots, among, actions)
        self._among = among
        return actions


class UnitSphere(ActionSets):
    """Every vector of length 1. An action has the shape (runs, dim)."""

    def __init__(self, seat: Seat, round_: Round, estimate: Estimate, beta: np.ndarray) -> None:
        self.seat = seat
        self.round = round_
        self.estimate = estimate
        self.beta = beta
        self.runs = len(beta)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the sphere has no {name}. A policy that plays it calls sets.best or sets.best_for")

    def best(self, bonus: ArrayLike = 0.0) -> np.ndarray:
        return self._towards(self.estimate.ridge.theta[:, 0].copy(), self._bonuses(bonus))

    def best_for(self, theta: ArrayLike) -> np.ndarray:
        return self._towards(np.broadcast_to(self._thetas(theta), (self.runs, self.dim)).copy(), NO_BONUS)

    def follow(self, pivot: Pivot, draw: Draw) -> np.ndarray:
        self.pivot = pivot
        thetas = self.estimate.ridge.theta[:, 0].copy()
        if pivot.draws:
            sphere.add_draws(self.estimate.ridge.root, pivot, self.beta, draw(thetas.shape[1]), thetas)
        return self._towards(thetas, pivot.optimism * self.beta if pivot.optimism else NO_BONUS)

    def uniform(self, draw: Draw) -> np.ndarray:
        return self.best_for(draw(self.dim))

    def checked(self, name: str, proposals: ArrayLike) -> np.ndarray:
        return checks.directions(name, proposals, (self.runs, self.dim))

    def _towards(self, thetas: np.ndarray, bonuses: np.ndarray) -> np.ndarray:
        """Turn each θ into the action with the highest ⟨x, θ⟩ + bonus · w(x)."""
        if sphere.normalise_those_without_bonus(bonuses, thetas):
            sphere.add_optimism(self.estimate.eigen(), bonuses, thetas)
        return thetas


def as_uniform(normals: np.ndarray) -> np.ndarray:
    """Standard normals, as draws that are uniform between 0 and 1."""
    from scipy.special import ndtr

    return ndtr(normals)
