"""Put another bandit in the place of a store's: an edited one, or a new one."""

import json
from typing import NamedTuple

import numpy as np

from bandit_agents.service.bandit import Bandit, Call
from bandit_agents.service.item_history import Snapshot, former_cells
from bandit_agents.service.store import records, schema
from bandit_agents.service.store.books import BATCH, Books
from bandit_agents.service.store.following import Version, load_newest
from bandit_agents.service.store.learning import teach
from bandit_agents.service.store.origins import origin_of
from bandit_agents.service.store.revisions import Edit, Head, Revisions, Settled
from bandit_agents.service.store.turn_queue import Turn, taking_turn
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

MOST_PASSES = 5  # Of relearning what the old model has learnt meanwhile, before other learners must wait.
MOST_CALLS = 1000  # Of edits that are kept to be made again.


class Replaced(NamedTuple):
    """What `Service.replace` made of the past decisions. Without `relearn`, all three are 0."""

    relearnt: int = 0
    without_arm: int = 0  # Those that it could not learn, since the new bandit lacks their arm.
    pruned: int = 0  # Those that it could not learn, since they were no longer in the store.


class Editing:
    """A copy of a store's bandit, for its user to change."""

    def __init__(self, revisions: Revisions) -> None:
        self.revisions = revisions
        self.head, self.bandit = load_newest(revisions)
        self.before = Snapshot.of(self.bandit).copy()
        self.agent, self.rounds = self.bandit.agent, self.bandit.agent.rounds
        self.calls: list[Call] = []
        self.bandit.calls = self.calls

    def save(self, turn: Turn) -> None:
        """An edit that cannot be made again, such as one that teaches, settles all that has been learnt."""
        bandit, head = self.bandit, self.head
        content = records.packed(bandit)
        has_only_calls = bandit.agent is self.agent and bandit.agent.rounds == self.rounds
        if has_only_calls and len(self.calls) + len(self.revisions.edits_before(head.cursor + 1)) <= MOST_CALLS:
            calls, settled = list(map(self._as_json, self.calls)), None
        else:
            calls, settled = None, Settled(head.cursor, content)
        edit = _edit_between(self.before, bandit)._replace(calls=calls)
        if not self.revisions.save(turn, head, content, edit, settled):
            raise turn.lost()

    def _as_json(self, call: Call) -> str:
        catalogue = self.bandit.kind.catalogue
        if not catalogue or call.name == "remove_arm":
            return json.dumps([call.name, call.arm])
        plain = records.plain_context(catalogue.encoding, catalogue.filled(call.cells))
        cells = {name: cell for name, cell in plain.items() if name in call.cells or call.name == "add_arm"}
        return json.dumps([call.name, call.arm, cells])


def _edit_between(before: Snapshot, after: Bandit) -> Edit:
    old_arms, new_arms = set(before.arms), set(after.arms)
    added = [arm for arm in after.arms if arm not in old_arms]
    removed = [arm for arm in before.arms if arm not in new_arms]
    return Edit(added, removed, former_cells(before, Snapshot.of(after)))


class Replacement:
    """Nothing in the store changes before its last step, which is one transaction."""

    def __init__(self, books: Books, revisions: Revisions, bandit: Bandit) -> None:
        self.books = books
        self.revisions = revisions
        self.bandit = records.unpacked(records.packed(bandit), books.database.name)  # The caller's stays as it is.
        self.place = 0  # How far it has relearnt.
        self.rows = self.relearnt = self.without_arm = 0

    def carry_out(self, relearn: bool) -> tuple[Replaced, Version]:
        start, origin = self.revisions.head(), origin_of(self.bandit)
        erased = self.books.counted()[schema.ERASED]
        self._check_rewards(start)
        for _ in range(MOST_PASSES if relearn else 0):
            if self.revisions.head().settled - self.place > BATCH:
                old = load_newest(self.revisions)
                self._relearn(old, old.head.settled)

        with taking_turn(self.books.database) as turn:
            old = load_newest(self.revisions)
            counted = self.books.counted()
            if self.rows and counted[schema.ERASED] != erased:
                raise RuntimeError("decisions were erased that the new bandit may have relearnt. Call replace again")
            if relearn:
                self._relearn(old, old.head.settled)
                settled = Settled(self.place, records.packed(self.bandit))
                self._relearn(old, old.head.cursor)
            else:
                settled = Settled(old.head.cursor, records.packed(self.bandit))
            edit = _edit_between(Snapshot.of(old.bandit), self.bandit)._replace(calls=None, origin=origin)
            replaced = 0 if relearn else old.head.cursor
            saved = self.revisions.save(turn, old.head, records.packed(self.bandit), edit, settled, replaced=replaced)
            if not saved:
                raise turn.lost()

        outcome = Replaced(self.relearnt, self.without_arm, min(counted["pruned"], self.place - self.rows))
        if relearn:
            _warn_of_gaps(outcome, was_edited=old.head.edited != start.edited)
        return outcome, Version(saved, self.bandit)

    def _check_rewards(self, head: Head) -> None:
        """The new agent must take the rewards that are still to be learnt."""
        rewards = [*self.books.extreme_rewards_to_come(), head.settings.default_reward]
        with checks.blaming("the default_reward, or a reward that waits", "the new bandit cannot learn {}: "):
            self.bandit.player.check(np.array([reward for reward in rewards if reward is not None], float))

    def _relearn(self, old: Version, last: int) -> None:
        """Go on to this place. Late rewards are left to the next `learn`, since they may come meanwhile."""
        former = former_cells(Snapshot.of(old.bandit), Snapshot.of(self.bandit))
        with checks.blaming("a stored decision", "the new bandit cannot learn {}: "):
            for rows in self.books.batches(self.place, last):
                taught = [teach(self.bandit, row, row.outcome, former) for row in rows if row.outcome is not None]
                self.rows += len(rows)
                self.relearnt += sum(taught)
                self.without_arm += len(taught) - sum(taught)
        self.place = last


def _warn_of_gaps(outcome: Replaced, was_edited: bool) -> None:
    if outcome.pruned:
        warn_outside(f"the new bandit could not learn {outcome.pruned:,} decisions that had been pruned", DataWarning)
    if was_edited:
        warn_outside(
            "the store was edited while the new bandit learnt. Its arms and items are now the new bandit's, whatever "
            "that edit did to them",
            DataWarning,
        )
