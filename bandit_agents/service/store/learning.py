"""Teach a bandit a store's decisions, which another bandit may have made."""

import json
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Row

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.item_history import Cells, as_it_was
from bandit_agents.service.store import records
from bandit_agents.service.store.books import Books
from bandit_agents.service.store.following import Version, load_newest
from bandit_agents.service.store.revisions import Revisions, StoreSettings
from bandit_agents.service.store.turn_queue import Turn
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import REMOVED

BATCH_SECONDS = 5.0  # After this long a learner commits what it has, so that an edit need not wait for more.
DAY = 86400.0
FIRST_WAIT = 600.0  # Until a reward has come.
IN_TIME = 0.95  # The share of the rewards.
LONGEST_WAIT = 3 * DAY  # A few very slow rewards must not stop all learning.
RECENT_SECONDS, RECENT_REWARDS = 30 * DAY, 100_000


def learn_batch(books: Books, revisions: Revisions, turn: Turn, due_by: float) -> tuple[int, Version | None]:
    """Return how many decisions were learnt, and the model that has them. If the turn is lost, the work is dropped."""
    if not books.awaits_learning(due_by):  # The last in turn has learnt them.
        return 0, None
    books.close_due(due_by)
    head, bandit = load_newest(revisions)
    rows = next(books.batches(head.cursor, head.closed), ())
    cursor = head.closed  # If there are no rows, all have been erased.
    learnt = 0
    dropped = []
    deadline = time.monotonic() + BATCH_SECONDS
    for row in rows:
        cursor = row.place
        if teach_if_possible(bandit, row, row.outcome):
            learnt += 1
        elif row.outcome is not None:
            dropped.append({"own": row.number, "is_dropped": True})
        if time.monotonic() > deadline:
            break
    saved = revisions.save(turn, head, records.packed(bandit), None, marks=dropped, cursor=cursor)
    return (learnt, Version(saved, bandit)) if saved else (0, None)


def teach_if_possible(bandit: Bandit, row: Row, reward: float | None) -> bool:
    return reward is not None and _can_learn(bandit, reward) and teach(bandit, row, reward, {})


def teach(bandit: Bandit, row: Row, reward: float, former: Mapping[Any, Cells]) -> bool:
    """Teach a decision, and return True, unless the bandit lacks its arm.

    `former` has what the store's items are, wherever the bandit's differ.
    """
    arm = json.loads(row.arm)
    if bandit.names.find(arm) in (None, REMOVED):
        return False
    offer = row.allowed and [name for name in json.loads(row.allowed) if bandit.names.find(name) is not None]
    stored = json.loads(row.context)
    context = {column: stored.get(column) for column in bandit.encoding.encoder.watched}
    with as_it_was(bandit, arm, json.loads(row.former_cells) if row.former_cells else former.get(arm)):
        try:
            bandit.learn(context, arm, reward, offer)
        except ValueError:  # A column may have been of another kind for the bandit that decided.
            bandit.learn(bandit.encoding.readable(context), arm, reward, offer)
    return True


def _can_learn(bandit: Bandit, reward: float) -> bool:
    """A reward was checked by the agent of its time. If that has been replaced, one must not block all learning."""
    try:
        bandit.player.check(np.array([reward]))
    except ValueError as error:
        warn_outside(f"a reward that an earlier model accepted is not learnt: {error}", DataWarning)
        return False
    return True


def latest_due(books: Books, settings: StoreSettings) -> float:
    """The decisions that were due by this time have waited enough. With no `wait` of its own, one is due when made.

    A decision that is learnt too early counts against an arm whose rewards are slow, until they come. One that is
    learnt too late teaches nothing meanwhile. So the default wait is one in which most recent rewards have come.
    """
    now = books.now()
    if settings.wait is not None:
        return now
    delays = books.delays(now - RECENT_SECONDS, RECENT_REWARDS)
    if not delays:
        return now - FIRST_WAIT
    wait = math.floor(np.quantile(delays, IN_TIME))  # In whole seconds, so that a simulation does not wait at all.
    return now - min(max(wait, 0), LONGEST_WAIT)
