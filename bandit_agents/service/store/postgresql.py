"""A store in one schema of a PostgreSQL database, which may be behind a pooler such as PgBouncer."""

import codecs
from functools import partial
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Connection

from bandit_agents.service.store.address import parameters_of
from bandit_agents.service.store.backend import ATTEMPT_SECONDS, Backend, Trouble, engine_for
from bandit_agents.service.store.schema import PERSONAL, decisions
from bandit_common.redaction import HIDDEN, redacted

FROZEN_SECONDS = 5  # The server ends a transaction that is silent for this long, and so frees its locks.
SLOWEST_SENDING = 1_000_000  # In bytes a second. To the server, a client is silent until its whole statement has come.
TABLES_LOCK = 0x11BA2D17  # An advisory lock is known by a number.
# These are for a server that has gone without a word. The address may override them.
CONNECTING = {"connect_timeout": "10", "keepalives_idle": "20", "keepalives_interval": "10", "keepalives_count": "3"}
BUSY = ("55P03", "40P01")  # The states for a lock that did not come in time, and for a deadlock.
READ_ONLY = "25006"
SURVEY = """
SELECT pg_backend_pid(), current_schema(), setting, source = 'client', to_regclass('linbandit_service') IS NOT NULL
FROM pg_settings WHERE name = 'search_path'
"""


class PostgreSQL(Backend):
    def __init__(self, store: str) -> None:
        given = parameters_of(store)
        hosts = given.get("host") or given.get("hostaddr", "")
        port = f":{given['port']}" if given.get("port", "").strip(",") else ""
        self.name = f"postgresql://{hosts}{port}/{given.get('dbname', '')}"
        self.now = sql.literal_column("date_part('epoch', statement_timestamp())", sql.Double)
        self._secrets = [given[name] for name in ("password", "sslpassword") if given.get(name)]
        self._user = given.get("user")
        self._schemas: dict[None, str] = {}  # The first connection finds the schema, and every statement names it.
        choosing = {"target_session_attrs": "read-write"} if "," in hosts else {}
        connect = partial(self._connect, CONNECTING | choosing | given | {"client_encoding": "utf8"})
        naming = {"schema_translate_map": self._schemas}
        self.engine = engine_for("postgresql+psycopg", connect, use_native_hstore=False, execution_options=naming)

    def begin(self, connection: Connection, size: int) -> None:
        settings = _settings(is_local=True, silence=FROZEN_SECONDS + size / SLOWEST_SENDING)
        connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL READ COMMITTED; {settings}")

    def trouble_of(self, error: Any) -> Trouble:
        state = getattr(error, "sqlstate", None)
        if state == READ_ONLY:  # After a failover, the address leads to another server.
            return Trouble.LOST
        return Trouble.BUSY if state in BUSY else Trouble.OTHER

    def without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        if self._user:  # A slip in the address may have made the password a part of the user's name.
            text = text.replace(f'"{self._user[:63]}"', HIDDEN)
        return redacted(text)

    def lock_tables(self, connection: Connection) -> None:
        connection.execute(sql.select(sql.func.pg_advisory_xact_lock(TABLES_LOCK)))

    def keep_no_statistics(self, connection: Connection) -> None:
        """To give a column the type that it has rewrites nothing, and drops the statistics that it has already."""
        for name in PERSONAL:
            own_type = decisions.c[name].type.compile(connection.dialect)
            change = f"ALTER TABLE %(fullname)s ALTER {name} TYPE {own_type}, ALTER {name} SET STATISTICS 0"
            connection.execute(sql.DDL(change).against(decisions))

    def _connect(self, parameters: dict[str, Any]) -> Any:
        import psycopg

        connection = psycopg.connect(**parameters, autocommit=True)
        try:
            [(process, *search)] = connection.execute(SURVEY).fetchall()
            self._settle_schema(*search)
            self.encoding = _codec_of(connection.info.parameter_status("server_encoding") or "UTF8")
            # A pooler greets with a process of its own invention. There a session is shared, and may keep nothing.
            if process != connection.info.backend_pid:
                self.needs_transactions = True
                connection.prepare_threshold = None
            else:
                connection.execute(_settings(is_local=False, silence=FROZEN_SECONDS))
        except BaseException:
            connection.close()
            raise
        return connection

    def _settle_schema(self, schema: str | None, path: str, is_from_address: bool, sees_a_store: bool) -> None:
        """The store is in the first schema of the search path, and never in a later one."""
        first = path.partition(",")[0].strip(' "')
        if schema is None or (is_from_address and first.lower() not in ("$user", schema.lower())):
            raise OSError(f"cannot use the store {self.name}: the schema {first} is absent, or closed to this user")
        self._schemas.setdefault(None, schema)
        if sees_a_store and not is_from_address:
            self.caution = (
                f"a new store has been created in the schema {schema} of {self.name}, though a later schema of the "
                "search path has one. To open that, end the URL with ?options=-csearch_path%3DSCHEMA"
            )


def _settings(is_local: bool, silence: float) -> str:
    """The statements that set all that the store relies on, for the session or for one transaction."""
    values = {
        "default_transaction_isolation": "'read committed'",
        "extra_float_digits": 3,
        "lock_timeout": round(1000 * ATTEMPT_SECONDS),
        "idle_in_transaction_session_timeout": round(1000 * silence),
    }
    statements = [f"SET {'LOCAL' if is_local else 'SESSION'} {name} = {value}" for name, value in values.items()]
    durable = f"SELECT set_config('synchronous_commit', 'on', {is_local})"
    return "; ".join([*statements, f"{durable} WHERE current_setting('synchronous_commit') = 'off'"])


def _codec_of(encoding: str) -> str:
    """Python's name for a database's encoding. SQL_ASCII keeps whatever bytes it is given."""
    try:
        return codecs.lookup(encoding.replace("SQL_ASCII", "UTF8").replace("WIN", "cp")).name
    except LookupError:
        return "ascii"
