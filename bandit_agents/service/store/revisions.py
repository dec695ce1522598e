"""A store's model and settings. Each change to them is a revision, and is made in a turn."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, func, select

from bandit_agents.service.former import Cells
from bandit_agents.service.store import schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.schema import arm_changes, former_items, model, service
from bandit_agents.service.store.turns import Turn


class StoreSettings(NamedTuple):
    wait: float = 600.0
    default_reward: float | None = None
    holdout: float = 0.0


class Head(NamedTuple):
    """The service's row at one moment. `schema.py` says what the numbers are."""

    settings: StoreSettings
    revision: int
    edited: int
    closed: int
    cursor: int
    size: int  # Of the model, in bytes.


class Edit(NamedTuple):
    """How the arms of a model differ from those of the one before."""

    added: list[Any]
    removed: list[Any]
    former: Mapping[Any, Cells]  # What the items that have changed or gone were.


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

    def save(self, turn: Turn, start: Head, content: bytes | None, edit: Edit | None, **changes: Any) -> Head | None:
        """Commit the revision that follows `start`, and return its head. Return None if the turn had been lost.

        Args:
            content: its model, unless that stays.
            edit: None if it has only learnt. Workers may then go on with an earlier model while they load this one.
            **changes: to the service's row.
        """
        revision = start.revision + 1
        changes |= {"revision": revision, "edited": revision if edit else start.edited}
        added, removed, former = edit or NO_ARM_CHANGES
        arms = {"cursor": start.cursor, "added": json.dumps(added), "removed": json.dumps(removed)}
        items = [{"arm": json.dumps(arm), "cells": json.dumps(cells)} for arm, cells in former.items()]

        def save(connection: Connection) -> Head | None:
            moving_on = service.update().where(service.c.revision == start.revision).values(**changes)
            if not turn.holds(connection) or connection.execute(moving_on).rowcount != 1:
                return None
            if content is not None:
                connection.execute(model.update().values(bandit=content))
            if added or removed:
                connection.execute(arm_changes.insert().values(revision=revision, **arms))
            if items:
                connection.execute(former_items.insert().values(revision=revision), items)
            return self._head(connection.execute(select(service)).one(), len(content) if content else start.size)

        return self.database.transact(save, len(content or b""))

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
        return Head(settings, row.revision, row.edited, row.closed, row.cursor, size)


def check_version(version: int, store: str) -> None:
    if version != schema.VERSION:
        raise ValueError(
            f"{store} has schema version {version}, and this release reads {schema.VERSION}. "
            "Upgrade linbandit to open stores from a newer release"
        )


def _of_model(value: Any, label: str) -> Any:
    return select(value).scalar_subquery().label(label)
