"""A store's decisions. One is open until its wait ends, is then closed, and is then learnt."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import sqlalchemy as sql
from sqlalchemy import Connection, Row, bindparam, func, select

from bandit_agents.service.store import schema
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.schema import (
    IS_LATE,
    IS_OPEN,
    IS_OWED,
    counts,
    decisions,
    former_items,
    lock_service,
    service,
)
from bandit_agents.service.store.turn_queue import Turn

BATCH = 2000  # The most decisions that are closed, learnt or pruned in one transaction.
KEYS_AT_ONCE = 500  # An old SQLite takes 999 parameters.
ANY_REVISION = 2**62
MADE_COLUMNS = ("id", "revision", "context", "allowed", "arm", "probability", "floor")
IS_LEFT_OUT = decisions.c.outcome.is_(None) | decisions.c.is_dropped.is_not(None)
# What a decision's item was then, if it has changed since.
FORMER_CELLS = (
    select(former_items.c.cells)
    .where(former_items.c.arm == decisions.c.arm, former_items.c.revision > decisions.c.revision)
    .order_by(former_items.c.revision)
    .limit(1)
    .scalar_subquery()
    .label("former_cells")
)


class Erased(NamedTuple):
    """What `Service.erase` did."""

    decisions: int  # How many are gone from the store.
    still_in_model: int  # Of those, how many are in the model's sums. `replace(fresh, relearn=True)` takes them out.
    not_found: int  # The ids that no stored decision had. If theirs were pruned, the model may hold them too.


class Books:
    def __init__(self, database: Database) -> None:
        self.database = database
        now = database.now
        values = [bindparam(f"new_{name}", type_=decisions.c[name].type) for name in MADE_COLUMNS]
        own_revision: Any = bindparam("new_revision")
        is_current = service.c.revision.between(own_revision, bindparam("newest")), service.c.edited <= own_revision
        due = now + func.coalesce(service.c.wait, sql.literal_column("0"))
        made = select(*values, now.label("time"), due).where(*is_current)
        self._insert = database.compiled(decisions.insert().from_select([*MADE_COLUMNS, "time", "due"], made).inline())
        self._rewarding = (
            decisions.update()
            .where(decisions.c.id == bindparam("key"))
            .values(reward=bindparam("value"), answered=func.coalesce(decisions.c.answered, now))
        )
        self._reward_in_time = database.compiled(self._rewarding.where(IS_OPEN))

    def add(self, made: dict[str, Any], newest: int) -> bool:
        """Store a decision, unless its id is taken, or the store is past `newest` or has been edited since."""
        values = {f"new_{name}": value for name, value in made.items()} | {"newest": newest}
        return self._insert(values) == 1

    def find(self, key: str) -> Row | None:
        query = select(decisions.c.arm, decisions.c.probability).where(decisions.c.id == key)
        return next(iter(self.database.rows(query)), None)

    def set_reward(self, key: str, value: float) -> bool:
        """Return whether a decision has this key."""
        values = {"key": key, "value": value}
        if self._reward_in_time(values):
            return True

        def reward_late(connection: Connection) -> bool:
            is_new = decisions.c.reward.is_distinct_from(sql.literal(value, sql.Double))
            is_stored = connection.execute(self._rewarding.where(is_new), values).rowcount == 1
            if is_stored:
                _count(connection, "late_rewards", 1)
            return is_stored

        return self.database.transact(reward_late) or self.find(key) is not None

    def delays(self, since: float, most: int) -> Sequence[float]:
        """How long the latest rewards took to come, in seconds."""
        answered = decisions.c.answered
        query = select(answered - decisions.c.time).where(answered >= since).order_by(answered.desc()).limit(most)
        return self.database.run(lambda connection: connection.scalars(query).all())

    def first_late(self, after: int) -> int | None:
        """The first place after this one whose reward is not its outcome."""
        return self.database.rows(select(func.min(decisions.c.place)).where(IS_LATE, decisions.c.place > after))[0][0]

    def stragglers(self, replaced: int, settled: int) -> Sequence[Row]:
        """The settled decisions whose rewards the settled model lacks."""
        query = select(decisions, FORMER_CELLS)
        is_new = IS_LATE & ~IS_OWED & decisions.c.place.between(replaced + 1, settled)
        found = [*self.database.rows(query.where(IS_OWED)), *self.database.rows(query.where(is_new))]
        return sorted(found, key=lambda row: row.number)

    def count(self, name: str) -> None:
        self.database.run(lambda connection: _count(connection, name, 1))

    def counted(self) -> dict[str, int]:
        return {name: count for name, count in self.database.rows(select(counts))}  # noqa: C416

    def now(self) -> float:
        return self.database.rows(select(self.database.now))[0][0]

    def awaits_learning(self, by: float) -> bool:
        """Whether any decision that was due `by` then is not yet learnt."""
        is_due = select(decisions.c.number).where(IS_OPEN, decisions.c.due <= by).exists()
        return bool(self.database.rows(select(service.c.version).where(is_due | (service.c.closed > service.c.cursor))))

    def close_due(self, by: float) -> None:
        """Give places to a batch of the decisions that were due `by` then."""
        due = select(decisions.c.number).where(IS_OPEN, decisions.c.due <= by)
        due = due.order_by(decisions.c.due, decisions.c.number).limit(BATCH)

        def close(connection: Connection) -> None:
            row = lock_service(connection)
            numbers = connection.scalars(due).all()
            if numbers:
                outcome = func.coalesce(decisions.c.reward, sql.literal(row.default_reward, sql.Double))
                closing = decisions.update().where(decisions.c.number == bindparam("own")).values(outcome=outcome)
                places = enumerate(numbers, row.closed + 1)
                connection.execute(closing, [{"own": number, "place": place} for place, number in places])
                connection.execute(service.update().values(closed=row.closed + len(numbers)))

        self.database.transact(close)

    def batches(self, after: int, last: int, *conditions: Any) -> Iterator[Sequence[Row]]:
        """The decisions whose places are in this stretch, in order. No read holds up the database for long."""
        query = select(decisions, FORMER_CELLS).where(*conditions).order_by(decisions.c.place)
        oldest = self.database.rows(select(func.min(decisions.c.place)).where(schema.IS_CLOSED))[0][0]
        for start in range(max(after, (oldest or last + 1) - 1), last, BATCH):
            if rows := self.database.rows(query.where(decisions.c.place.between(start + 1, min(start + BATCH, last)))):
                yield rows

    def stretch(self, after: int, last: int) -> Iterator[Row]:
        return chain.from_iterable(self.batches(after, last))

    def contexts_of(self, keys: list[str]) -> list[str]:
        queries = (select(decisions.c.context).where(is_named) for is_named in _naming(keys))
        return [row.context for query in queries for row in self.database.rows(query)]

    def mentioning(self, text: str) -> Iterator[Row]:
        """The decisions whose contexts hold this text, in any case."""
        query = select(decisions.c.number, decisions.c.id, decisions.c.context).order_by(decisions.c.number)
        query = query.where(decisions.c.context.icontains(text, autoescape=True)).limit(BATCH)
        last = 0
        while rows := self.database.rows(query.where(decisions.c.number > last)):
            yield from rows
            last = rows[-1].number

    def extreme_rewards_to_come(self) -> list[float]:
        """The least and the greatest reward among the decisions that are open, if any has one."""
        [extremes] = self.database.rows(
            select(func.min(decisions.c.reward), func.max(decisions.c.reward)).where(IS_OPEN)
        )
        return [reward for reward in extremes if reward is not None]

    def last_learnt_before(self, moment: float, cursor: int) -> int:
        """The place up to which every decision is learnt, and was made by then."""
        is_later = schema.IS_CLOSED & (decisions.c.time > moment)
        [(first_later,)] = self.database.rows(select(func.min(decisions.c.place)).where(is_later))
        return cursor if first_later is None else min(first_later - 1, cursor)

    def prune(self, last: int, replaced: int) -> int:
        """Delete the decisions up to this place, unless they have a reward to be learnt. Return how many."""
        is_done = (decisions.c.place <= last) & ~IS_OWED & ~(IS_LATE & (decisions.c.place > replaced))
        oldest = select(decisions.c.number).where(is_done).order_by(decisions.c.place).limit(BATCH)

        def delete_batch(connection: Connection) -> int:
            deleted = connection.execute(decisions.delete().where(decisions.c.number.in_(oldest), is_done)).rowcount
            _count(connection, "pruned", deleted)
            return deleted

        pruned = sum(iter(lambda: self.database.transact(delete_batch), 0))
        if pruned:
            [(earliest,)] = self.database.rows(select(func.min(decisions.c.revision)))
            unneeded = former_items.delete().where(former_items.c.revision <= (earliest or 0))
            self.database.run(lambda connection: connection.execute(unneeded).rowcount)
        return pruned

    def erase(self, keys: list[str], turn: Turn) -> Erased:
        """Delete these decisions. In this turn, no learner can be holding one."""

        def delete(connection: Connection) -> Erased:
            if not turn.holds(connection):
                raise turn.lost()
            is_learnt = (decisions.c.place <= lock_service(connection).cursor) & ~IS_LEFT_OUT
            found = learnt = 0
            for is_named in _naming(keys):
                learnt += connection.execute(decisions.delete().where(is_named, is_learnt)).rowcount
                found += connection.execute(decisions.delete().where(is_named)).rowcount
            _count(connection, schema.ERASED, learnt)
            return Erased(found + learnt, learnt, len(keys) - found - learnt)

        return self.database.transact(delete)

    def status(self, due_by: float) -> dict[str, int]:
        is_past = decisions.c.place <= select(service.c.cursor).scalar_subquery()
        is_waiting = IS_OPEN & (decisions.c.due > due_by)
        kinds = {
            "waiting": is_waiting,
            "due": (IS_OPEN & ~is_waiting) | ~is_past,
            "learnt": is_past & ~IS_LEFT_OUT,
            "left_out": is_past & IS_LEFT_OUT,
            "rewarded": decisions.c.reward.is_not(None),
        }
        totals = [func.count().filter(condition).label(name) for name, condition in kinds.items()]
        counted = self.counted()
        [row] = self.database.rows(select(func.count().label("decisions"), *totals).select_from(decisions))
        return row._asdict() | {name: counted[name] for name in schema.COUNTED}


def _naming(keys: list[str]) -> Iterator[Any]:
    """Conditions that together pick the decisions with these keys."""
    return (decisions.c.id.in_(keys[start : start + KEYS_AT_ONCE]) for start in range(0, len(keys), KEYS_AT_ONCE))


def _count(connection: Connection, name: str, more: int) -> None:
    connection.execute(counts.update().where(counts.c.name == name).values(count=counts.c.count + more))
