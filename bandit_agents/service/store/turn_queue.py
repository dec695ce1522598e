"""Whoever would change the model waits for a turn, so that learners and editors never undo each other's work.

A turn is a row in a queue, and no lock of the database. So it holds up no decision, and needs no open connection.
A thread renews it. One whose process is killed or frozen runs out, and its holder can then commit nothing.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection, func, select

from bandit_agents.service.store.database import PAUSE_SECONDS, Database
from bandit_agents.service.store.schema import lock_service, turns

TURN_SECONDS = 5.0  # How long a turn lasts if it is not renewed.
RENEWALS = 5  # In that time.
LONGEST_PAUSE = 0.05  # Between two looks at the queue.


class Turn:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.token = os.urandom(16).hex()
        self.is_mine = turns.c.token == self.token
        self.is_over = threading.Event()

    def holds(self, connection: Connection) -> bool:
        """Whether it has not passed to another. Then it cannot before this transaction ends."""
        lock_service(connection)
        return connection.scalar(select(turns.c.number).where(self.is_mine)) is not None

    def lost(self) -> OSError:
        return OSError(
            f"cannot use the store {self.database.name}: this worker was silent for over {TURN_SECONDS:g} s, so its "
            "turn passed to another. Try again"
        )

    def wait(self) -> None:
        database = self.database
        deadline = database.deadline()
        queue = select(turns.c.token, (turns.c.until < database.now).label("has_run_out")).order_by(turns.c.number)
        pause = PAUSE_SECONDS
        database.transact(self._join)
        while True:
            waiting = database.rows(queue)
            if waiting and waiting[0].token == self.token:
                return
            if time.monotonic() > deadline:
                raise database.gave_up("another worker to end its learning or its edit")
            if self.token not in [one.token for one in waiting] or waiting[0].has_run_out:
                database.transact(self._join)
            else:
                time.sleep(pause)
                pause = min(1.5 * pause, LONGEST_PAUSE)

    def keep_renewing(self) -> None:
        renewal = turns.update().where(self.is_mine).values(until=self.database.now + TURN_SECONDS)
        while not self.is_over.wait(TURN_SECONDS / RENEWALS):
            with suppress(OSError):  # If the turn is lost by this, its holder finds that out.
                self.database.run(lambda connection: connection.execute(renewal).rowcount)

    def leave(self, connection: Connection) -> None:
        connection.execute(turns.delete().where(self.is_mine))

    def _join(self, connection: Connection) -> None:
        """Drop the others' turns that have run out, and join the queue, unless this one is in it."""
        now = self.database.now
        is_in_queue = self.holds(connection)
        connection.execute(turns.delete().where(turns.c.until < now, ~self.is_mine))
        if not is_in_queue:
            last = connection.scalar(select(func.max(turns.c.number))) or 0
            connection.execute(turns.insert().values(token=self.token, number=last + 1, until=now + TURN_SECONDS))


@contextmanager
def taking_turn(database: Database) -> Iterator[Turn]:
    turn = Turn(database)
    threading.Thread(target=turn.keep_renewing, name="linbandit turn", daemon=True).start()
    try:
        turn.wait()
        yield turn
    finally:
        turn.is_over.set()
        with suppress(OSError):  # It then runs out by itself.
            database.run(turn.leave, is_patient=False)
