"""Learn a late reward as if it had come in time.

Most agents cannot unlearn the default that stood in for it. So the store keeps a second, *settled* model, which trails
the one that serves. The decisions and the edits since that one are replayed on a copy of it, with today's rewards.
A reward that comes for a settled decision is learnt as one more decision.
"""

import json
from collections.abc import Iterator

from sqlalchemy import Row

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records
from bandit_agents.service.store.books import BATCH, Books
from bandit_agents.service.store.following import Version
from bandit_agents.service.store.learning import teach_if_possible
from bandit_agents.service.store.revisions import Head, Revisions, Settled
from bandit_agents.service.store.turns import Turn

UNSETTLED = 50_000  # How many decisions the settled model trails by. `Auto` replays these in a quarter of a minute.
QUICK_REPLAY = 5_000  # One of up to this many decisions is made at once.
REST_SECONDS = 0.005  # After a longer one, for each of its decisions. So replays take under a tenth of the time.


class Relearner:
    """Its calls are made in a turn, in which nobody else changes a model, a place or an outcome."""

    def __init__(self, books: Books, revisions: Revisions) -> None:
        self.books = books
        self.revisions = revisions

    def has_work(self, head: Head, now: float) -> bool:
        first_late = self.books.first_late(after=head.replaced)
        if first_late is None or first_late > head.cursor:
            return False
        return first_late <= head.settled or _is_rested(head, now)

    def learn_late(self, turn: Turn, may_rest: bool = False) -> tuple[int, Version | None]:
        """Return how many late rewards were learnt, and the model that has them."""
        head, now = self.revisions.head(), self.books.now()
        self.books.reopen_late(head.replaced, head.settled, turn)
        first_late = self.books.first_late(after=head.settled)
        if first_late is None or first_late > head.cursor or (may_rest and not _is_rested(head, now)):
            return 0, None
        bandit = self._settled_bandit()
        late, learnt = {}, 0
        for row in self._rows_between_edits(bandit, head.settled, head.cursor, is_whole=True):
            reward = row.outcome if row.reward is None else row.reward
            is_learnt = teach_if_possible(bandit, row, reward, {})
            if reward != row.outcome:
                late[row.number] = reward
                learnt += is_learnt
        saved = self.revisions.save(turn, head, records.packed(bandit), None, outcomes=late, replayed_at=now)
        return (learnt, Version(saved, bandit)) if saved else (0, None)

    def keep_up(self, turn: Turn) -> None:
        """Move the settled model on, a batch at a time."""
        head = self.revisions.head()
        if head.cursor - head.settled >= UNSETTLED + BATCH:
            self.settle(turn, head.settled + BATCH)

    def settle(self, turn: Turn, place: int) -> None:
        """Teach the settled model what the serving one has learnt, as far as this place."""
        start = self.revisions.head().settled
        if place <= start:
            return
        bandit = self._settled_bandit()
        for row in self._rows_between_edits(bandit, start, place, is_whole=False):
            teach_if_possible(bandit, row, row.outcome, {})
        self.revisions.settle(turn, Settled(place, records.packed(bandit)))

    def _settled_bandit(self) -> Bandit:
        return records.unpacked(self.revisions.settled_model(), self.books.database.name)

    def _rows_between_edits(self, bandit: Bandit, after: int, last: int, is_whole: bool) -> Iterator[Row]:
        """The decisions in this stretch. Each edit is made to `bandit` where it came among them.

        Those that came after the `last` decision are made only if the stretch `is_whole`.
        """
        for edit in self.revisions.edits_before(last + is_whole):
            yield from self.books.stretch(after, edit.cursor)
            after = edit.cursor
            call, *arguments = json.loads(edit.call)
            getattr(bandit.core, call)(*arguments)
        yield from self.books.stretch(after, last)


def _is_rested(head: Head, now: float) -> bool:
    length = head.cursor - head.settled
    return length <= QUICK_REPLAY or now >= head.replayed_at + REST_SECONDS * length
