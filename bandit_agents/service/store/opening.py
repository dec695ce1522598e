"""Make a store's tables, or bring those of an earlier release up to date. Each happens whole or not at all."""

import json

import sqlalchemy as sql
from sqlalchemy import Connection, select

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records, schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.origins import origin_of
from bandit_agents.service.store.revisions import StoreSettings, check_version
from bandit_agents.service.store.schema import arm_changes, counts, decisions, model, origins, service, settled_model
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

# The columns that came with version 3.
NEW_IN_SERVICE = ("settled", "replaced", "replayed_at")
NEW_IN_DECISIONS = ("answered", "is_dropped", "again")
GIVING_WAY_MS = 200  # PostgreSQL looks for a deadlock after a second.


def open_tables(database: Database, bandit: Bandit | None, settings: StoreSettings) -> None:
    """The `bandit` and the `settings` are for a store that is new."""
    version = database.run(_version)
    if version is None:
        if bandit is None:
            raise ValueError(f"{database.name} holds no service. To create one, pass a Bandit")
        _create(database, bandit, settings)
    elif 1 <= version < schema.VERSION:
        _upgrade(database)
    else:
        check_version(version, database.name)


def _version(connection: Connection) -> int | None:
    has_tables = sql.inspect(connection).has_table(service.name, connection.schema_for_object(service))
    return connection.scalar(select(service.c.version)) if has_tables else None


def _create(database: Database, bandit: Bandit, settings: StoreSettings) -> None:
    content = records.packed(bandit)
    arms = json.dumps(bandit.arms)
    names = *schema.COUNTED, schema.ERASED, schema.LOST

    def create(connection: Connection) -> bool:
        database.backend.lock_tables(connection)
        if _version(connection) is not None:  # Another worker has just made them.
            return False
        schema.METADATA.create_all(connection)
        start = dict.fromkeys(("revision", "edited", "closed", "cursor", *NEW_IN_SERVICE), 0)
        connection.execute(service.insert().values(version=schema.VERSION, **settings._asdict(), **start))
        database.backend.keep_no_statistics(connection)
        for table in (model, settled_model):
            connection.execute(table.insert().values(bandit=content))
        connection.execute(origins.insert().values(revision=0, origin=json.dumps(origin_of(bandit))))
        connection.execute(arm_changes.insert().values(revision=0, cursor=0, added=arms, removed="[]"))
        connection.execute(counts.insert(), [{"name": name, "count": 0} for name in names])
        return True

    database.run(database.backend.prepare)
    if database.transact(create, len(content) + len(arms)) and database.backend.caution:
        warn_outside(database.backend.caution, DataWarning)


def _upgrade(database: Database) -> None:
    """A store keeps its settings. What its first bandit had learnt is not known.

    Running workers of version 1 never look at the version again. But they load the model after an edit, so the model
    is stamped with a format that is too new for them, and they stop with the advice to upgrade.
    """
    [(edited, stored)] = database.rows(select(service.c.edited, select(model.c.bandit).scalar_subquery()))
    origin = {} if edited else origin_of(records.unpacked(stored, database.name))  # An edit may have been a `replace`.
    origin.pop("rewards", None)

    def upgrade(connection: Connection) -> None:
        database.backend.lock_tables(connection)
        version = _version(connection)
        if version == schema.VERSION:  # Another worker has just done it.
            return
        _alter_tables(connection, lacks_keys=version == 1)
        database.backend.keep_no_statistics(connection)
        content = records.restamped(connection.execute(select(model.c.bandit)).scalar_one(), database.name)
        connection.execute(model.update().values(bandit=content))
        connection.execute(settled_model.insert().values(bandit=content))

        row = connection.execute(select(service)).one()
        following = row.revision + 1
        moved_on = {"revision": following, "edited": following, "settled": row.cursor}
        connection.execute(service.update().values(version=schema.VERSION, **moved_on))
        connection.execute(origins.insert().values(revision=following, origin=json.dumps(origin)))
        late = connection.scalar(select(counts.c.count).where(counts.c.name == "late_rewards"))
        connection.execute(counts.insert().values(name=schema.LOST, count=late))
        if version == 1:
            connection.execute(counts.insert().values(name=schema.ERASED, count=0))

    try:
        database.transact(upgrade, len(stored))
    except OSError as error:
        raise type(error)(f"{error}. It is from an earlier release, and is upgraded when its owner opens it") from None


def _alter_tables(connection: Connection, lacks_keys: bool) -> None:
    def alter(table: sql.Table, change: str) -> None:
        connection.execute(sql.DDL(f"ALTER TABLE %(fullname)s {change}").against(table))

    if connection.dialect.name == "postgresql":
        _lock_out_workers(connection)
        alter(service, "ALTER wait DROP NOT NULL")
        for name in NEW_IN_SERVICE:
            alter(service, f"ADD {name} {service.c[name].type.compile(connection.dialect)} NOT NULL DEFAULT 0")
        if lacks_keys:
            alter(service, "ADD PRIMARY KEY (version)")
            alter(model, "ADD id INTEGER DEFAULT 1 PRIMARY KEY")
    else:  # SQLite can add neither a key nor a null to a table.
        _make_again(connection, service, dict.fromkeys(NEW_IN_SERVICE, 0))
        _make_again(connection, model, {"id": 1})
    for name in NEW_IN_DECISIONS:
        alter(decisions, f"ADD {name} {decisions.c[name].type.compile(connection.dialect)}")
    schema.METADATA.create_all(connection)
    for index in decisions.indexes:
        index.create(connection, checkfirst=True)


def _lock_out_workers(connection: Connection) -> None:
    """Workers lock these tables in either order. This gives way, and is tried again, before one meets a deadlock."""
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {GIVING_WAY_MS}")
    for table in (decisions, service, model):
        connection.execute(sql.DDL("LOCK TABLE %(fullname)s").against(table))


def _make_again(connection: Connection, table: sql.Table, new_values: dict[str, int]) -> None:
    """For a table of one row."""
    row = connection.execute(select(*(column for column in table.columns if column.name not in new_values))).one()
    table.drop(connection)
    table.create(connection)
    connection.execute(table.insert().values(**row._asdict(), **new_values))
