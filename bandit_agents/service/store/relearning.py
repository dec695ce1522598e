"""Learn a late reward as if it had come in time.

Most agents cannot unlearn the default that stood in for it. So the store keeps a second, *settled* model, which trails
the one that serves. The decisions and the edits since that one are replayed on a copy of it, with today's rewards.

A *straggler* is a reward for a settled decision. It is learnt as one more decision. Stragglers are scattered through
the replay, since an agent would take a run of sales for a change in the world.
"""

import heapq
import json
from collections.abc import Iterator, Sequence
from operator import itemgetter

from sqlalchemy import Row

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records
from bandit_agents.service.store.books import BATCH, Books
from bandit_agents.service.store.following import Version
from bandit_agents.service.store.learning import teach_if_possible
from bandit_agents.service.store.revisions import Head, Revisions, Settled
from bandit_agents.service.store.turn_queue import Turn

UNSETTLED = 50_000  # How many decisions the settled model trails by. `Auto` replays these in some seconds.
QUICK_REPLAY = 5_000  # One of up to this many decisions is made at once.
REST_SECONDS = 0.005  # After a longer one, for each of its decisions. So replays take under a tenth of the time.
SCATTER = (5**0.5 - 1) / 2  # The fractions of its multiples are spread evenly.
DECISION, STRAGGLER, EDIT = range(3)


class Relearner:
    """Its calls are made in a turn, in which nobody else changes a model, a place or an outcome."""

    def __init__(self, books: Books, revisions: Revisions) -> None:
        self.books = books
        self.revisions = revisions

    def has_work(self, head: Head, may_rest: bool = True) -> bool:
        first_late = self.books.first_late(after=head.replaced)
        if first_late is None or first_late > head.cursor:
            return False
        length = head.cursor - head.settled
        return not may_rest or length <= QUICK_REPLAY or self.books.now() >= head.replayed_at + REST_SECONDS * length

    def learn_late(self, turn: Turn, may_rest: bool = True) -> tuple[int, Version | None]:
        """Return how many late rewards were learnt, and the model that has them."""
        head = self.revisions.head()
        if not self.has_work(head, may_rest):
            return 0, None
        bandit = self._settled_bandit()
        stragglers = self.books.stragglers(head.replaced, head.settled)
        marks, learnt = [], 0
        for row in self._replayed(bandit, head, head.cursor + 1, stragglers):
            reward = row.outcome if row.reward is None else row.reward
            is_learnt = teach_if_possible(bandit, row, reward)
            if reward != row.outcome:
                again = _place_again(row, head) if row.place <= head.settled else None
                marks.append({"own": row.number, "outcome": reward, "again": again})
                learnt += is_learnt
        saved = self.revisions.save(turn, head, records.packed(bandit), None, marks=marks, replayed_at=self.books.now())
        return (learnt, Version(saved, bandit)) if saved else (0, None)

    def keep_up(self, turn: Turn) -> None:
        """Move the settled model on, a batch at a time."""
        head = self.revisions.head()
        if head.cursor - head.settled >= UNSETTLED + BATCH:
            self.settle(turn, head.settled + BATCH)

    def settle(self, turn: Turn, place: int) -> None:
        """Teach the settled model what the serving one has learnt, as far as this place."""
        head = self.revisions.head()
        if place <= head.settled:
            return
        bandit = self._settled_bandit()
        owed = [row for row in self.books.stragglers(head.replaced, head.settled) if row.again is not None]
        for row in self._replayed(bandit, head, place, owed):
            teach_if_possible(bandit, row, row.outcome)
        self.revisions.settle(turn, Settled(place, records.packed(bandit)))

    def _settled_bandit(self) -> Bandit:
        return records.unpacked(self.revisions.settled_model(), self.books.database.name)

    def _replayed(self, bandit: Bandit, head: Head, last: int, stragglers: Sequence[Row]) -> Iterator[Row]:
        """What to teach the settled model, up to the decision at the `last` place. Edits are made to it on the way."""
        # Each step has its place, then its rank among what is at that place, and then its row.
        decided = ((row.place, DECISION, row) for row in self.books.stretch(head.settled, min(last, head.cursor)))
        again = sorted(((_place_again(row, head), STRAGGLER, row) for row in stragglers), key=itemgetter(0))
        edits = ((row.cursor, EDIT, row) for row in self.revisions.edits_before(last))
        for place, kind, row in heapq.merge(decided, again, edits, key=itemgetter(0, 1)):
            if kind == EDIT:
                call, *arguments = json.loads(row.call)
                getattr(bandit, call)(*arguments)
            elif kind == DECISION or place < last:
                yield row


def _place_again(straggler: Row, head: Head) -> int:
    if straggler.again is not None:
        return straggler.again
    return head.settled + int(straggler.number * SCATTER % 1 * (head.cursor - head.settled))
