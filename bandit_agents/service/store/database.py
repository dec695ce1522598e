"""Connections and transactions, and what is done when they fail."""

import time
import weakref
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

import sqlalchemy as sql
from sqlalchemy import Connection, exc

from bandit_agents.service.store import forking
from bandit_agents.service.store.address import is_postgresql
from bandit_agents.service.store.backend import Backend, Trouble
from bandit_agents.service.store.postgresql import PostgreSQL
from bandit_agents.service.store.sqlite import SQLite
from bandit_common.files import PathLike

Result = TypeVar("Result")
LOCK_SECONDS = 60  # How long a call waits for others.
PAUSE_SECONDS = 0.005  # Between attempts.


class Database:
    """Work must be safe to repeat, since it is tried again after a lock or a dead connection has stopped it.

    A failure is an `OSError` with no password.
    """

    def __init__(self, store: PathLike, may_create: bool) -> None:
        self.backend: Backend = PostgreSQL(str(store)) if is_postgresql(store) else SQLite(store, may_create)
        self.name = self.backend.name
        self.now = self.backend.now
        # It closes the connections that are not in use. The engine keeps this pool, so the others are closed next time.
        self._let_go = self.backend.engine.pool.dispose
        forking.close_before_forks(self._let_go)
        weakref.finalize(self, forking.close_for_good, self._let_go)

    def run(self, work: Callable[[Connection], Result], is_patient: bool = True) -> Result:
        """Do work whose statements need not commit together. Unless it `is_patient`, it hardly waits for a lock."""
        return self._persist(work, self.deadline() if is_patient else 0.0, is_transaction=False)

    def transact(self, work: Callable[[Connection], Result], size: int = 0) -> Result:
        """Do work that commits whole or not at all, and that sends about `size` bytes."""
        return self._persist(work, self.deadline(), is_transaction=True, size=size)

    def rows(self, query: sql.Select) -> list[sql.Row]:
        return self.run(lambda connection: list(connection.execute(query)))

    def compiled(self, statement: sql.Insert | sql.Update) -> Callable[[dict[str, Any]], int]:
        """A write that takes its values, and gives its count of rows. A key that is taken gives 0.

        It is compiled once, and tried first on the driver's own connection, since a decision waits for it.
        """
        engine = self.backend.engine
        schemas = engine.get_execution_options().get("schema_translate_map")
        ready: Any = statement.compile(engine, schema_translate_map=schemas, render_schema_translate=bool(schemas))

        def write_with_care(connection: Connection, parameters: Any) -> int:
            try:
                return connection.exec_driver_sql(ready.string, parameters).rowcount
            except exc.IntegrityError:
                return 0

        def write(values: dict[str, Any]) -> int:
            named = ready.construct_params(values)
            parameters = tuple(named[name] for name in ready.positiontup) if ready.positional else named
            count = None if self.backend.needs_transactions else self._write_at_once(ready.string, parameters)
            return self.run(partial(write_with_care, parameters=parameters)) if count is None else count

        return write

    def wipe(self, rewrite: bool) -> None:
        """Clear the files of old models, and with a `rewrite` of deleted decisions too."""
        if rewrite:
            self.run(partial(self.backend.wipe, rewrite=True))
        self.run(partial(self.backend.wipe, rewrite=False))

    def deadline(self) -> float:
        """When a wait that starts now must end, by `time.monotonic`."""
        return time.monotonic() + LOCK_SECONDS

    def gave_up(self, awaited: str) -> TimeoutError:
        return TimeoutError(f"cannot use the store {self.name}: gave up after waiting {LOCK_SECONDS} s for {awaited}")

    def close(self) -> None:
        with forking.GATE:
            self._let_go()

    def _write_at_once(self, text: str, parameters: Any) -> int | None:
        """None if it fails. `run` then meets the same trouble, and knows what to do about it."""
        engine = self.backend.engine
        troubles = engine.dialect.loaded_dbapi.Error, exc.TimeoutError
        with suppress(*troubles), forking.GATE, closing(engine.raw_connection()) as pooled:
            driver: Any = pooled.driver_connection
            count = driver.execute(text, parameters).rowcount
            self.backend.after_work(pooled, is_small=True)
            return count
        return None

    def _persist(
        self, work: Callable[[Connection], Result], deadline: float, is_transaction: bool, size: int = 0
    ) -> Result:
        may_reconnect = True
        while True:
            try:
                with forking.GATE:
                    return self._attempt(work, is_transaction, size)
            except exc.SQLAlchemyError as error:
                trouble = self._trouble_of(error)
                cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            # Out here, an error does not carry the driver's, whose frames hold the password.
            if trouble is Trouble.BUSY:
                if time.monotonic() > deadline:
                    raise self.gave_up("a lock that another holds")
                time.sleep(PAUSE_SECONDS)
                continue
            if trouble is Trouble.LOST:
                self.close()  # The other connections have most likely gone the same way.
                if may_reconnect:
                    may_reconnect = False
                    continue
            kind = ConnectionResetError if trouble is Trouble.LOST else OSError
            raise kind(f"cannot use the store {self.name}: {self.backend.without_secrets(cause)}")

    def _attempt(self, work: Callable[[Connection], Result], is_transaction: bool, size: int) -> Result:
        with self.backend.engine.connect() as connection:
            try:
                if is_transaction or self.backend.needs_transactions:
                    self.backend.begin(connection, size)
                    result = work(connection)
                    connection.exec_driver_sql("COMMIT")
                else:
                    result = work(connection)
                self.backend.after_work(connection.connection, is_small=False)
                return result
            except BaseException:
                connection.invalidate()  # Closing it ends any transaction, whatever state that is in.
                raise

    def _trouble_of(self, error: exc.SQLAlchemyError) -> Trouble:
        if isinstance(error, exc.TimeoutError):  # Every connection of the pool is in use.
            return Trouble.BUSY
        if getattr(error, "connection_invalidated", False):
            return Trouble.LOST
        return self.backend.trouble_of(getattr(error, "orig", None))
