"""A `Bandit` behind a database, for any number of workers."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records
from bandit_agents.service.store.books import ANY_REVISION, BATCH, Books, Settings
from bandit_agents.service.store.database import Database
from bandit_agents.service.store.holdout import draw
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.warning import warn_outside, warning_afterwards
from bandit_tables import DataWarning

if TYPE_CHECKING:
    from bandit_agents.logs.hold.log import Log

LONGEST_SECONDS = 100 * 365 * 86400
# The words are always the same, so that Python shows each once, and not for every request.
REFUSALS = {
    "late_rewards": "a reward came after its decision's wait had ended, and is not learnt. status() counts these",
    "unknown_rewards": "a reward has an id that no stored decision has, and is not learnt. status() counts these",
}
ONLY_A_COPY = (
    "service.bandit is a copy, so the service will not see this change. Make it in `with service.edit() as bandit`"
)


class Served(NamedTuple):
    """A decision that is in the store."""

    id: Any  # Its reward is reported under this.
    arm: Any
    probability: float


class Serving(NamedTuple):
    """What a worker decides by, until the store has a later revision."""

    revision: int
    settings: Settings
    bandit: Bandit


class Service:
    """Decisions, late rewards and learning, with the books kept in a database. Threads and processes may share one.

    Args:
        store: a file for SQLite, or a `postgresql://` URL.
        bandit: the one to start from, if the store is new. Otherwise the store's own goes on.
        wait: how long a decision waits for its reward, in seconds or as a `timedelta`. By default, ten minutes.
        default_reward: what is learnt if none comes. By default such a decision is left out.
        holdout: the share of decisions that are uniform over the offer. By default, 0.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with Service(f"{folder}/decisions.db", Bandit(["email", "sms"]), wait=0) as service:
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
        default_reward: float | None = None,
        holdout: float | None = None,
    ) -> None:
        if not isinstance(bandit, Bandit | None):
            raise ValueError(f"bandit must be a Bandit, got {checks.brief(bandit)}")
        given: dict[str, Any] = {"wait": wait, "default_reward": default_reward, "holdout": holdout}
        given = _checked({name: value for name, value in given.items() if value is not None}, bandit)
        self._books = Books(Database(store, may_create=bandit is not None))
        self._own_edit = threading.local()
        if not self._books.exist():
            if bandit is None:
                raise ValueError(f"{self._name} holds no service. To create one, pass a Bandit")
            self._books.create(Settings()._replace(**given), records.packed(bandit), bandit.arms)
        self._serving = self._load()
        self._check_agrees(given, bandit)

    @property
    def bandit(self) -> Bandit:
        """A copy of the newest state, to look at. To change it, call `edit`."""
        bandit = self._load().bandit
        bandit.warning_on_change = ONLY_A_COPY
        return bandit

    @property
    def settings(self) -> dict[str, Any]:
        """`wait` in seconds, `default_reward` and `holdout`."""
        return self._newest().settings._asdict()

    def decide(self, context: Any = None, allowed: Any = None, id: Any = None) -> Served:
        """An `id`, an `arm` and its `probability`, which are stored first. A repeated id gets the same decision."""
        self._refuse_in_edit()
        decision_id = records.new_id() if id is None else id
        key = records.key_of(decision_id)
        allowed = list(allowed) if isinstance(allowed, Iterator) else allowed  # It may be read twice.
        serving = self._serving
        newest = serving.revision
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
            tried, serving = serving, self._newest()
            if serving.revision == tried.revision:
                raise refusal or OSError(f"{self._name} refused a decision. Have its tables been altered?")
            newest = ANY_REVISION  # Or a busy learner could keep this worker reloading for ever.

    def reward(self, id: Any, value: Any) -> bool:
        """Store a reward, in place of any earlier one. If it is late or its id is unknown, warn and return False."""
        self._refuse_in_edit()
        key = records.key_of(id)
        value = _checked_reward("reward", value, self._serving.bandit)
        if self._books.set_reward(key, value):
            return True
        decision = self._books.find(key)
        if decision and decision.reward == value:  # This is a repeat of one that came in time.
            return True
        fault = "late_rewards" if decision else "unknown_rewards"
        self._books.count(fault)
        warn_outside(REFUSALS[fault], DataWarning)
        return False

    def learn(self) -> int:
        """Learn each decision whose wait has ended, once and in order. Return how many this call learnt."""
        self._refuse_in_edit()
        started = self._books.now()
        learnt = 0
        while self._books.close_due(started):
            with warning_afterwards():
                learnt += self._learn_batch()
        return learnt

    def log(self) -> "Log":
        """The decisions that have been learnt, for `audit`, `compare` and the like."""
        from bandit_agents.service.store.history import log_of  # A worker starts without all that a log needs.

        return log_of(self._books)

    @contextmanager
    def edit(self) -> Iterator[Bandit]:
        """Change the bandit for all workers, or after an error for none. Others wait meanwhile, so be quick."""
        self._refuse_in_edit()
        failure = None
        with self._books.editing() as edit:
            bandit = records.unpacked(edit.state.bandit, self._name)
            before = bandit.arms
            self._own_edit.is_open = True
            try:
                yield bandit
            except Exception as error:  # It is raised outside, or one from the user's own database would seem ours.
                failure = error
            else:
                edit.save_bandit(records.packed(bandit), before, bandit.arms)
            finally:
                self._own_edit.is_open = False
                bandit.warning_on_change = ONLY_A_COPY
        if failure:
            raise failure

    def configure(self, **settings: Any) -> None:
        """Change `wait`, `default_reward` or `holdout` for all workers. A decision keeps the wait that it had."""
        self._refuse_in_edit()
        changes = _checked(settings, self._serving.bandit)
        with self._books.editing() as edit:
            edit.save_settings(edit.state.settings._replace(**changes))

    def status(self) -> dict[str, int]:
        """Counts of the decisions in each state, and of the rewards that were late or unknown."""
        return self._books.status()

    def prune(self, older_than: float | timedelta) -> int:
        """Delete the learnt decisions that are older than this, and return how many. The model does not change."""
        self._refuse_in_edit()
        before = self._books.now() - _seconds("older_than", older_than)
        return sum(iter(lambda: self._books.prune(before), 0))

    def close(self) -> None:
        """Let go of the connections. Nothing is lost without it."""
        self._books.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("a Service cannot be pickled, since its address may hold a password. Open it in each worker")

    def __repr__(self) -> str:
        return f"<Service on {self._name}>"

    @property
    def _name(self) -> str:
        return self._books.database.name

    def _load(self) -> Serving:
        state = self._books.state()
        return Serving(state.revision, state.settings, records.unpacked(state.bandit, self._name))

    def _newest(self) -> Serving:
        serving = self._serving
        if self._books.revision() != serving.revision:
            serving = self._serving = self._load()
        return serving

    def _learn_batch(self) -> int:
        """No lock is held while it learns. If another worker commits first, this one's work is dropped."""
        state = self._books.state()
        cursor = min(state.closed, state.cursor + BATCH)
        if cursor == state.cursor:
            return 0
        rows = [row for row in self._books.between(state.cursor, cursor) if row.outcome is not None]
        bandit = records.unpacked(state.bandit, self._name)
        for row in rows:
            bandit.learn(json.loads(row.context), json.loads(row.arm), row.outcome, json.loads(row.allowed or "null"))
        return len(rows) if self._books.save_learnt(state, records.packed(bandit), cursor) else 0

    def _check_agrees(self, given: dict[str, Any], bandit: Bandit | None) -> None:
        """Nothing that was passed may be ignored in silence."""
        own = self._serving.bandit
        for name, value in given.items():
            stored = getattr(self._serving.settings, name)
            if value != stored:
                raise ValueError(
                    f"{self._name} has {name}={stored}, and not {value}. To change that for all workers, call "
                    f"Service(store).configure({name}={value})"
                )
        if bandit is None:
            return
        has_other_arms = None in map(own.core.arms.find, bandit.arms)
        has_other_policy = type(own.core.player.policy) is not type(bandit.core.player.policy)
        if has_other_arms or has_other_policy or not set(bandit.features) <= set(own.features):
            warn_outside(
                f"{self._name} goes on with its own bandit, whose arms, columns or agent differ from this one's. "
                "To change its arms, call edit. To start afresh, use a new store",
                DataWarning,
            )

    def _refuse_in_edit(self) -> None:
        if getattr(self._own_edit, "is_open", False):
            raise RuntimeError("an edit holds the store's lock, so make this call after its `with` block")


def _make(serving: Serving, context: Any, allowed: Any) -> dict[str, Any]:
    """A decision's columns. It is made for the context as that will be read back, so learning it cannot fail."""
    plain = records.plain_context(serving.bandit.core.contexts, context)
    text = records.context_text(plain)
    drawn = draw(serving.bandit, plain, allowed, serving.settings.holdout)
    return {
        "revision": serving.revision,
        "context": text,
        "allowed": None if drawn.allowed is None else json.dumps(drawn.allowed),
        "arm": json.dumps(drawn.arm),
        "probability": drawn.probability,
        "floor": drawn.floor,
    }


def _checked(settings: dict[str, Any], bandit: Bandit | None) -> dict[str, Any]:
    checks.known_keys("setting", settings, Settings._fields)
    checked = dict(settings)
    if "wait" in settings:
        checked["wait"] = _seconds("wait", settings["wait"])
    if "holdout" in settings:
        checked["holdout"] = checks.number("holdout", settings["holdout"], high=1)
    if settings.get("default_reward") is not None:
        checked["default_reward"] = _checked_reward("default_reward", settings["default_reward"], bandit)
    return checked


def _checked_reward(name: str, value: Any, bandit: Bandit | None) -> float:
    reward = checks.finite(name, value, ())
    if bandit is not None:
        bandit.core.player.check(reward.reshape(1))
    return float(reward)


def _seconds(name: str, span: Any) -> float:
    seconds = span.total_seconds() if isinstance(span, timedelta) else span
    return checks.number(f"{name}, in seconds,", seconds, high=LONGEST_SECONDS)
