"""The ways to read a log's rounds: one at a time, by column, or in pieces."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.rounds import Rounds
from bandit_agents.agent.settings import Settings
from bandit_agents.logs.buffers import Buffers
from bandit_agents.logs.regression import Played
from bandit_tables.arms import Arms

PIECE_FLOATS = 1 << 19
# Slots are rounds times arms. So many make a piece for the kernels, and so many are kept if the arms are few.
PIECE_SLOTS, KEPT_SLOTS, FEW_ARMS = 1 << 20, 40_000_000, 50


class LoggedRounds:
    """The half of a `Log` that changes nothing."""

    interface: Interface
    settings: Settings
    _buffers: Buffers
    _arms: Arms | None
    _form: str
    _counted = 0, 0  # Some number of rounds, and the most actions in them.

    def __len__(self) -> int:
        return len(self.rewards)

    @property
    def arms(self) -> list[Any]:
        """What each action index stands for. Where sets change size, the indices of the largest."""
        if self._arms:
            return list(self._arms.names)
        count = self.settings.blocks or self._most_actions()
        return [] if self.interface.sphere else list(range(count))

    @property
    def actions(self) -> np.ndarray:
        return _read_only(self.rounds.rows if self.interface.sphere else self.rounds.actions)

    @property
    def rewards(self) -> np.ndarray:
        return _read_only(self._buffers.column("rewards"))

    @property
    def probabilities(self) -> np.ndarray:
        """NaN where none was given."""
        return _read_only(self._buffers.column("probabilities"))

    @property
    def rounds(self) -> Rounds:
        """Without masks, `allowed` takes no memory, and so does not suit the kernels. `piece` does."""
        rounds = Rounds(*map(self._buffers.column, Rounds._fields))
        return rounds if len(rounds.allowed) else rounds._replace(allowed=np.broadcast_to(True, self._buffers.slots))

    @property
    def is_masked(self) -> bool:
        return not self._buffers.column("allowed").all()

    @property
    def shares_contexts(self) -> bool:
        """Whether each round is one context, which all its arms share."""
        return bool(self.settings.blocks) and len(self._buffers.column("rows")) == len(self)

    @property
    def item_width(self) -> int:
        """How many of an action's features stem from each entry of a row."""
        return 1

    @property
    def has_changing_arms(self) -> bool:
        """Whether its summary must say that an arm is only a place in each round's list of items."""
        return False

    def observation(self, t: int) -> np.ndarray:
        """Round t's, in the form in which it was given."""
        t, starts, blocks = range(len(self))[t], self._buffers.column("row_starts"), self.settings.blocks
        rows = self._buffers.column("rows")[starts[t] : starts[t + 1]].copy()
        if self.interface.sphere:
            return np.ones(1)
        if self._form == "context" and len(rows) == 1:
            return rows[0]
        if blocks:
            rows = (np.eye(blocks)[:, :, None] * rows[:, None]).reshape(blocks, -1)
        return rows.ravel() if self._form == "flat" else rows

    def mask(self, t: int) -> np.ndarray:
        t, rounds = range(len(self))[t], self.rounds
        return rounds.allowed[rounds.slot_starts[t] : rounds.slot_starts[t + 1]].copy()

    def pieces(self, floats: int = PIECE_FLOATS) -> Iterator[tuple[int, int]]:
        """The starts and stops of stretches of rounds, so that nothing of size rounds × arms need be held at once."""
        return self._stretches(floats, self._floats_a_round())

    def piece(self, start: int, stop: int) -> Rounds:
        rows, row_starts, slot_starts, allowed, actions = self.rounds
        firsts, slots = row_starts[start : stop + 1], slot_starts[start : stop + 1]
        own = rows[firsts[0] : firsts[-1]], firsts - firsts[0], slots - slots[0], allowed[slots[0] : slots[-1]].copy()
        return Rounds(*own, actions[start:stop])

    def dense_piece(self, start: int, stop: int) -> Rounds:
        """For the kernels, which need the actions' features and not their places."""
        return self.piece(start, stop)

    def dense_pieces(self) -> Iterator[tuple[int, int]] | None:
        """The ends of such pieces, or None if what is measured of every action can be kept."""
        is_light = self._buffers.slots <= (KEPT_SLOTS if len(self.arms) <= FEW_ARMS else PIECE_SLOTS)
        return None if is_light or not self.shares_contexts else self.pieces(PIECE_SLOTS)

    def masks(self, start: int, stop: int) -> np.ndarray:
        """With a row for each of these rounds, and a column for each of `arms`."""
        piece = self.piece(start, stop)
        if len(piece.allowed) == (stop - start) * (count := len(self.arms)):
            return piece.allowed.reshape(-1, count)
        masks = np.arange(count) < np.diff(piece.slot_starts)[:, None]
        masks[masks] = piece.allowed
        return masks

    def features_of(self, rounds: np.ndarray, actions: Any) -> np.ndarray:
        """In their blocks. An action that a round lacks stands for its last."""
        rows, starts = self._buffers.column("rows"), self._buffers.column("row_starts")
        return rows[np.minimum(starts[rounds] + actions, starts[rounds + 1] - 1)]

    def payoffs(self, rounds: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """With a row for each of these rounds, and a column for each of `arms`. `theta` has a row a block."""
        if self.shares_contexts:
            return self.features_of(rounds, 0) @ theta.T
        return np.vecdot(self.features_of(rounds[:, None], np.arange(len(self.arms))), theta)

    def better_actions(self, start: int, stop: int, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of these rounds in which `theta` prefers an allowed action to the one played, and the best of each."""
        payoffs, places = self.payoffs(np.arange(start, stop), theta), np.arange(stop - start)
        payoffs[~self.masks(start, stop)] = -np.inf
        best = payoffs.argmax(axis=1)
        is_better = payoffs[places, best] > payoffs[places, self.actions[start:stop]]
        return start + places[is_better], best[is_better]

    def offers(self, arm: int) -> np.ndarray:
        """Whether it is allowed in each round."""
        starts, allowed = self.rounds.slot_starts, self.rounds.allowed
        return (starts[:-1] + arm < starts[1:]) & allowed[np.minimum(starts[:-1] + arm, starts[1:] - 1)]

    def offered_counts(self) -> np.ndarray:
        if not self.is_masked:
            return np.diff(self.rounds.slot_starts)
        return np.concatenate([self.masks(*ends).sum(axis=1) for ends in self.pieces()])

    def played(self) -> Played:
        rounds = self.rounds
        has_one_each = len(rounds.rows) == len(self)  # Then no copy is needed.
        features = rounds.rows if has_one_each else self.features_of(np.arange(len(self)), rounds.actions)
        return Played(rounds.actions * bool(self.settings.blocks), features, self._buffers.column("rewards"))

    def _stretches(self, floats: int, floats_a_round: int) -> Iterator[tuple[int, int]]:
        step = max(floats // floats_a_round, 1)
        return ((start, min(start + step, len(self))) for start in range(0, len(self), step))

    def _floats_a_round(self) -> int:
        arms, size = len(self.arms), self.settings.block_size
        return arms + size if self.shares_contexts else arms * size

    def _most_actions(self) -> int:
        if self._counted[0] != len(self):
            self._counted = len(self), int(np.diff(self._buffers.column("slot_starts")).max(initial=0))
        return max(self._counted[1], self.interface.n_actions or 0)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
