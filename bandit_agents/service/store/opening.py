"""Make a store's tables, or bring those of an earlier release up to date. Each happens whole or not at all."""

import json

import sqlalchemy as sql
from sqlalchemy import Connection, select

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records, schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.revisions import StoreSettings, check_version
from bandit_agents.service.store.schema import arm_changes, counts, model, service
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning


def open_tables(database: Database, bandit: Bandit | None, settings: StoreSettings) -> None:
    """The `bandit` and the `settings` are for a store that is new."""
    version = database.run(_version)
    if version is None:
        if bandit is None:
            raise ValueError(f"{database.name} holds no service. To create one, pass a Bandit")
        _create(database, bandit, settings)
    elif version == 1:
        _upgrade(database)
    else:
        check_version(version, database.name)


def _version(connection: Connection) -> int | None:
    has_tables = sql.inspect(connection).has_table(service.name, connection.schema_for_object(service))
    return connection.scalar(select(service.c.version)) if has_tables else None


def _create(database: Database, bandit: Bandit, settings: StoreSettings) -> None:
    content = records.packed(bandit)
    arms = json.dumps(bandit.arms)

    def create(connection: Connection) -> bool:
        database.backend.lock_tables(connection)
        if _version(connection) is not None:  # Another worker has just made them.
            return False
        schema.METADATA.create_all(connection)
        start = dict.fromkeys(("revision", "edited", "closed", "cursor"), 0)
        connection.execute(service.insert().values(version=schema.VERSION, **settings._asdict(), **start))
        connection.execute(model.insert().values(bandit=content))
        connection.execute(arm_changes.insert().values(revision=0, cursor=0, added=arms, removed="[]"))
        connection.execute(counts.insert(), [{"name": name, "count": 0} for name in (*schema.COUNTED, schema.ERASED)])
        return True

    database.run(database.backend.prepare)
    if database.transact(create, len(content) + len(arms)) and database.backend.caution:
        warn_outside(database.backend.caution, DataWarning)


def _upgrade(database: Database) -> None:
    """Version 1 lacks two primary keys, the items' former features and the queue of turns.

    Its running workers never look at the version again. But they load the model after an edit, so the model is
    stamped with a format that is too new for them, and they stop with the advice to upgrade.
    """
    [(size,)] = database.rows(select(sql.func.length(model.c.bandit)))

    def upgrade(connection: Connection) -> None:
        database.backend.lock_tables(connection)
        if _version(connection) != 1:  # Another worker has just done it.
            return
        _add_keys(connection)
        schema.METADATA.create_all(connection)
        content = connection.execute(select(model.c.bandit)).scalar_one()
        connection.execute(model.update().values(bandit=records.restamped(content, database.name)))
        following = service.c.revision + 1
        connection.execute(service.update().values(version=schema.VERSION, revision=following, edited=following))
        connection.execute(counts.insert().values(name=schema.ERASED, count=0))

    try:
        database.transact(upgrade, size)
    except OSError as error:
        raise type(error)(f"{error}. It is from an earlier release, and is upgraded when its owner opens it") from None


def _add_keys(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":  # In the order in which workers lock them.
        connection.execute(sql.DDL("ALTER TABLE %(fullname)s ADD PRIMARY KEY (version)").against(service))
        connection.execute(sql.DDL("ALTER TABLE %(fullname)s ADD id INTEGER DEFAULT 1 PRIMARY KEY").against(model))
        return
    for table in (service, model):  # SQLite cannot add a key to a table.
        old_columns = [column for column in table.columns if column.name != "id"]
        row = connection.execute(select(*old_columns)).one()
        table.drop(connection)
        table.create(connection)
        connection.execute(table.insert().values(**row._asdict()))
