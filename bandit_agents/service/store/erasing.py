"""Take some decisions out of a store, and their cells out of its two models."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_agents.service.bandit import Bandit
from bandit_agents.service.store import records
from bandit_agents.service.store.books import Books, Erased
from bandit_agents.service.store.revisions import NO_ARM_CHANGES, Revisions, Settled
from bandit_agents.service.store.turn_queue import Turn
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.late import Level, unseen_in_one


def erase(books: Books, revisions: Revisions, turn: Turn, keys: list[str]) -> Erased:
    """The models go first. If the call then fails, the decisions are still there to be named again."""
    contexts = list(map(json.loads, books.contexts_of(keys)))
    if any(contexts):
        head, serving = revisions.newest()
        serving = _without(serving, contexts, books, set(keys))
        settled = _without(revisions.settled_model(), contexts, books, set(keys))
        if not revisions.save(turn, head, serving, NO_ARM_CHANGES, settled=Settled(head.settled, settled)):
            raise turn.lost()
    return books.erase(keys, turn)


def _without(model: bytes, contexts: list[dict[str, Any]], books: Books, keys: set[str]) -> bytes:
    """The model with no row of these contexts, and no name of a level that only their decisions have."""
    bandit: Bandit = records.unpacked(model, books.database.name)
    encoding = bandit.encoding
    rows = list(map(encoding.readable, contexts))
    levels = {level for row in rows for level in unseen_in_one(encoding.encoder, row)}
    theirs_alone = {level for level in levels if not _is_anothers(level, encoding, books, keys)}
    vectors = np.concatenate([encoding.one(row, is_watched=False) for row in rows])
    bandit.player.belief.erase(vectors[:, : -1 - len(encoding.late.levels)])  # Late flags change hands.
    bandit.encoding = replace(encoding, late=encoding.late.without(theirs_alone))
    return records.packed(bandit)


def _is_anothers(level: Level, encoding: Contexts, books: Books, keys: set[str]) -> bool:
    if level not in encoding.late.places:  # The model has no name to keep, so the store need not be searched.
        return False
    if level.column in encoding.encoder.with_bands:  # A band is nobody's cell.
        return True
    others = (row for row in books.mentioning(json.dumps(level.name)[1:-1]) if row.id not in keys)
    return any(level in unseen_in_one(encoding.encoder, encoding.readable(json.loads(row.context))) for row in others)
