"""Finite action sets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.guard import Review
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.reader import Reader
from bandit_common import checks
from bandit_common.arrays import as_array
from bandit_common.offers import Offer, Offers, as_mask, as_masks

CHUNK_FLOATS = 1 << 16  # The features of many rows are read this many at a time, to stay in the processor's cache.
MANY_ROWS = 16  # From here on, one matrix product gives the widths of a single estimate faster than a loop.


class FiniteSets(ActionSets):
    """`scored` holds each action's `means`, `widths` and whether it is `allowed`, with a row a run."""

    uniform_size = 1

    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool, model: Any = None) -> None:
        super().__init__(interface, estimate, needs_widths, model)
        self.reader = Reader(self.batch, self.dim, self.blocks, interface.n_actions)
        self.scored: finite.Scored
        self._features: np.ndarray | None = None
        self._decided_at = -1  # The reader's `changes` at the last decision, whose work `learn` can then reuse.
        self._actions = np.zeros(self.runs, np.int64)
        self._among: np.ndarray = np.zeros((0, 0), bool)
        self._runs = np.arange(self.runs)

    @property
    def observation(self) -> Any:
        return self.reader.observation

    @property
    def count(self) -> int:
        """How many actions the policy chooses among in this round, allowed or not."""
        return self.scored.means.shape[1]

    @property
    def arms(self) -> int:
        """How many arms share a context."""
        return self.blocks or 1

    @property
    def context_size(self) -> int:
        """The length of that context."""
        return self.reader.size

    def follow(self, normals: np.ndarray) -> np.ndarray:
        if normals is self.no_normals:
            return self._draw_best(self.scored, self.pivots)
        finite.follow(self.ridge, self.scored, self.pivots, normals, self._actions)
        return self._actions

    def highest(self, values: np.ndarray) -> np.ndarray:
        """Like `best`, for values of the policy's own, with a row a run."""
        scored = self.scored._replace(means=checks.floats("values", values).reshape(self.scored.means.shape))
        return self._draw_best(scored, np.zeros_like(self.pivots)).copy()

    def uniform(self, normals: np.ndarray) -> np.ndarray:
        places = self.scored.allowed.cumsum(axis=1)
        place = np.minimum(np.floor(as_uniform(normals[:, :1]) * places[:, -1:]), places[:, -1:] - 1)
        return (places <= place).sum(axis=1)

    def drawn_from(self, probabilities: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Turn a normal a run into an action with these probabilities."""
        actions = np.zeros(self.runs, np.int64)
        finite.draw_from(checks.floats("the probabilities", probabilities), as_uniform(normals[:, 0]), actions)
        return actions

    def certainly(self, actions: np.ndarray) -> np.ndarray:
        """The probabilities of a choice that is not random, but for any tie that `best` has just settled."""
        return self.ties.shared(np.arange(self.count) == actions[:, None])

    def evenly(self) -> np.ndarray:
        """The probabilities of `uniform`."""
        return self.scored.allowed / self.scored.allowed.sum(axis=1, keepdims=True)

    def check_actions(self, name: str, actions: ArrayLike, may_be_masked: bool = False) -> np.ndarray:
        if self.batch:
            checked = checks.indices(name, actions, self.reader.count, self.batch)
        else:
            checked = self._actions
            checked[0] = checks.index(name, actions, self.reader.count)
        if self.reader.is_masked and not may_be_masked:
            self.reader.refuse_masked(name, checked)
        return checked

    def check_proposals(self, name: str, proposals: ArrayLike) -> np.ndarray:
        return checks.indices(name, proposals, self.count, (self.runs,))

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> None:
        self.reader.read(observation, mask)
        if self.reader.features is not self._features:
            self._make_room()

    def read_offer(self, context: np.ndarray, offer: Offer) -> None:
        """Like `read`, for a context of the shape (1, size) and the places of the arms on offer to it."""
        self.read(context, as_mask(offer, self.arms))

    def read_many(self, observations: ArrayLike, masks: ArrayLike | None) -> Iterator["FiniteSets"]:
        """Many observations of a single run, in chunks. Each has a row an observation, and lasts until the next."""
        sets, done = None, 0
        for chunk, chunk_masks in self._chunks(observations, masks):
            if sets is None or sets.runs != len(chunk):
                sets = FiniteSets(
                    replace(self.interface, runs=len(chunk)), self.estimate, self.needs_widths, self.model
                )
                sets.belief, sets.ties = self.belief, self.ties
            try:
                sets.read(chunk, chunk_masks)
            except ValueError:  # Read the rows one by one, so that the error names its own.
                single = FiniteSets(self.interface, self.estimate, needs_widths=False)
                for row, observation in enumerate(chunk):
                    with checks.in_row(done + row):
                        single.read(observation, None if chunk_masks is None else chunk_masks[row])
                raise
            yield sets
            done += len(chunk)

    def read_offers(self, contexts: np.ndarray, offers: Offers) -> Iterator["FiniteSets"]:
        """Like `read_many`, for such contexts and offers."""
        return self.read_many(contexts[:, None], as_masks(offers, self.arms))

    def share(self, other: ActionSets, mask: ArrayLike) -> None:
        if not isinstance(other, FiniteSets) or (other.dim, other.blocks) != (self.dim, self.blocks):
            self.read(other.observation, mask)
        elif other.reader.features is not self._features:
            self.reader = other.reader
            self._make_room()

    def score(self, with_widths: bool = False) -> None:
        needs_widths = self.needs_widths or with_widths
        if self.blocks and self.runs >= MANY_ROWS * self.estimate.runs:
            self._score_many()
        else:
            finite.score(self.ridge, self.estimate.confidence, self.scored, needs_widths, self.pivots)

    def score_to_rank(self, places: int) -> None:
        """Score the actions for a ranking with this many places."""
        self.score(with_widths=True)

    def for_every_action(self, probabilities: np.ndarray) -> np.ndarray:
        """The probabilities of the actions that the policy chose among, with a 0 for any that it never saw."""
        return probabilities

    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        finite.guard(self.ridge, review, self.scored, self.pivots, proposals, decisions)
        self._decided_at = self.reader.changes
        return self.scored.chosen.copy() if self.batch else self.scored.chosen.item()

    def played(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = actions.copy() if self.blocks else np.zeros_like(actions)
        return blocks, self.scored.features[self._runs, actions]

    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        is_scored = self._decided_at == self.reader.changes
        self._decided_at = -1
        confidence = self.estimate.confidence
        finite.learn(self.ridge, confidence, self.scored, is_scored, self.certify, actions, rewards, certificates)

    def refresh(self) -> None:
        self._decided_at = -1

    def _draw_best(self, scored: finite.Scored, pivots: np.ndarray) -> np.ndarray:
        if self._among.shape != scored.means.shape:
            self._among = np.zeros(scored.means.shape, bool)
        has_ties = finite.draw_best(scored, pivots, self.ties.lots, self._among, self._actions)
        self.ties.among = self._among if has_ties else None
        return self._actions

    def _score_many(self) -> None:
        self.pivots["beta"] = self.estimate.beta()
        finite.score_many(self.ridge, self.scored, self.reader.form == "context")

    def _make_room(self) -> None:
        self._features = self.reader.features
        self._decided_at = -1
        self.scored = finite.Scored.empty(self._features, self.reader.allowed)

    def _chunks(self, observations: Any, masks: Any) -> list[tuple[np.ndarray, Any]]:
        """The observations and their masks, cut into arrays."""
        array = as_array(observations)
        if array is None or array.dtype == object:  # Action sets of several sizes.
            if not isinstance(observations, list | tuple) or (masks is not None and len(masks) != len(observations)):
                raise ValueError(
                    f"observations must be numeric, with a mask for each, got {checks.brief(observations)}"
                )
            return [
                (checks.floats("obs", observation)[None], None if masks is None else [masks[row]])
                for row, observation in enumerate(observations)
            ]
        if array.ndim < 2 and array.size:
            raise ValueError(f"observations must have a row for each decision, got shape {array.shape}")
        if masks is not None:
            masks = checks.floats("masks", masks)
            if masks.shape[:1] != array.shape[:1]:
                raise ValueError(
                    f"masks must have a row for each of {len(array):,} observations, got shape {masks.shape}"
                )
        size = max(CHUNK_FLOATS // max(self.dim, array[:1].size), 1)
        rows = [slice(start, start + size) for start in range(0, len(array), size)]
        return [(array[chunk], None if masks is None else masks[chunk]) for chunk in rows]
