"""A log whose actions are items with features."""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from bandit_agents.agent.kernels.rounds import Rounds
from bandit_agents.logs.buffers import Buffers
from bandit_agents.logs.log import OWN_ATTRIBUTES, Log
from bandit_agents.logs.regression import Played
from bandit_agents.logs.rounds import PIECE_FLOATS
from bandit_common import checks
from bandit_common.memory import check_room
from bandit_tables.products import products

KEPT_FLOATS = 60_000_000


class ItemLog(Log):
    """An action's features are u ⊗ v. It keeps each round's u and each item's v, and multiplies them when asked."""

    _own_attributes = OWN_ATTRIBUTES | {"items", "slots"}
    items: np.ndarray
    slots: np.ndarray  # The item of each action of each round. Empty if action k is always item k.

    def fill(self, contexts: np.ndarray, items: np.ndarray, slots: Any, counts: Any, masks: Any, *played: Any) -> None:
        """Once. `counts` are the rounds' numbers of actions, and `played` their actions, rewards and probabilities."""
        self.items, self.slots = items, np.empty(0, np.int64) if slots is None else slots
        self._buffers, self._form = Buffers(contexts.shape[1]), "matrix"
        starts = [0, *(1 + np.flatnonzero(np.diff(counts))).tolist(), len(counts)]
        for own in map(slice, starts, starts[1:]):
            offered = None if masks is None else masks[own]
            self._buffers.append(contexts[own, None], int(counts[own.start]), offered, *(part[own] for part in played))

    @property
    def item_width(self) -> int:
        return int(self.items.shape[1])

    @property
    def shares_contexts(self) -> bool:
        return True

    @property
    def has_changing_arms(self) -> bool:
        return self.names is None and bool(len(self.slots))

    def observation(self, t: int) -> np.ndarray:
        t = range(len(self))[t]
        count = int(np.diff(self.rounds.slot_starts[t : t + 2])[0])
        return self.features_of(np.full(count, t), np.arange(count))

    def features_of(self, rounds: np.ndarray, actions: Any) -> np.ndarray:
        return products(self.rounds.rows[rounds], self.items[self._items_at(rounds, actions)])

    def played(self) -> Played:
        check_room(3 * len(self) * self.settings.dim, "the features of the log's actions", "Use fewer rounds")
        features = self.features_of(np.arange(len(self)), self.actions)
        return Played(np.zeros(len(self), np.int64), features, self._buffers.column("rewards"))

    def payoffs(self, rounds: np.ndarray, theta: np.ndarray) -> np.ndarray:
        tastes = self.rounds.rows[rounds] @ theta.reshape(-1, self.item_width)
        if not len(self.slots):
            return tastes @ self.items.T
        return np.vecdot(tastes[:, None], self.items[self._items_at(rounds[:, None], np.arange(len(self.arms)))])

    def dense_piece(self, start: int, stop: int) -> Rounds:
        masks = self.masks(start, stop)
        rounds, actions = np.nonzero(masks)
        starts = np.concatenate([[0], masks.sum(axis=1).cumsum()])
        places = np.flatnonzero(actions == self.actions[start + rounds]) - starts[:-1]
        return Rounds(self.features_of(start + rounds, actions), starts, starts, np.ones(len(rounds), bool), places)

    def dense_pieces(self) -> Iterator[tuple[int, int]] | None:
        offered = self.offered_counts()
        if offered.sum() * self.settings.dim <= KEPT_FLOATS and len(self) * len(self.arms) <= KEPT_FLOATS:
            return None
        return self._stretches(8 * PIECE_FLOATS, max(int(offered.max()) * self.settings.dim, len(self.arms)))

    def _floats_a_round(self) -> int:
        """With `slots`, `payoffs` gathers the features of each round's own items."""
        return len(self.arms) * (self.item_width if len(self.slots) else 1) + self.settings.block_size

    def _items_at(self, rounds: np.ndarray, actions: Any) -> Any:
        """An action that a round lacks stands for its last."""
        if not len(self.slots):
            return actions
        starts = self.rounds.slot_starts
        return self.slots[np.minimum(starts[rounds] + actions, starts[rounds + 1] - 1)]

    def _add(self, *arguments: Any) -> NoReturn:
        raise ValueError("a log with item features takes no more rounds. Add them to its file, and read that again")

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header, arrays = super()._stored()
        return header | {"has_items": True}, arrays | {"items": self.items, "slots": self.slots}

    def _restore_rounds(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.items, self.slots = checks.finite("items", arrays["items"]), arrays["slots"]
        self._buffers = Buffers(self.settings.dim // self.item_width)
        self._buffers.restore(arrays, len(self.items) if not len(self.slots) else None, False, shares_rows=True)
        is_whole = self.slots.dtype == np.int64 and self.slots.shape in ((0,), (self._buffers.slots,))
        if not is_whole or self.settings.dim % self.item_width or not np.isin(self.slots, range(len(self.items))).all():
            raise ValueError("its items do not fit its rounds")


Log.with_items = ItemLog
