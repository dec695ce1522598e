"""A `Bandit` behind a database, for any number of workers."""

import json
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import arguments, erasing, records
from bandit_agents.service.store.books import ANY_REVISION, Books, Erased
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.following import Follower, Version, load_newest
from bandit_agents.service.store.holdout import draw
from bandit_agents.service.store.learning import latest_due, learn_batch
from bandit_agents.service.store.opening import open_tables
from bandit_agents.service.store.origins import check_origin
from bandit_agents.service.store.relearning import Relearner
from bandit_agents.service.store.replacing import Editing, Replaced, Replacement
from bandit_agents.service.store.revisions import NO_ARM_CHANGES, Revisions, StoreSettings
from bandit_agents.service.store.turn_queue import taking_turn
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.warning import warn_outside, warning_afterwards
from bandit_tables import DataWarning

if TYPE_CHECKING:
    from bandit_agents.logs.log import Log

# The words are always the same, so that Python shows them once, and not for every request.
UNKNOWN_ID = "a reward has an id that no stored decision has, and is not learnt. status() counts these"
ONLY_A_COPY = (
    "service.bandit is a copy, which the service does not see. Make the change in `with service.edit() as bandit`, "
    "or call service.replace"
)
NAME_REBOUND = (
    "this edit changed nothing. To assign another bandit to its name replaces nothing: call service.replace(bandit)"
)


class Served(NamedTuple):
    """A decision that is in the store."""

    id: Any  # Its reward is reported under this.
    arm: Any
    probability: float


class Service:
    """Decisions, late rewards and learning, with the books kept in a database. Threads and processes may share one.

    Args:
        store: a file for SQLite; or for PostgreSQL, a `postgresql://` URL or libpq's `host=… dbname=…`.
        bandit: the one to start from. A store that exists refuses one that it has not had.
        wait: how long a decision waits for its reward before it is learnt, in seconds or as a `timedelta`. By default,
            as long as most rewards have taken. One that comes later is still learnt.
        default_reward: what is learnt while none has come. By default, 0. With None, such a decision is left out.
        holdout: the share of decisions that are uniform over the offer. By default, 0.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with Service(f"{folder}/decisions.db", Bandit(["email", "sms"])) as service:
    ...         decision = service.decide()
    ...         service.reward(decision.id, 12.5), service.learn()
    (True, 1)
    """

    def __init__(
        self,
        store: PathLike,
        bandit: Bandit | None = None,
        *,
        wait: float | timedelta | None = None,
        default_reward: float | EllipsisType | None = ...,
        holdout: float | None = None,
    ) -> None:
        if bandit is not None:
            arguments.check_bandit(bandit)
        given: dict[str, Any] = {"wait": wait, "holdout": holdout}
        given = {name: value for name, value in given.items() if value is not None}
        if default_reward is not ...:
            given["default_reward"] = default_reward
        given = arguments.settings(given, bandit)
        self._database = Database(store, may_create=bandit is not None)
        open_tables(self._database, bandit, StoreSettings()._replace(**given))
        self._books = Books(self._database)
        self._revisions = Revisions(self._database)
        self._follower = Follower(self._revisions)
        self._relearner = Relearner(self._books, self._revisions)
        self._own_edit = threading.local()
        head, own = self._follower.serving
        arguments.check_settings(given, head.settings, self.name)
        if bandit is not None:
            check_origin(bandit, own, self._revisions.origins().values(), self._revisions.arm_history(), self.name)

    @property
    def bandit(self) -> Bandit:
        """A copy of the newest state, to look at. To change it, call `edit`."""
        bandit = load_newest(self._revisions).bandit
        bandit.refusal_of_change = ONLY_A_COPY
        return bandit

    @property
    def name(self) -> str:
        """Where the store is, with no password."""
        return self._database.name

    @property
    def settings(self) -> dict[str, Any]:
        """`wait` in seconds, `default_reward` and `holdout`."""
        return self._revisions.head().settings._asdict()

    def decide(self, context: Any = None, allowed: Any = None, id: object = None) -> Served:
        """An `id`, an `arm` and its `probability`, which are stored first. A repeated id gets the same decision.

        A bad context or offer is a `ValueError`, and nothing is stored.
        """
        decision_id = records.new_id() if id is None else id
        key = self._key_of(decision_id)
        allowed = list(allowed) if isinstance(allowed, Iterator) else allowed  # It may be read twice.
        serving = self._follower.serving
        newest = ANY_REVISION if self._follower.is_catching_up else serving.head.revision
        while True:
            refusal = None
            try:
                made = _make(serving, context, allowed)
                if self._books.add(made | {"id": key}, newest):
                    return Served(decision_id, json.loads(made["arm"]), made["probability"])
            except ValueError as error:  # The offer may name an arm that another worker has just added.
                refusal = error
            earlier = self._books.find(key)
            if earlier:
                return Served(decision_id, json.loads(earlier.arm), earlier.probability)
            tried, serving = serving, self._follower.catch_up()
            if serving is tried and (refusal or newest == ANY_REVISION):
                raise refusal or OSError(f"{self.name} refused a decision. Have its tables been altered?")
            newest = ANY_REVISION  # Or a busy learner could keep this worker reloading for ever.

    def reward(self, id: object, value: object) -> bool:
        """Store a reward, in place of any earlier one. If no decision has its id, warn and return False."""
        key = self._key_of(id)
        try:
            value = arguments.reward("reward", value, self._follower.serving.bandit)
        except ValueError:  # The agent that refuses it may have been replaced.
            value = arguments.reward("reward", value, self._follower.catch_up().bandit)
        if self._books.set_reward(key, value):
            return True
        self._books.count("unknown_rewards")
        warn_outside(UNKNOWN_ID, DataWarning)
        return False

    def learn(self) -> int:
        """Learn the late rewards, and each decision whose wait has ended. Return how many this call learnt.

        They are learnt in the order in which their waits ended, by the database's clock. The bandit is committed with
        the last of them, so it is always that of a `Bandit` taught the same rows in order.
        """
        self._refuse_in_edit()
        head = self._revisions.head()
        due_by = latest_due(self._books, head.settings)
        total = 0
        with warning_afterwards():
            if self._relearner.has_work(head):
                with taking_turn(self._database) as turn:
                    total += self._serve(*self._relearner.learn_late(turn))
            while self._books.awaits_learning(due_by):
                with taking_turn(self._database) as turn:
                    total += self._serve(*learn_batch(self._books, self._revisions, turn, due_by))
                    self._relearner.keep_up(turn)
        return total

    def log(self, since: Any = None, until: Any = None, *, unit: str | None = None) -> "Log":
        """The decisions that have been learnt, for `audit`, `compare` and the like.

        Args:
            since: leave out those that were made before this. It is a `datetime`, a date, ISO text, seconds since 1970,
                or a `timedelta` before now. A time with no zone is this machine's.
            until: leave out those that were made from this on.
            unit: a column of the contexts that says whose each decision is, if some people have several.
        """
        from bandit_agents.service.store.history import log_of  # A worker starts without all that a log needs.

        return log_of(self._books, self._revisions, arguments.period(since, until, self._books.now()), unit)

    @contextmanager
    def edit(self) -> Iterator[Bandit]:
        """Change the bandit for all workers, or after an error for none. Learning waits meanwhile. Decisions go on."""
        self._refuse_in_edit()
        with taking_turn(self._database) as turn:
            self._serve(*self._relearner.learn_late(turn))  # The edit may settle their decisions.
            editing = Editing(self._revisions)
            bandit = editing.bandit
            references = sys.getrefcount(bandit)
            self._own_edit.is_open = True
            try:
                yield bandit
            finally:
                self._own_edit.is_open = False
                bandit.refusal_of_change = ONLY_A_COPY
            # After `with … as bandit`, the caller holds one more reference, unless it has given the name to another.
            if not bandit.was_changed and sys.getrefcount(bandit) == references:
                warn_outside(NAME_REBOUND, UserWarning)
            editing.save(turn)

    def replace(self, bandit: Bandit, *, relearn: bool = False) -> Replaced:
        """Move all workers to another bandit, or after an error none. It will learn the decisions that still wait.

        Args:
            bandit: it may have other arms, other columns or another agent. The store gets a copy.
            relearn: first teach it the stored decisions that the old one has learnt. Decisions go on meanwhile.

        Returns:
            How many it has `relearnt`, and how many it could not: those `without_arm` in it, and those `pruned`.
        """
        self._refuse_in_edit()
        arguments.check_bandit(bandit)
        if checks.flag("relearn", relearn) and bandit.agent.rounds:
            raise ValueError(
                f"this bandit has already learnt {bandit.agent.rounds:,} rewards, and any of the store's among them "
                "would count twice. Pass a new Bandit, or leave out relearn"
            )
        with warning_afterwards():
            outcome, version = Replacement(self._books, self._revisions, bandit).carry_out(relearn)
            self._follower.take(version)
            try:
                self._database.wipe(rewrite=False)
            except OSError as error:
                warn_outside(f"the model is replaced, but the journal may still hold the old one: {error}", DataWarning)
        return outcome

    def erase(self, ids: Any) -> Erased:
        """Delete these decisions, with their contexts and rewards. SQLite rewrites its file, so pass many at once.

        Args:
            ids: one id, a list, or a table of one column.

        Returns:
            How many `decisions` are gone, how many of those are `still_in_model`, and how many ids were `not_found`.
            The model keeps none of their cells, but they stay in its sums until `replace(fresh, relearn=True)`.
        """
        self._refuse_in_edit()
        keys = list(dict.fromkeys(map(self._key_of, arguments.ids(ids))))
        with taking_turn(self._database) as turn:
            erased = erasing.erase(self._books, self._revisions, turn, keys)
        try:
            self._database.wipe(rewrite=True)
        except OSError as error:
            raise OSError(
                f"{erased} is done, but the file may have traces until erase is called again: {error}"
            ) from None
        return erased

    def configure(self, **settings: Any) -> None:
        """Change `wait`, `default_reward` or `holdout` for all workers. None gives `wait` its default."""
        self._refuse_in_edit()
        with taking_turn(self._database) as turn:
            changes = arguments.settings(settings, self._follower.catch_up().bandit)
            if not self._revisions.save(turn, self._revisions.head(), None, NO_ARM_CHANGES, **changes):
                raise turn.lost()

    def status(self) -> dict[str, int]:
        """Counts of the decisions in each state, and of the rewards that were late or unknown."""
        return self._books.status(latest_due(self._books, self._revisions.head().settings))

    def prune(self, older_than: float | timedelta) -> int:
        """Delete the learnt decisions that are older than this, and return how many. The model keeps them."""
        self._refuse_in_edit()
        moment = self._books.now() - arguments.seconds("older_than", older_than)
        with warning_afterwards(), taking_turn(self._database) as turn:
            self._serve(*self._relearner.learn_late(turn, may_rest=False))
            head = self._revisions.head()
            last = self._books.last_learnt_before(moment, head.cursor)
            self._relearner.settle(turn, last)
            return self._books.prune(last, head.replaced)

    def close(self) -> None:
        """Let go of the connections. Nothing is lost without it."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("a Service cannot be pickled, since its address may hold a password. Open it in each worker")

    def __repr__(self) -> str:
        return f"<Service on {self.name}>"

    def _serve(self, count: int, learnt: Version | None) -> int:
        if learnt:
            self._follower.take(learnt)
        return count

    def _key_of(self, decision_id: object) -> str:
        return records.key_of(decision_id, self._database.backend.encoding)

    def _refuse_in_edit(self) -> None:
        if getattr(self._own_edit, "is_open", False):
            raise RuntimeError("this call would wait for the edit that is open, so make it after its `with` block")


def _make(serving: Version, context: Any, allowed: Any) -> dict[str, Any]:
    """A decision's columns. It is made for the context as that will be read back, so learning it cannot fail."""
    plain = records.plain_context(serving.bandit.encoding, context)
    text = records.context_text(plain)
    drawn = draw(serving.bandit, plain, allowed, serving.head.settings.holdout)
    return {
        "revision": serving.head.revision,
        "context": text,
        "allowed": None if drawn.allowed is None else json.dumps(drawn.allowed),
        "arm": json.dumps(drawn.arm),
        "probability": drawn.probability,
        "floor": drawn.floor,
    }
