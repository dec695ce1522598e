"""The features of a log's arms, from its own file or from a table of items."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.keyed import read_items
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Decisions, Table, within


def listed_items(items: Table) -> tuple[np.ndarray, list[str]]:
    """The encoded features of the actions that the file lists, and notes on them."""
    only_column = (*items.names,) if len(items.names) == 1 else None  # It may be an id, and must not be dropped as one.
    with within("its actions"):
        rows = Contexts.of_table(items, ReadingOptions(features=only_column), taken=[])
    return rows[:], [rows.encoding.summary_of("Item")]


def given_items(
    decisions: Decisions, data: Any, key: object, options: ReadingOptions, read: Iterable[str]
) -> tuple[np.ndarray, list[str]]:
    """The encoded features of each arm, and notes. If the probabilities say that all were on offer, all are arms.

    `read` has the columns of the log that are features.
    """
    arms = decisions.names or []
    probabilities = decisions.probabilities
    items = read_items(data, arms, options, read, key)
    places = items.places(arms, "arm")
    unseen = np.setdiff1d(np.arange(len(items.rows)), places)
    is_uniform = probabilities is not None and np.allclose(probabilities * len(items.rows), 1, rtol=0, atol=0.01)
    notes = []
    if len(unseen) and is_uniform and decisions.masks is None:
        are_numbers = all(isinstance(arm, int) for arm in arms)
        ids = [items.ids.names[place] for place in unseen]
        decisions.names = arms + [int(one) if are_numbers and str(one).isdecimal() else one for one in ids]
        places = np.append(places, unseen)
    elif len(unseen):
        notes.append(f"The {len(unseen):,} other items in arm_features are taken never to have been on offer.")
    return items.rows[places], [*notes, items.encoding.summary_of("Item")]
