"""A store's model and settings. Each change to them is a revision, and is made in a turn."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, select

from bandit_agents.service.item_history import Cells
from bandit_agents.service.store import schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.origins import Origin
from bandit_agents.service.store.schema import arm_changes, decisions, edits, former_items, model, service
from bandit_agents.service.store.turn_queue import Turn


class StoreSettings(NamedTuple):
    wait: float | None = None
    default_reward: float | None = 0.0
    holdout: float = 0.0


class Head(NamedTuple):
    """The service's row at one moment. `schema.py` says what the numbers are."""

    settings: StoreSettings
    revision: int
    edited: int
    closed: int
    cursor: int
    settled: int
    replaced: int
    replayed_at: float
    size: int  # Of the model, in bytes.


class Edit(NamedTuple):
    """How the arms of a model differ from those of the one before."""

    added: list[Any]
    removed: list[Any]
    former: Mapping[Any, Cells]  # What the items that have changed or gone were.
    calls: Sequence[str] | None = ()  # Those that made it, in JSON. None if it cannot be made again from them.
    origin: Origin | None = None  # Of a bandit that replaces the last.


class Settled(NamedTuple):
    """The settled model, and the last place that it has learnt."""

    place: int
    content: bytes


NO_ARM_CHANGES = Edit([], [], {})


class Revisions:
    def __init__(self, database: Database) -> None:
        self.database = database

    def head(self) -> Head:
        [row] = self.database.rows(select(service, _of_model(func.length(model.c.bandit), "size")))
        return self._head(row, row.size)

    def newest(self) -> tuple[Head, bytes]:
        """One statement reads the head and the model, so that they go together."""
        [row] = self.database.rows(select(service, _of_model(model.c.bandit, "bandit")))
        return self._head(row, len(row.bandit)), row.bandit

    def settled_model(self) -> bytes:
        return self.database.rows(select(schema.settled_model.c.bandit))[0].bandit

    def save(
        self,
        turn: Turn,
        start: Head,
        content: bytes | None,
        edit: Edit | None,
        settled: Settled | None = None,
        marks: Sequence[dict[str, Any]] = (),
        **changes: Any,
    ) -> Head | None:
        """Commit the revision that follows `start`, and return its head. Return None if the turn had been lost.

        Args:
            content: its model, unless that stays.
            edit: None if it has only learnt. Workers may then go on with an earlier model while they load this one.
            settled: its settled model, unless that stays.
            marks: changes to the same columns of some decisions, each with its number as `own`.
            **changes: to the service's row.
        """
        revision = start.revision + 1
        changes |= {"revision": revision, "edited": revision if edit else start.edited}

        def save(connection: Connection) -> Head | None:
            moving_on = service.update().where(service.c.revision == start.revision).values(**changes)
            if not turn.holds(connection) or connection.execute(moving_on).rowcount != 1:
                return None
            if content is not None:
                connection.execute(model.update().values(bandit=content))
            if edit:
                _record(connection, edit, revision, start.cursor)
            if settled:
                _settle(connection, settled)
            if marks:
                connection.execute(decisions.update().where(decisions.c.number == bindparam("own")), marks)
            return self._head(connection.execute(select(service)).one(), len(content) if content else start.size)

        return self.database.transact(save, max(len(content or b""), len(settled.content) if settled else 0))

    def settle(self, turn: Turn, settled: Settled) -> None:
        """No decision reads the settled model, so this makes no revision."""

        def save(connection: Connection) -> None:
            if not turn.holds(connection):
                raise turn.lost()
            _settle(connection, settled)

        self.database.transact(save, len(settled.content))

    def edits_before(self, place: int) -> Sequence[Row]:
        """The calls that the settled model lacks, as far as they came before this place was learnt."""
        return self.database.rows(select(edits).where(edits.c.cursor < place).order_by(*edits.primary_key))

    def origins(self) -> dict[int, Origin]:
        """By revision. The first is that of the store's making, or of its upgrade to version 3."""
        return {row.revision: json.loads(row.origin) for row in self.database.rows(select(schema.origins))}

    def arm_history(self) -> Sequence[Row]:
        return self.database.rows(select(arm_changes).order_by(arm_changes.c.revision))

    def item_history(self, first: int, last: int) -> Sequence[Row]:
        """The former items that decisions of the revisions from `first` to `last` may have had on offer."""
        later = former_items.alias()
        first_later = select(func.min(later.c.revision)).where(
            later.c.arm == former_items.c.arm, later.c.revision > last
        )
        is_needed = former_items.c.revision <= func.coalesce(first_later.scalar_subquery(), last)
        return self.database.rows(select(former_items).where(former_items.c.revision > first, is_needed))

    def _head(self, row: Row, size: int) -> Head:
        check_version(row.version, self.database.name)
        settings = StoreSettings(row.wait, row.default_reward, row.holdout)
        places = row.closed, row.cursor, row.settled, row.replaced
        return Head(settings, row.revision, row.edited, *places, row.replayed_at, size)


def _record(connection: Connection, edit: Edit, revision: int, cursor: int) -> None:
    if edit.added or edit.removed:
        arms = {"added": json.dumps(edit.added), "removed": json.dumps(edit.removed)}
        connection.execute(arm_changes.insert().values(revision=revision, cursor=cursor, **arms))
    if edit.former:
        items = [{"arm": json.dumps(arm), "cells": json.dumps(cells)} for arm, cells in edit.former.items()]
        connection.execute(former_items.insert().values(revision=revision), items)
    if edit.calls is None:  # It comes with a settled model of its own.
        connection.execute(edits.delete())
        connection.execute(decisions.update().where(schema.IS_OWED).values(again=None))
    elif edit.calls:
        calls = [{"number": number, "call": call} for number, call in enumerate(edit.calls)]
        connection.execute(edits.insert().values(revision=revision, cursor=cursor), calls)
    if edit.origin:
        connection.execute(schema.origins.insert().values(revision=revision, origin=json.dumps(edit.origin)))


def _settle(connection: Connection, settled: Settled) -> None:
    connection.execute(schema.settled_model.update().values(bandit=settled.content))
    connection.execute(service.update().values(settled=settled.place))
    connection.execute(edits.delete().where(edits.c.cursor < settled.place))
    connection.execute(decisions.update().where(decisions.c.again < settled.place).values(again=None))


def check_version(version: int, store: str) -> None:
    if version != schema.VERSION:
        raise ValueError(
            f"{store} has schema version {version}, and this release reads {schema.VERSION}. "
            "Upgrade linbandit to open stores from a newer release"
        )


def _of_model(value: Any, label: str) -> Any:
    return select(value).scalar_subquery().label(label)
