"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import os
import sqlite3
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sql
from sqlalchemy import URL, Connection, exc

from bandit_common.files import PathLike
from bandit_common.redaction import HIDDEN, redacted

Result = TypeVar("Result")
LOCK_SECONDS = 60  # How long a call waits for another's lock.
CONNECT_SECONDS = 10
CREATION_LOCK = 0x11BA2D17  # PostgreSQL's advisory locks are known by a number.
STORES = "a file for SQLite, or a URL such as postgresql://user:password@host/database"


class Database:
    """A statement commits by itself, unless it is in a `transaction`. A failure is an `OSError` with no password.

    Attributes:
        name: for messages.
        now: the database's clock, in seconds since 1970. So the workers' clocks need not agree.
    """

    def __init__(self, store: PathLike, may_create: bool) -> None:
        url = _url_of(store)
        self.is_sqlite = url.drivername == "sqlite"
        self._passwords = [str(one) for one in (url.password, *url.normalized_query.get("password", ())) if one]
        if self.is_sqlite:
            path = Path(url.database or "")
            self.name = self._without_secrets(os.fspath(store))
            if not (path.is_file() or (may_create and path.parent.is_dir() and not path.is_dir())):
                raise FileNotFoundError(
                    f"there is no store {self.name}. To create one, pass a Bandit and a file in a folder"
                )
            self.now: Any = sql.literal_column("((julianday('now') - 2440587.5) * 86400)", sql.Double)
            arguments: dict[str, Any] = {"timeout": LOCK_SECONDS}
        else:
            self.name = URL.create("postgresql", host=url.host, port=url.port, database=url.database).render_as_string()
            self.now = sql.literal_column("date_part('epoch', statement_timestamp())", sql.Double)
            arguments = {} if "connect_timeout" in url.query else {"connect_timeout": CONNECT_SECONDS}
        try:
            self.engine = sql.create_engine(
                url, connect_args=arguments, isolation_level="AUTOCOMMIT", hide_parameters=True
            )
        except ImportError:
            raise ImportError("PostgreSQL needs the extra postgres: pip install 'linbandit[postgres]'") from None
        if self.is_sqlite:
            sql.event.listen(self.engine, "connect", _make_durable)
        self._idle: deque[Connection] = deque()  # One is kept out of the pool, whose bookkeeping is a tenth of a call.
        self.close = partial(_let_go, self.engine, self._idle)
        weakref.finalize(self, self.close)
        _databases.add(self)

    def run(self, work: Callable[[Connection], Result]) -> Result:
        """Do work that is safe to repeat. It is tried once more if its connection had died, as after a restart."""
        try:
            with self.connection() as connection:
                return work(connection)
        except ConnectionResetError:
            with self.connection() as connection:
                return work(connection)

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        try:
            connection = _take(self._idle) or self.engine.connect()
            try:
                yield connection
            except BaseException:
                connection.close()
                raise
            if self._idle:
                connection.close()
            else:
                self._idle.append(connection)
            return
        except exc.SQLAlchemyError as error:
            kind = ConnectionResetError if getattr(error, "connection_invalidated", False) else OSError
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            failure = kind(f"cannot use the store {self.name}: {self._without_secrets(cause)}")
        raise failure  # Out here, it does not carry the driver's error, whose frames hold the password.

    @contextmanager
    def transaction(self, connection: Connection) -> Iterator[None]:
        """After an error, closing the connection rolls it back."""
        if self.is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("BEGIN ISOLATION LEVEL READ COMMITTED")
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
        yield
        connection.exec_driver_sql("COMMIT")

    @contextmanager
    def creating(self, connection: Connection) -> Iterator[None]:
        """A transaction for making tables. Of many workers that start at once, one is in it at a time."""
        if self.is_sqlite:
            _write_ahead(connection)
        with self.transaction(connection):
            if not self.is_sqlite:
                connection.execute(sql.select(sql.func.pg_advisory_xact_lock(CREATION_LOCK)))
            yield

    def _without_secrets(self, text: str) -> str:
        for password in self._passwords:
            text = text.replace(password, HIDDEN)
        return redacted(text)


def _url_of(store: Any) -> URL:
    if not isinstance(store, str | os.PathLike):
        raise ValueError(f"the store must be {STORES}, got a {type(store).__name__}")
    text = os.fspath(store)
    scheme, is_url, rest = text.partition("://")
    if not is_url or scheme == "sqlite":
        path = rest.removeprefix("/") if is_url else text
        # An address that has lost its scheme, or its slashes in a Path, must not become the name of a file.
        if path in ("", ":memory:") or redacted(path) != path or (path.startswith("postgres") and ":/" in path):
            raise ValueError(f"the store must be {STORES}")
        return URL.create("sqlite", database=str(Path(path).expanduser().absolute()))
    if scheme.partition("+")[0] not in ("postgres", "postgresql"):
        raise ValueError(f"the store must be {STORES}")
    try:
        url = sql.make_url(f"postgresql+psycopg://{rest}")
    except (exc.ArgumentError, ValueError):
        url = None
    # A bare @ or / in a password would put a part of it in the host's name or the database's, which messages show.
    if url is None or "@" in f"{url.host}{url.database}":
        raise ValueError("the store's URL cannot be read. In a password, write @ as %40, / as %2F and : as %3A")
    return url


def _make_durable(connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA synchronous = FULL")  # A commit waits for the disk.
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, it takes this too.


def _write_ahead(connection: Connection) -> None:
    """Let readers and a writer go on together. SQLite does not wait for the lock that this needs, so we do."""
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            return
        except exc.OperationalError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _take(idle: deque[Connection]) -> Connection | None:
    try:
        return idle.pop()
    except IndexError:  # To look first would not be safe among threads.
        return None


def _let_go(engine: sql.Engine, idle: deque[Connection], close: bool = True) -> None:
    """Drop the connections that are not in use. A forked child must not `close` them, since they are its parent's."""
    for connection in iter(partial(_take, idle), None):
        if close:
            connection.close()
    engine.dispose(close)


_databases: "weakref.WeakSet[Database]" = weakref.WeakSet()


def _let_all_go(close: bool) -> None:
    for database in list(_databases):
        database.close(close)


if hasattr(os, "register_at_fork"):  # A connection must not cross a fork, as when a web server loads its app first.
    os.register_at_fork(before=partial(_let_all_go, True), after_in_child=partial(_let_all_go, False))
