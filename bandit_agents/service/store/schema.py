"""The tables of a store. A change to them needs a new `VERSION`, a migration and a fixture.

Each has a primary key, without which PostgreSQL could not replicate it.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Row,
    Table,
    Text,
)

VERSION = 3
METADATA = MetaData()

# One row. Whoever closes decisions or changes the model locks it.
service = Table(
    "linbandit_service",
    METADATA,
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("wait", Double),  # Without one, it follows the rewards' delays.
    Column("default_reward", Double),
    Column("holdout", Double, nullable=False),
    Column("revision", BigInteger, nullable=False),  # It rises with each change to the model or to the settings.
    Column("edited", BigInteger, nullable=False),  # The revision of the last change that was not mere learning.
    Column("closed", BigInteger, nullable=False),  # The last place that a decision has been given.
    Column("cursor", BigInteger, nullable=False),  # The last place that the model has learnt.
    Column("settled", BigInteger, nullable=False),  # The last place that the settled model has learnt.
    Column("replaced", BigInteger, nullable=False),  # The last place that only an earlier model has learnt.
    Column("replayed_at", Double, nullable=False),  # When late rewards were last learnt.
)

# One row. It is kept apart, since it is large and each decision reads the row above.
model = Table(
    "linbandit_model",
    METADATA,
    Column("bandit", LargeBinary, nullable=False),
    Column("id", Integer, primary_key=True, autoincrement=False, default=1),
)

# One row. `relearning.py` says what it is for.
settled_model = Table(
    "linbandit_settled_model",
    METADATA,
    Column("bandit", LargeBinary, nullable=False),
    Column("id", Integer, primary_key=True, autoincrement=False, default=1),
)

# The calls that have changed the arms since the settled model.
edits = Table(
    "linbandit_edits",
    METADATA,
    Column("revision", BigInteger, primary_key=True, autoincrement=False),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("cursor", BigInteger, nullable=False),  # How far the model had learnt by then.
    Column("call", Text, nullable=False),  # Its name and its arguments, as a list in JSON.
)

# What the first bandit was, and each that replaced another.
origins = Table(
    "linbandit_origins",
    METADATA,
    Column("revision", BigInteger, primary_key=True, autoincrement=False),
    Column("origin", Text, nullable=False),  # JSON.
)

decisions = Table(
    "linbandit_decisions",
    METADATA,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("time", Double, nullable=False),  # In seconds since 1970, by the database's clock.
    Column("due", Double, nullable=False),  # When its wait ends.
    Column("revision", BigInteger, nullable=False),  # Of the model that made it.
    Column("context", Text, nullable=False),  # JSON, as are the next two.
    Column("allowed", Text),
    Column("arm", Text, nullable=False),
    Column("probability", Double, nullable=False),
    Column("floor", Double, nullable=False),  # The least probability that the holdout gave each allowed arm.
    Column("reward", Double),  # The last that was reported.
    Column("answered", Double),  # When the first was.
    # These two are set when it is closed. The outcome is what the model learns, so a late reward changes it only then.
    Column("place", BigInteger),  # In the order of learning, from 1.
    Column("outcome", Double),  # The reward, or else the default. Without either, the decision is left out.
    Column("is_dropped", Boolean),  # Whether the model could not learn it, as when it had lost the arm.
    Column("again", BigInteger),  # The place after which a replay learns it again, if its reward came once settled.
)
IS_OPEN = decisions.c.place.is_(None)
IS_CLOSED = decisions.c.place.is_not(None)
IS_LATE = IS_CLOSED & decisions.c.reward.is_not(None) & decisions.c.reward.is_distinct_from(decisions.c.outcome)
IS_ANSWERED = decisions.c.answered.is_not(None)
IS_OWED = decisions.c.again.is_not(None)  # To the settled model.
PERSONAL = ("id", "context", "allowed", "reward", "outcome")  # The columns of which no statistics may be kept.
# Numbers cannot be the cursor, since in PostgreSQL a lower one may be committed later.
Index("linbandit_open", decisions.c.due, decisions.c.number, sqlite_where=IS_OPEN, postgresql_where=IS_OPEN)
Index("linbandit_closed", decisions.c.place, unique=True, sqlite_where=IS_CLOSED, postgresql_where=IS_CLOSED)
Index("linbandit_owed", decisions.c.again, sqlite_where=IS_OWED, postgresql_where=IS_OWED)
Index("linbandit_late", decisions.c.place, sqlite_where=IS_LATE, postgresql_where=IS_LATE)
Index(
    "linbandit_answered", decisions.c.answered, decisions.c.time, sqlite_where=IS_ANSWERED, postgresql_where=IS_ANSWERED
)

# From these, a log knows which arms each decision had.
arm_changes = Table(
    "linbandit_arm_changes",
    METADATA,
    Column("revision", BigInteger, primary_key=True, autoincrement=False),
    Column("cursor", BigInteger, nullable=False),  # How far the model had learnt by then.
    Column("added", Text, nullable=False),  # Both are lists in JSON.
    Column("removed", Text, nullable=False),
)

# What each item's features were until a revision changed or removed it.
former_items = Table(
    "linbandit_former_items",
    METADATA,
    Column("arm", Text, primary_key=True),  # JSON, as are the cells.
    Column("revision", BigInteger, primary_key=True, autoincrement=False),
    Column("cells", Text, nullable=False),
)

# The queue of the workers that would change the model. It is the turn of the lowest number.
turns = Table(
    "linbandit_turns",
    METADATA,
    Column("token", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("until", Double, nullable=False),  # When it runs out, unless it is renewed.
)

ERASED = "erased"  # The count of the decisions that were learnt, and then erased.
LOST = "lost_rewards"  # The count of the late rewards that a store before version 3 threw away.
COUNTED = ("late_rewards", "unknown_rewards", "pruned")
counts = Table(
    "linbandit_counts",
    METADATA,
    Column("name", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
)


def lock_service(connection: Connection) -> Row:
    """The service's row. In SQLite, the transaction has locked the whole database already."""
    return connection.execute(service.select().with_for_update()).one()
