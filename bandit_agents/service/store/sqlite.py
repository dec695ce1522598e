"""A store in a file."""

import os
import sqlite3
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Connection, exc

from bandit_agents.service.store.address import path_of
from bandit_agents.service.store.backend import ATTEMPT_SECONDS, Backend, Trouble, engine_for
from bandit_common.files import OWNER_ONLY

OLDEST = (3, 30)  # The first that can count with a FILTER.
# A checkpoint follows so many of a connection's small writes, or any other write that leaves the journal this long.
SMALL_WRITES, MOST_JOURNAL_BYTES = 300, 16_000_000


class SQLite(Backend):
    def __init__(self, store: Any, may_create: bool) -> None:
        path = path_of(store)
        self.name = os.fspath(store)
        if not (path.is_file() or (may_create and path.parent.is_dir() and not path.is_dir())):
            raise FileNotFoundError(
                f"there is no store {self.name}. To create one, pass a Bandit and a file in a folder"
            )
        if sqlite3.sqlite_version_info < OLDEST:
            versions = (".".join(map(str, version)) for version in (OLDEST, sqlite3.sqlite_version_info))
            raise OSError("a store needs SQLite {} or newer, and this Python has {}".format(*versions))
        # All workers are on one machine. SQLite's own clock counts only whole milliseconds.
        self.now = sql.bindparam("now", type_=sql.Double, callable_=time.time)
        self._path = path.resolve()
        self._journal = Path(f"{self._path}-wal")
        self.engine = engine_for("sqlite", partial(_connect, self._path))
        with suppress(FileExistsError):  # SQLite gives the journal the mode of the file.
            self._path.touch(OWNER_ONLY, exist_ok=False)

    def begin(self, connection: Connection, size: int) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def trouble_of(self, error: Any) -> Trouble:
        return Trouble.BUSY if "is locked" in str(error) else Trouble.OTHER

    def prepare(self, connection: Connection) -> None:
        connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()  # Readers and a writer go on together.

    def after_work(self, pooled: Any, is_small: bool) -> None:
        """Make a checkpoint, if one is due.

        Before 3.51.3, one that races another connection's write can lose commits. SQLite's own take no lock against
        that. So they are off, and here one connection holds the lock for writing while a second makes the checkpoint.
        """
        holder = pooled.driver_connection
        changes = holder.total_changes - pooled.info.get("changes", 0)
        is_counted = is_small and bool(pooled.info)  # A worker may end after its first.
        if changes < (SMALL_WRITES if is_counted else 1):
            return
        pooled.info["changes"] = holder.total_changes
        with suppress(sqlite3.Error, OSError):  # A later write tries again.
            if is_counted or self._journal.stat().st_size > MOST_JOURNAL_BYTES:
                holder.execute("BEGIN IMMEDIATE")
                try:
                    with closing(_connect(self._path)) as second:
                        second.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                finally:
                    holder.execute("ROLLBACK")

    def wipe(self, connection: Connection, rewrite: bool) -> None:
        """A row that has moved between pages leaves a copy behind, and the journal has pages as they once were.

        This kind of checkpoint takes the lock for writing by itself.
        """
        if rewrite:
            connection.exec_driver_sql("VACUUM")
        elif connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one().busy:
            raise exc.OperationalError(None, None, sqlite3.OperationalError("the journal is locked"))


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=ATTEMPT_SECONDS, check_same_thread=False)
    try:
        connection.execute("PRAGMA synchronous = FULL")  # A commit waits for the disk.
        connection.execute("PRAGMA fullfsync = ON")  # On macOS, it takes this too.
        connection.execute("PRAGMA secure_delete = ON")  # An old model is overwritten.
        connection.execute("PRAGMA wal_autocheckpoint = 0")
        connection.execute(f"PRAGMA journal_size_limit = {MOST_JOURNAL_BYTES}")  # So its size shows when it is long.
    except sqlite3.Error:
        connection.close()
        raise
    return connection
