"""The rounds of a catalogue. An observation is an encoded context, and an action is an item's place.

A decision's cost depends on its offer, and not on the catalogue. There is a single run, and no plain estimate.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.rounds import NOTHING, FiniteReader, Round, Rows
from bandit_agents.agent.sets import FiniteSets, Seat
from bandit_common import checks
from bandit_common.offers import Offer, Offers, offer_in_row


class HasItems(Protocol):
    plain: Estimate
    items: np.ndarray
    context_axes: np.ndarray

    def vectors(self, items: np.ndarray, contexts: np.ndarray) -> np.ndarray: ...


class ItemReader(FiniteReader):
    def __init__(self, belief: HasItems) -> None:
        super().__init__(belief.plain.interface, belief.plain.settings)
        self.belief = belief

    @property
    def arms(self) -> int:
        return len(self.belief.items)

    @property
    def context_size(self) -> int:
        return len(self.belief.context_axes)

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> Round:
        size = self.context_size
        context = checks.finite("obs", observation)
        if context.shape not in ((size,), (1, size)):
            raise ValueError(f"obs must be a context from the bandit's encode, of shape ({size},), got {context.shape}")
        offer = None if mask is None else np.flatnonzero(checks.mask("mask", mask, (self.arms,)))
        return self.read_offer(context.reshape(1, size), offer)

    def read_offer(self, context: np.ndarray, offer: Offer) -> Round:
        return Round(context, (), context[None], NOTHING, offer=offer)

    def read_many(self, observations: Any, masks: Any) -> Iterator[Round]:
        for row, observation in enumerate(observations):
            with checks.in_row(row):
                round_ = self.read(observation, None if masks is None else masks[row])
            yield round_

    def read_offers(self, contexts: np.ndarray, offers: Offers) -> Iterator[Round]:
        return (self.read_offer(context, offer_in_row(offers, row)) for row, context in enumerate(contexts[:, None]))

    def blocks(self, round_: Round) -> np.ndarray:
        return np.arange(self.arms)

    def vectors(self, blocks: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self.belief.vectors(blocks, features)

    def check_actions(self, round_: Round, name: str, actions: ArrayLike) -> np.ndarray:
        item = checks.index(name, actions, self.arms)
        if round_.offer is not None and item not in round_.offer:
            raise ValueError(f"{name} {item} is one that the mask does not allow")
        return np.array([item])

    def check_rows(self, features: ArrayLike, rewards: ArrayLike | None, actions: ArrayLike | None) -> Rows:
        rewards = checks.finite_rows("reward", rewards)
        contexts = checks.finite("features", features, (len(rewards), self.context_size))
        return checks.indices("actions", actions, self.arms, rewards.shape)[None], contexts[None], rewards[None]

    def played(self, round_: Round, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions.copy(), round_.features[0].copy()


class Shortlist(FiniteSets):
    """A policy chooses among the `listed` items, by their places in that list."""

    def __init__(self, seat: Seat, round_: Round, scored: Scored, listed: np.ndarray) -> None:
        super().__init__(seat, round_, seat.plain, scored, are_apart=True)
        self.listed = listed

    @cached_property
    def features(self) -> np.ndarray:
        return self.seat.reader.vectors(self.listed, self.round.features)

    def actions(self, proposals: np.ndarray) -> np.ndarray:
        return self.listed[proposals]

    def for_every_action(self, probabilities: np.ndarray) -> np.ndarray:
        whole = np.zeros((1, len(self.belief.items)))
        whole[:, self.listed] = probabilities
        return whole
