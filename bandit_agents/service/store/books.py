"""What is asked of a store's tables. A decision is open until its wait ends, is then closed, and is then learnt."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import Any, NamedTuple

import sqlalchemy as sql
from sqlalchemy import Connection, Row, bindparam, exc, func, select

from bandit_agents.service.store import schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.schema import IS_OPEN, arm_changes, counts, decisions, model, service

BATCH = 2000  # The most decisions that are closed, learnt or pruned in one transaction.
ANY_REVISION = 2**62
MADE_COLUMNS = ("id", "revision", "context", "allowed", "arm", "probability", "floor")


class Settings(NamedTuple):
    wait: float = 600.0
    default_reward: float | None = None
    holdout: float = 0.0


class State(NamedTuple):
    """The store at one moment."""

    settings: Settings
    revision: int
    closed: int
    cursor: int
    bandit: bytes


class Books:
    def __init__(self, database: Database) -> None:
        self.database = database
        now = database.now
        values = [bindparam(f"new_{name}", type_=decisions.c[name].type) for name in MADE_COLUMNS]
        own_revision: Any = bindparam("new_revision")
        is_current = service.c.revision.between(own_revision, bindparam("newest")), service.c.edited <= own_revision
        made = select(*values, now.label("time"), now + service.c.wait).where(*is_current)
        self._insert = (
            decisions.insert()
            .from_select([*MADE_COLUMNS, "time", "due"], made)
            .execution_options(preserve_rowcount=True)
        )
        is_in_time = (decisions.c.due > now) | (decisions.c.due == decisions.c.time)  # The second is for a wait of 0.
        self._reward = (
            decisions.update()
            .where(decisions.c.id == bindparam("key"), IS_OPEN, is_in_time)
            .values(reward=bindparam("value"))
        )

    def exist(self) -> bool:
        """Whether the database holds a store. One from a newer release is refused."""

        def read(connection: Connection) -> int | None:
            has_tables = sql.inspect(connection).has_table(service.name)
            return connection.scalar(select(service.c.version)) if has_tables else None

        version = self.database.run(read)
        if version is not None and version != schema.VERSION:
            raise ValueError(
                f"{self.database.name} has schema version {version}, and this release reads {schema.VERSION}. "
                "Upgrade linbandit to open stores from a newer release"
            )
        return version is not None

    def create(self, settings: Settings, bandit: bytes, arms: list[Any]) -> None:
        """Make the tables, unless another worker just has."""
        with self.database.connection() as connection, self.database.creating(connection):
            schema.METADATA.create_all(connection)
            if connection.scalar(select(service.c.version)) is None:
                start = dict.fromkeys(("revision", "edited", "closed", "cursor"), 0)
                connection.execute(service.insert().values(version=schema.VERSION, **settings._asdict(), **start))
                connection.execute(model.insert().values(bandit=bandit))
                connection.execute(
                    arm_changes.insert().values(revision=0, cursor=0, added=json.dumps(arms), removed="[]")
                )
                connection.execute(counts.insert(), [{"name": name, "count": 0} for name in schema.COUNTED])

    def state(self) -> State:
        return self.database.run(_state)

    def revision(self) -> int:
        return self.database.run(lambda connection: connection.execute(select(service.c.revision)).scalar_one())

    def add(self, made: dict[str, Any], newest: int) -> bool:
        """Store a decision, unless its id is taken, or the store is past `newest` or has been edited since."""
        values = {f"new_{name}": value for name, value in made.items()} | {"newest": newest}

        def insert(connection: Connection) -> bool:
            try:
                return connection.execute(self._insert, values).rowcount == 1
            except exc.IntegrityError:
                return False

        return self.database.run(insert)

    def find(self, key: str) -> Row | None:
        query = select(decisions.c.arm, decisions.c.probability, decisions.c.reward).where(decisions.c.id == key)
        return self.database.run(lambda connection: connection.execute(query).first())

    def set_reward(self, key: str, value: float) -> bool:
        """Return whether a decision with this key was still waiting."""
        values = {"key": key, "value": value}
        return self.database.run(lambda connection: connection.execute(self._reward, values).rowcount == 1)

    def count(self, name: str) -> None:
        self.database.run(lambda connection: _count(connection, name, 1))

    def now(self) -> float:
        return self.database.run(lambda connection: connection.execute(select(self.database.now)).scalar_one())

    def close_due(self, by: float) -> bool:
        """Give places to a batch of the decisions that were due `by` then. Return whether any awaits learning."""
        due = select(decisions.c.number).where(IS_OPEN, decisions.c.due <= by)
        due = due.order_by(decisions.c.due, decisions.c.number).limit(BATCH)

        def close(connection: Connection) -> bool:
            with self.database.transaction(connection):
                row = _lock(connection)
                numbers = connection.scalars(due).all()
                if numbers:
                    outcome = func.coalesce(decisions.c.reward, sql.literal(row.default_reward, sql.Double))
                    closing = decisions.update().where(decisions.c.number == bindparam("own")).values(outcome=outcome)
                    places = enumerate(numbers, row.closed + 1)
                    connection.execute(closing, [{"own": number, "place": place} for place, number in places])
                    connection.execute(service.update().values(closed=row.closed + len(numbers)))
            return row.closed + len(numbers) > row.cursor

        return self.database.run(close)

    def between(self, after: int, last: int) -> Sequence[Row]:
        """The decisions whose places are in this stretch, in order."""
        query = (
            select(decisions).where(decisions.c.place > after, decisions.c.place <= last).order_by(decisions.c.place)
        )
        return self.database.run(lambda connection: connection.execute(query).all())

    def save_learnt(self, start: State, bandit: bytes, cursor: int) -> bool:
        """Commit a model and its cursor together. Return False if another worker has done so since `start`."""
        moving_on = service.update().where(service.c.revision == start.revision)

        def save(connection: Connection) -> bool:
            with self.database.transaction(connection):
                is_first = (
                    connection.execute(moving_on.values(revision=start.revision + 1, cursor=cursor)).rowcount == 1
                )
                if is_first:
                    connection.execute(model.update().values(bandit=bandit))
            return is_first

        return self.database.run(save)

    @contextmanager
    def editing(self) -> Iterator["Edit"]:
        """Nobody else may change the model or the settings meanwhile."""
        self.revision()  # An edit cannot be repeated, so any dead connection is replaced first.
        with self.database.connection() as connection, self.database.transaction(connection):
            _lock(connection)
            yield Edit(connection, _state(connection))

    def arm_history(self) -> Sequence[Row]:
        query = select(arm_changes).order_by(arm_changes.c.revision)
        return self.database.run(lambda connection: connection.execute(query).all())

    def first_place(self) -> int | None:
        """Of the decisions that have not been pruned."""
        query = select(func.min(decisions.c.place)).where(schema.IS_CLOSED)
        return self.database.run(lambda connection: connection.scalar(query))

    def prune(self, before: float) -> int:
        """Delete the oldest batch of learnt decisions, as far as they were made `before` then. Return how many."""

        def delete(connection: Connection) -> int:
            with self.database.transaction(connection):
                learnt = select(decisions.c.place, decisions.c.time).where(
                    decisions.c.place <= _lock(connection).cursor
                )
                oldest = connection.execute(learnt.order_by(decisions.c.place).limit(BATCH)).all()
                places = [row.place for row in takewhile(lambda row: row.time <= before, oldest)]
                if places:
                    connection.execute(decisions.delete().where(decisions.c.place <= places[-1]))
                    _count(connection, "pruned", len(places))
            return len(places)

        return self.database.run(delete)

    def status(self) -> dict[str, int]:
        is_past = decisions.c.place <= select(service.c.cursor).scalar_subquery()
        is_waiting = IS_OPEN & (decisions.c.due > self.database.now)
        kinds = {
            "waiting": is_waiting,
            "due": (IS_OPEN & ~is_waiting) | ~is_past,
            "learnt": is_past & decisions.c.outcome.is_not(None),
            "left_out": is_past & decisions.c.outcome.is_(None),
            "rewarded": decisions.c.reward.is_not(None),
        }
        totals = [func.count().filter(condition).label(name) for name, condition in kinds.items()]
        query = select(func.count().label("decisions"), *totals).select_from(decisions)

        def read(connection: Connection) -> dict[str, int]:
            counted = {name: count for name, count in connection.execute(select(counts))}  # noqa: C416
            return connection.execute(query).one()._asdict() | {name: counted[name] for name in schema.COUNTED}

        return self.database.run(read)


class Edit(NamedTuple):
    connection: Connection
    state: State

    def save_settings(self, settings: Settings) -> None:
        revision = self.state.revision + 1
        self.connection.execute(service.update().values(revision=revision, edited=revision, **settings._asdict()))

    def save_bandit(self, bandit: bytes, old_arms: list[Any], new_arms: list[Any]) -> None:
        self.save_settings(self.state.settings)
        self.connection.execute(model.update().values(bandit=bandit))
        old, new = set(old_arms), set(new_arms)
        added = [arm for arm in new_arms if arm not in old]
        removed = [arm for arm in old_arms if arm not in new]
        if added or removed:
            change = {"cursor": self.state.cursor, "added": json.dumps(added), "removed": json.dumps(removed)}
            self.connection.execute(arm_changes.insert().values(revision=self.state.revision + 1, **change))


def _lock(connection: Connection) -> Row:
    """The service's row. In SQLite, the transaction has locked the whole database already."""
    return connection.execute(select(service).with_for_update()).one()


def _state(connection: Connection) -> State:
    """One statement reads it all, so that the model and its cursor go together."""
    row = connection.execute(select(service, select(model.c.bandit).scalar_subquery().label("bandit"))).one()
    return State(Settings(row.wait, row.default_reward, row.holdout), row.revision, row.closed, row.cursor, row.bandit)


def _count(connection: Connection, name: str, more: int) -> None:
    connection.execute(counts.update().where(counts.c.name == name).values(count=counts.c.count + more))
