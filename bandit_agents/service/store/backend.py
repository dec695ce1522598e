"""What differs between SQLite and PostgreSQL."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Connection

ATTEMPT_SECONDS = 1  # How long one attempt waits for a lock, or for a free connection. `Database` then tries again.


class Trouble(Enum):
    BUSY = auto()  # Another holds a lock. Nothing has been written.
    LOST = auto()  # The connection is of no more use, but a new one may be.
    OTHER = auto()


class Backend(ABC):
    name: str  # For messages. It has no password.
    now: Any  # The database's clock, in seconds since 1970. So the clocks of several machines need not agree.
    engine: sql.Engine
    encoding = "utf-8"  # Of the text that it can hold.
    needs_transactions = False  # Whether even a single statement needs one.
    caution = ""  # For whoever creates a store here.

    @abstractmethod
    def begin(self, connection: Connection, size: int) -> None:
        """Start a transaction, which will send about `size` bytes."""

    @abstractmethod
    def trouble_of(self, error: Any) -> Trouble:
        """What kind of failure this error of the driver's is."""

    def without_secrets(self, text: str) -> str:
        return text

    def prepare(self, connection: Connection) -> None:  # noqa: B027
        """Make the database fit to hold a store."""

    def lock_tables(self, connection: Connection) -> None:  # noqa: B027
        """Of many workers that would create or change tables, let one go on at a time, until its transaction ends."""

    def keep_no_statistics(self, connection: Connection) -> None:  # noqa: B027
        """A planner's statistics hold sample cells, which would outlast an erased decision."""

    def after_work(self, pooled: Any, is_small: bool) -> None:  # noqa: B027
        """Tidy up, outside any transaction. The work is done, so this must not fail."""

    def wipe(self, connection: Connection, rewrite: bool) -> None:  # noqa: B027
        """Leave nothing that was deleted in the files, if a client can. Deleted rows need a `rewrite`."""


def engine_for(dialect: str, connect: Any, **options: Any) -> sql.Engine:
    """An engine in which each statement commits by itself. `connect` gives one of the driver's connections."""
    pooling = {"poolclass": sql.QueuePool, "pool_timeout": ATTEMPT_SECONDS, "pool_reset_on_return": None}
    return sql.create_engine(
        f"{dialect}://", creator=connect, isolation_level="AUTOCOMMIT", hide_parameters=True, **pooling, **options
    )
