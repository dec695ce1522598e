"""What every one of the formats holds, and the tables that it becomes."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_common.checks import MAX_MAGNITUDE, MIN_PROBABILITY, blaming, brief
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.columns.spellings import whole_characters
from bandit_tables.table import Decisions, Table

MOST_COLUMNS = 500  # Of a context, and of an action. Vowpal Wabbit's features may be sparse, and ours are dense.
NOT_A_LOG = (
    "it needs you to name the columns of its action and its reward, with --action and --reward, or action= and "
    "reward=, since it is no Vowpal Wabbit log"
)
NUMBER_TEXT = re.compile(r"[-+.\deE]+", re.ASCII)
# By namespace and name: a number, or the level of a category.
Features = dict[tuple[str, str], float | str]


class Event(NamedTuple):
    line: int
    context: Features
    actions: list[Features] | None  # None in `--cb` text, where an action is only a number.
    chosen: int  # Counted from 0.
    cost: float
    probability: float
    offered: tuple[int, ...] = ()  # The actions that could have been played, if the event says so.
    tags: tuple[str, ...] = ()  # Of the actions.
    weight: float = 1.0  # How many decisions it stands for, where events were dropped at random.
    proposal: int | None = None  # In `--eval` text, the action of the policy that is to be valued.


@dataclass
class Reading:
    kind: str
    events: list[Event] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # By the reason.
    notes: list[str] = field(default_factory=list)


def add_feature(features: Features, key: tuple[str, str], value: float | str) -> None:
    """As in Vowpal Wabbit, a number that comes twice adds up. A second level of a category is a flag of its own."""
    if isinstance(value, str) and isinstance(features.get(key), str | float):
        key = (key[0], f"{key[1]}={value}")
        value = 1.0
    known = features.get(key)
    if isinstance(known, str) and not isinstance(value, str):
        add_feature(features, (key[0], f"{key[1]}={features.pop(key)}"), 1.0)
    features[key] = known + value if isinstance(known, float) and not isinstance(value, str) else value


def in_line(number: int) -> AbstractContextManager[None]:
    """Give a complaint that starts with its verb a subject."""
    return blaming(str(number), "line {} ")


def other_format(name: str) -> str:
    return f"is of Vowpal Wabbit's format for {name}, which we do not read"


def checked_number(value: object, what: str) -> float:
    number = math.nan
    with suppress(ValueError, OverflowError):
        if type(value) is float or type(value) is int or (isinstance(value, str) and NUMBER_TEXT.fullmatch(value)):
            number = float(value)
    if not abs(number) <= MAX_MAGNITUDE:
        raise ValueError(f"has {brief(value)} for {what}, which is not a usable number")
    return number


def checked_outcome(cost: object, probability: object) -> tuple[float, float]:
    probability = checked_number(probability, "the probability")
    if not MIN_PROBABILITY <= probability <= 1 + 1e-6:  # They are often written from single precision.
        raise ValueError(f"has the probability {probability:g}, which must be above 0 and at most 1")
    return checked_number(cost, "the cost"), min(probability, 1.0)


def tabulate(reading: Reading) -> Table:
    skipped = [f"Skipped {count:,} {reason}." for reason, count in reading.skipped.items()]
    events = reading.events
    if not events:
        raise ValueError(f"it has no event with an action, a cost and a probability. {' '.join(skipped)}".strip())
    notes = [f"Read as Vowpal Wabbit's {reading.kind}. The reward is minus the cost.", *skipped, *reading.notes]
    lines = pd.Index([event.line for event in events], name="line")
    contexts = _table([event.context for event in events], lines, "context")
    actions, costs, chances = np.array([(event.chosen, event.cost, event.probability) for event in events]).T
    decisions = Decisions(actions.astype(np.int64), 0.0 - costs, chances)
    weights = np.array([event.weight for event in events])
    if np.ptp(weights):
        decisions.weights = weights
    if events[0].proposal is not None:
        decisions.proposals = np.array([event.proposal for event in events], np.int64)
    if events[0].actions is None:
        _number_arms(events, decisions)
    else:
        _gather_items(events, decisions)
    contexts.notes[:0] = notes
    contexts.decisions = decisions
    return contexts


def _number_arms(events: list[Event], decisions: Decisions) -> None:
    count = 1 + max(max(event.chosen, event.proposal or 0, *event.offered) for event in events)
    decisions.names = list(range(1, count + 1))
    if any(event.offered for event in events):
        decisions.masks = _masks(events, count)


def _gather_items(events: list[Event], decisions: Decisions) -> None:
    """Actions with the same features are one item. If that makes them all one, an arm is its place in the list."""
    places: dict[Any, int] = {}
    items = list[Features]()
    lines = list[int]()
    slots = list[int]()
    for event in events:
        for action in event.actions or ():
            place = places.setdefault(tuple(action.items()), len(items))
            if place == len(items):
                items.append(action)
                lines.append(event.line)
            slots.append(place)
    counts = np.array([len(event.actions or ()) for event in events])
    table = _table(items, pd.Index(lines, name="line"), "action")
    has_features = bool((table.frame.nunique(dropna=False) > 1).any())
    if has_features:
        decisions.items = table
        decisions.slots = np.array(slots)
        decisions.counts = counts
    else:
        decisions.names = list(range(counts.max()))
    if any(event.offered for event in events) or (np.ptp(counts) and not has_features):
        decisions.masks = _masks(events, counts.max())
    tags = events[0].tags
    if all(tags) and 0 < len(tags) == len(set(tags)) and all(event.tags == tags for event in events):
        decisions.names = list(tags)


def _masks(events: list[Event], arms: int) -> np.ndarray:
    """An event that says nothing of its offer offered all the actions that it has."""
    check_room(len(events) * arms / 8, "its offers", "Use a sample of the events")
    masks = np.zeros((len(events), arms), bool)
    for mask, event in zip(masks, events, strict=True):
        mask[list(event.offered) or slice(None if event.actions is None else len(event.actions))] = True
    return masks


def _table(rows: list[Features], index: pd.Index, kind: str) -> Table:
    """An absent number is 0, and an absent level is missing."""
    counts = Counter(key for row in rows for key in row)
    kept = {key for key, _ in counts.most_common(MOST_COLUMNS)}
    limits.check_shape(len(rows), len(kept))
    check_room(2 * len(rows) * len(kept), "its features", "Use a sample of the events")
    cells: dict[tuple[str, str], list[Any]] = {key: [None] * len(rows) for key in counts if key in kept}
    for at, row in enumerate(rows):
        for key in row.keys() & kept:
            cells[key][at] = row[key]
    frame = pd.DataFrame(dict(enumerate(map(_column, cells.values()))), pd.RangeIndex(len(rows)))
    notes = []
    if len(kept) < len(counts):
        notes.append(f"Kept the {len(kept)} most frequent of {len(counts):,} {kind} features.")
    return Table(frame.set_axis(_names(cells), axis="columns").set_axis(index), notes, may_have_identifiers=False)


def _column(cells: list[float | str | None]) -> pd.Categorical | np.ndarray:
    if any(isinstance(cell, str) for cell in cells):
        return pd.Categorical([cell if cell is None else whole_characters(str(cell)) for cell in cells])
    return np.nan_to_num(np.array(cells, float))


def _names(keys: Iterable[tuple[str, str]]) -> list[str]:
    """A name gets its namespace only if it needs that."""
    uses = Counter(name for _, name in keys)
    names = dict[str, None]()
    for space, name in keys:
        full = whole_characters(f"{space}.{name}" if space and (uses[name] > 1 or name.startswith("[")) else name)
        while full in names:
            full += "'"
        names[full] = None
    return list(names)
