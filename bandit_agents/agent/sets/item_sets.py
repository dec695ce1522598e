"""A context, and the items of a catalogue that are on offer to it."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels.guard import Review
from bandit_agents.agent.sets.independent import IndependentSets
from bandit_common import checks
from bandit_common.offers import Offer, Offers, offer_in_row

SHORTLIST = 48  # A width costs the square of the features, so in a larger offer only this many items get one.


class ItemSets(IndependentSets):
    """A decision's cost depends on its offer, and not on the catalogue. There is a single run, and no plain estimate.

    An observation is an encoded context, and an action is an item's place in the catalogue. A policy chooses among
    the items in `listed`, which are those on offer, or a shortlist of them.
    """

    keeps_estimate = False
    listed: np.ndarray

    @property
    def observation(self) -> Any:
        return self._context

    @property
    def arms(self) -> int:
        return len(self.belief.items)

    @property
    def context_size(self) -> int:
        return len(self.belief.context_axes)

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> None:
        size = self.context_size
        context = checks.finite("obs", observation)
        if context.shape not in ((size,), (1, size)):
            raise ValueError(f"obs must be a context from the bandit's encode, of shape ({size},), got {context.shape}")
        offer = None if mask is None else np.flatnonzero(checks.mask("mask", mask, (self.arms,)))
        self.read_offer(context.reshape(1, size), offer)

    def read_offer(self, context: np.ndarray, offer: Offer) -> None:
        self._context = context
        self._offer = offer

    def read_many(self, observations: Any, masks: Any) -> Iterator[Self]:
        for row, observation in enumerate(observations):
            with checks.in_row(row):
                self.read(observation, None if masks is None else masks[row])
            yield self

    def read_offers(self, contexts: np.ndarray, offers: Offers) -> Iterator[Self]:
        for row, context in enumerate(contexts[:, None]):
            self.read_offer(context, offer_in_row(offers, row))
            yield self

    def score(self, with_widths: bool = False) -> None:
        self.score_to_rank(0)

    def score_to_rank(self, places: int) -> None:
        context = self._context[0]
        most = max(SHORTLIST, places)
        items = np.arange(self.arms) if self._offer is None else self._offer
        means = self.belief.means(context, items)
        if self.needs_widths and len(items) > most:
            kept = self.belief.shortlist(items, means, most)
            items, means = items[kept], means[kept]
        if self._room != (1, len(items)):
            self._hold(np.zeros((1, len(items), 1)), np.ones((1, len(items)), bool))
            self.pivots["beta"] = self.estimate.prior_beta()
        self.listed = items
        self.scored.means[0] = means
        if self.needs_widths:
            self.scored.widths[0] = self.belief.widths(context, items)

    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        return int(self.listed[super().guard(review, proposals, decisions)])

    def for_every_action(self, probabilities: np.ndarray) -> np.ndarray:
        whole = np.zeros((1, self.arms))
        whole[:, self.listed] = probabilities
        return whole

    def check_actions(self, name: str, actions: ArrayLike, may_be_masked: bool = False) -> np.ndarray:
        item = checks.index(name, actions, self.arms)
        if self._offer is not None and item not in self._offer:
            raise ValueError(f"{name} {item} is one that the mask does not allow")
        return np.array([item])

    def check_rows(
        self, features: ArrayLike, rewards: ArrayLike | None, actions: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rewards = checks.finite_rows("reward", rewards)
        contexts = checks.finite("features", features, (len(rewards), self.context_size))
        return checks.indices("actions", actions, self.arms, rewards.shape)[None], contexts[None], rewards[None]

    def played(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions.copy(), self._context.copy()

    def forget(self) -> None:
        """The belief forgets as it learns."""

    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        """There is no plain estimate to update."""

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.estimate.count(rewards.shape[1])

    def arrays(self) -> dict[str, np.ndarray]:
        return {}
