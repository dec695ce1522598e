"""Put another bandit in the place of a store's."""

from typing import NamedTuple

import numpy as np

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.former import Snapshot, former_cells
from bandit_agents.service.store import records, schema
from bandit_agents.service.store.books import BATCH, Books
from bandit_agents.service.store.following import Version, load_newest
from bandit_agents.service.store.learning import teach
from bandit_agents.service.store.revisions import Edit, Head, Revisions
from bandit_agents.service.store.turns import taking_turn
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

MOST_PASSES = 5  # Of relearning what the old model has learnt meanwhile, before other learners must wait.


class Replaced(NamedTuple):
    """What `Service.replace` made of the past decisions. Without `relearn`, all three are 0."""

    relearnt: int = 0
    without_arm: int = 0  # Those that it could not learn, since the new bandit lacks their arm.
    pruned: int = 0  # Those that it could not learn, since they were no longer in the store.


def edit_between(before: Snapshot, after: Bandit) -> Edit:
    old_arms, new_arms = set(before.arms), set(after.arms)
    added = [arm for arm in after.arms if arm not in old_arms]
    removed = [arm for arm in before.arms if arm not in new_arms]
    return Edit(added, removed, former_cells(before, Snapshot.of(after.core)))


class Replacement:
    """Nothing in the store changes before its last step, which is one transaction."""

    def __init__(self, books: Books, revisions: Revisions, bandit: Bandit) -> None:
        self.books = books
        self.revisions = revisions
        self.bandit = records.unpacked(records.packed(bandit), books.database.name)  # The caller's stays as it is.
        self.place = 0  # How far it has relearnt.
        self.rows = self.relearnt = self.without_arm = 0

    def carry_out(self, relearn: bool) -> tuple[Replaced, Version]:
        start = self.revisions.head()
        erased = self.books.counted()[schema.ERASED]
        self._check_rewards(start)
        for _ in range(MOST_PASSES if relearn else 0):
            if self.revisions.head().cursor - self.place > BATCH:
                self._relearn(load_newest(self.revisions))

        with taking_turn(self.books.database) as turn:
            old = load_newest(self.revisions)
            if relearn:
                self._relearn(old)
            counted = self.books.counted()
            edit = edit_between(Snapshot.of(old.bandit.core), self.bandit)
            saved = self.revisions.save(turn, old.head, records.packed(self.bandit), edit)
            if not saved:
                raise turn.lost()

        outcome = Replaced(self.relearnt, self.without_arm, min(counted["pruned"], self.place - self.rows))
        if relearn:
            _warn_of_gaps(outcome, counted[schema.ERASED] - erased, was_edited=old.head.edited != start.edited)
        return outcome, Version(saved, self.bandit)

    def _check_rewards(self, head: Head) -> None:
        """The new agent must take the rewards that are still to be learnt."""
        rewards = [*self.books.extreme_rewards_to_come(), head.settings.default_reward]
        with checks.blaming("the default_reward, or a reward that waits", "the new bandit cannot learn {}: "):
            self.bandit.core.player.check(np.array([reward for reward in rewards if reward is not None], float))

    def _relearn(self, old: Version) -> None:
        """Go on as far as the `old` model has learnt."""
        former = former_cells(Snapshot.of(old.bandit.core), Snapshot.of(self.bandit.core))
        with checks.blaming("a stored decision", "the new bandit cannot learn {}: "):
            for rows in self.books.batches(self.place, old.head.cursor):
                taught = [teach(self.bandit, row, former) for row in rows if row.outcome is not None]
                self.rows += len(rows)
                self.relearnt += sum(taught)
                self.without_arm += len(taught) - sum(taught)
        self.place = old.head.cursor


def _warn_of_gaps(outcome: Replaced, erased_meanwhile: int, was_edited: bool) -> None:
    if outcome.pruned:
        warn_outside(f"the new bandit could not learn {outcome.pruned:,} decisions that had been pruned", DataWarning)
    if erased_meanwhile:
        warn_outside(
            f"{erased_meanwhile:,} decisions were erased while the new bandit learnt, so it may hold them. To be rid "
            "of them, relearn once more",
            DataWarning,
        )
    if was_edited:
        warn_outside(
            "the store was edited while the new bandit learnt. Its arms and items are now the new bandit's, whatever "
            "that edit did to them",
            DataWarning,
        )
