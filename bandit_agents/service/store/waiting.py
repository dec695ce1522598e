"""How long a decision waits for its reward, where the user has not said.

A decision that is learnt too early counts against an arm whose rewards are slow, until they come. One that is learnt
too late teaches nothing meanwhile. So the wait is one in which most of the recent rewards have come.
"""

import math

import numpy as np

from bandit_agents.service.store.books import Books
from bandit_agents.service.store.revisions import StoreSettings

DAY = 86400.0
FIRST_WAIT = 600.0  # Until a reward has come.
IN_TIME = 0.95  # The share of the rewards.
LONGEST_WAIT = 3 * DAY  # A few very slow rewards must not stop all learning.
RECENT_SECONDS, RECENT_REWARDS = 30 * DAY, 100_000


def latest_due(books: Books, settings: StoreSettings) -> float:
    """The decisions that were due by this time have waited enough. With no `wait` of its own, one is due when made."""
    now = books.now()
    if settings.wait is not None:
        return now
    delays = books.delays(now - RECENT_SECONDS, RECENT_REWARDS)
    if not delays:
        return now - FIRST_WAIT
    wait = math.floor(np.quantile(delays, IN_TIME))  # In whole seconds, so that a simulation does not wait at all.
    return now - min(max(wait, 0), LONGEST_WAIT)
