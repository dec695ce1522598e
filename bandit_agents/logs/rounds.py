"""The ways to read a log's rounds: one at a time, by column, or in pieces."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.rounds import Rounds
from bandit_agents.agent.settings import Settings
from bandit_agents.logs.buffers import Buffers
from bandit_agents.logs.design import Design
from bandit_agents.logs.regression import Played
from bandit_common import checks
from bandit_common.memory import check_room
from bandit_tables.arms import Arms
from bandit_tables.encoding.products import products

PIECE_FLOATS = 1 << 19
# Each action of each round has a slot. A piece for the kernels has this many.
PIECE_SLOTS = 1 << 20
# An audit keeps what it measures of each action only if there are at most this many slots, and few arms.
KEPT_SLOTS, FEW_ARMS = 40_000_000, 50
KEPT_FLOATS = 60_000_000  # The same limit for items, whose products must be kept too.


class Items(NamedTuple):
    """An action's features are u ⊗ v, where u is its round's context and v is its item's row of `features`."""

    features: np.ndarray
    slots: np.ndarray  # The item of each action of each round, end to end. It is empty if action k is always item k.

    @property
    def width(self) -> int:
        return int(self.features.shape[1])

    @property
    def are_fixed(self) -> bool:
        """Whether an arm is the same item in every round."""
        return not len(self.slots)

    def at(self, slot_starts: np.ndarray, rounds: np.ndarray, actions: np.ndarray | int) -> np.ndarray:
        """The features of the items behind these actions. An action that a round lacks stands for its last."""
        if self.are_fixed:
            return self.features[actions]
        slots = np.minimum(slot_starts[rounds] + actions, slot_starts[rounds + 1] - 1)
        return self.features[self.slots[slots]]

    def arrays(self) -> dict[str, np.ndarray]:
        return {"items": self.features, "slots": self.slots}

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], dim: int) -> Self:
        items = cls(checks.finite("items", arrays["items"]), arrays["slots"])
        has_a_slot_each = items.slots.shape in ((0,), (arrays["slot_starts"][-1],))
        are_indices = items.slots.dtype == np.int64 and np.isin(items.slots, range(len(items.features))).all()
        if not (has_a_slot_each and are_indices) or dim % items.width:
            raise ValueError("its items do not fit its rounds")
        return items


class LoggedRounds:
    """The half of a `Log` that changes nothing."""

    interface: Interface
    settings: Settings
    _buffers: Buffers
    _arms: Arms | None
    _items: Items | None = None
    _design = Design()
    _form: str
    _counted = 0, 0  # Some number of rounds, and the most actions in them.

    def __len__(self) -> int:
        return len(self.rewards)

    @property
    def arms(self) -> list[Any]:
        """What each action index stands for. Where sets change size, the indices of the largest."""
        if self._arms:
            return list(self._arms.names)
        return [] if self.interface.sphere else list(range(self._arm_count()))

    @property
    def actions(self) -> np.ndarray:
        """Each round's index into `arms`, or on the sphere its direction."""
        return _read_only(self.rounds.rows if self.interface.sphere else self.rounds.actions)

    @property
    def rewards(self) -> np.ndarray:
        """Each round's reward. A total is kept as its mean, which is the total over its trials."""
        return _read_only(self._buffers.column("rewards"))

    @property
    def probabilities(self) -> np.ndarray:
        """The probability with which each round's action was chosen, or NaN where none was given."""
        return _read_only(self._buffers.column("probabilities"))

    @property
    def design(self) -> Design:
        """What was randomised, and what each round stands for."""
        return self._design.grown_to(len(self))

    @property
    def sizes(self) -> np.ndarray:
        """How many decisions each round stands for."""
        return _read_only(self.design.weights(len(self)))

    @property
    def rounds(self) -> Rounds:
        """All rounds, end to end. Without masks `allowed` takes no memory, so the kernels need a `piece` instead."""
        rounds = Rounds(*map(self._buffers.column, Rounds._fields))
        return rounds if len(rounds.allowed) else rounds._replace(allowed=np.broadcast_to(True, self._buffers.slots))

    @property
    def is_masked(self) -> bool:
        """Whether any round has an action that was not allowed."""
        return not self._buffers.column("allowed").all()

    @property
    def shares_contexts(self) -> bool:
        """Whether each round is one context, which all its arms share."""
        has_a_row_a_round = len(self._buffers.column("rows")) == len(self)
        return bool(self._items or (self.settings.blocks and has_a_row_a_round))

    @property
    def item_width(self) -> int:
        """How many of an action's features stem from each entry of a context."""
        return self._items.width if self._items else 1

    @property
    def has_changing_arms(self) -> bool:
        """Whether an arm is only a place in each round's list of items."""
        return self._items is not None and not self._items.are_fixed and not self._arms

    def observation(self, t: int) -> np.ndarray:
        """Round t's observation, in the form in which it was given."""
        t = range(len(self))[t]
        if self.interface.sphere:
            return np.ones(1)
        if self._items:
            count = len(self.mask(t))
            return self.features_of(np.full(count, t), np.arange(count))
        starts = self._buffers.column("row_starts")
        rows = self._buffers.column("rows")[starts[t] : starts[t + 1]].copy()
        if self._form == "context" and len(rows) == 1:
            return rows[0]
        if blocks := self.settings.blocks:
            rows = (np.eye(blocks)[:, :, None] * rows[:, None]).reshape(blocks, -1)
        return rows.ravel() if self._form == "flat" else rows

    def mask(self, t: int) -> np.ndarray:
        """Whether each action of round t was allowed."""
        t = range(len(self))[t]
        rounds = self.rounds
        return rounds.allowed[rounds.slot_starts[t] : rounds.slot_starts[t + 1]].copy()

    def masks(self, start: int, stop: int) -> np.ndarray:
        """Whether each action was allowed, with a row for each of these rounds and a column for each of `arms`."""
        piece = self.piece(start, stop)
        count = self._arm_count()
        if len(piece.allowed) == (stop - start) * count:
            return piece.allowed.reshape(-1, count)
        masks = np.arange(count) < np.diff(piece.slot_starts)[:, None]
        masks[masks] = piece.allowed
        return masks

    def offers(self, arm: int) -> np.ndarray:
        """Whether this arm was allowed in each round."""
        rounds = self.rounds
        slots = rounds.slot_starts[:-1] + arm
        ends = rounds.slot_starts[1:]
        return (slots < ends) & rounds.allowed[np.minimum(slots, ends - 1)]

    def offered_counts(self) -> np.ndarray:
        """How many actions were allowed in each round."""
        if not self.is_masked:
            return np.diff(self.rounds.slot_starts)
        return np.concatenate([self.masks(*ends).sum(axis=1) for ends in self.pieces()])

    def pieces(self, floats: int = PIECE_FLOATS) -> Iterator[tuple[int, int]]:
        """The starts and stops of stretches of rounds, so that nothing of size rounds × arms need be held at once."""
        return self._stretches(floats, self._floats_a_round())

    def piece(self, start: int, stop: int) -> Rounds:
        """These rounds alone."""
        rounds = self.rounds
        row_starts = rounds.row_starts[start : stop + 1]
        slot_starts = rounds.slot_starts[start : stop + 1]
        return Rounds(
            rows=rounds.rows[row_starts[0] : row_starts[-1]],
            row_starts=row_starts - row_starts[0],
            slot_starts=slot_starts - slot_starts[0],
            allowed=rounds.allowed[slot_starts[0] : slot_starts[-1]].copy(),
            actions=rounds.actions[start:stop],
        )

    def dense_piece(self, start: int, stop: int) -> Rounds:
        """Like `piece`, but with the products of contexts and items written out, as the kernels need them."""
        if not self._items:
            return self.piece(start, stop)
        masks = self.masks(start, stop)
        rounds, actions = np.nonzero(masks)
        starts = np.concatenate([[0], masks.sum(axis=1).cumsum()])
        places = np.flatnonzero(actions == self.actions[start + rounds]) - starts[:-1]
        return Rounds(self.features_of(start + rounds, actions), starts, starts, np.ones(len(rounds), bool), places)

    def dense_pieces(self) -> Iterator[tuple[int, int]] | None:
        """The starts and stops for `dense_piece`, or None if the whole log is small enough to be one piece."""
        arms = self._arm_count()
        if self._items:
            floats = self.offered_counts() * self.settings.dim
            if max(floats.sum(), len(self) * arms) <= KEPT_FLOATS:
                return None
            return self._stretches(8 * PIECE_FLOATS, max(int(floats.max()), arms))
        is_small = self._buffers.slots <= (KEPT_SLOTS if arms <= FEW_ARMS else PIECE_SLOTS)
        return None if is_small or not self.shares_contexts else self.pieces(PIECE_SLOTS)

    def features_of(self, rounds: np.ndarray, actions: np.ndarray | int) -> np.ndarray:
        """The features of these actions, within their blocks. An action that a round lacks stands for its last."""
        rows = self._buffers.column("rows")
        if self._items:
            return products(rows[rounds], self._items.at(self.rounds.slot_starts, rounds, actions))
        starts = self._buffers.column("row_starts")
        return rows[np.minimum(starts[rounds] + actions, starts[rounds + 1] - 1)]

    def payoffs(self, rounds: np.ndarray, theta: np.ndarray, arms: np.ndarray | None = None) -> np.ndarray:
        """⟨x, θ⟩, with a row for each of these rounds and a column an arm. `theta` has a row a block.

        `arms` has the indices of the arms that are wanted, if not all are.
        """
        arms = np.arange(self._arm_count()) if arms is None else arms
        if self._items:
            contexts = self._buffers.column("rows")[rounds]
            weights = theta.reshape(-1, self._items.width)
            if self._items.are_fixed:
                return np.linalg.multi_dot([contexts, weights, self._items.features[arms].T])
            items = self._items.at(self.rounds.slot_starts, rounds[:, None], arms)
            return np.vecdot((contexts @ weights)[:, None], items)
        weights = theta[arms] if self.settings.blocks else theta
        if self.shares_contexts:
            return self._buffers.column("rows")[rounds] @ weights.T
        return np.vecdot(self.features_of(rounds[:, None], arms), weights)

    def better_actions(self, start: int, stop: int, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of these rounds in which `theta` prefers an allowed action to the one played, and the best of each."""
        places = np.arange(stop - start)
        payoffs = self.payoffs(start + places, theta)
        payoffs[~self.masks(start, stop)] = -np.inf
        best = payoffs.argmax(axis=1)
        is_better = payoffs[places, best] > payoffs[places, self.actions[start:stop]]
        return start + places[is_better], best[is_better]

    def played(self) -> Played:
        """The features of the actions that were played, with their rewards."""
        rounds = self.rounds
        if self._items:
            check_room(3 * len(self) * self.settings.dim, "the features of the log's actions", "Use fewer rounds")
        needs_no_copy = len(rounds.rows) == len(self) and not self._items
        features = rounds.rows if needs_no_copy else self.features_of(np.arange(len(self)), rounds.actions)
        blocks = rounds.actions if self.settings.blocks else np.zeros_like(rounds.actions)
        return Played(blocks, features, self._buffers.column("rewards"), self.design.decisions_a_reward)

    def _stretches(self, floats: int, floats_a_round: int) -> Iterator[tuple[int, int]]:
        step = max(floats // floats_a_round, 1)
        return ((start, min(start + step, len(self))) for start in range(0, len(self), step))

    def _floats_a_round(self) -> int:
        """How many numbers `payoffs` holds for each round."""
        arms = self._arm_count()
        size = self.settings.block_size
        if self._items and not self._items.are_fixed:
            return arms * self._items.width + size
        return arms + size if self.shares_contexts else arms * size

    def _arm_count(self) -> int:
        if self._arms:
            return len(self._arms)
        if self.settings.blocks:
            return self.settings.blocks
        if self._counted[0] != len(self):
            self._counted = len(self), int(np.diff(self._buffers.column("slot_starts")).max(initial=0))
        return max(self._counted[1], self.interface.n_actions or 0)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
