"""`--cb` has an event a line. `--cb_adf` has a line for what is shared and one an action, and then a blank line."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from bandit_common.checks import brief
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.reading.vowpal.events import (
    NOT_A_LOG,
    Event,
    Features,
    Reading,
    add_feature,
    checked_number,
    checked_outcome,
    in_line,
    other_format,
)
from bandit_tables.table import lines

OTHER_FORMATS = {"slates": "slates", "ccb": "conditional contextual bandits (CCB)", "ca": "continuous actions"}
LABEL = re.compile(r"[^:]*:[^:]*:[^:]*")
NUMERAL = re.compile(r"(?i)[-+]?(\d|\.\d|nan$|inf$|infinity$)", re.ASCII)
Parser = Callable[[str], Features]


class Line(NamedTuple):
    number: int
    labels: list[str]
    tag: str
    features: str

    @property
    def is_shared(self) -> bool:
        return self.labels == ["shared"]

    @property
    def is_labelled(self) -> bool:
        return any(":" in label for label in self.labels)


def read_text(text: str) -> Reading:
    check_room(len(text), "its events", "Use a sample of them")
    groups = list(_groups(text))
    every = [line for group in groups for line in group]
    has_shared, labelled = any(line.is_shared for line in every), sum(line.is_labelled for line in every)
    if not (has_shared or labelled):
        raise ValueError(f"{NOT_A_LOG}. No line has a label of the form action:cost:probability")
    has_one_each = all(sum(line.is_labelled for line in group) <= 1 for group in groups)
    # If it could be either, a missing blank line is an error in --cb_adf, but would pass as --cb.
    is_adf = has_shared or (labelled < len(every) and (has_one_each or 2 * labelled <= len(every)))
    reading = Reading("--cb_adf text" if is_adf else "--cb text")
    features = lru_cache(maxsize=4096)(_features)  # The same actions come again and again.
    for event in (_adf_event(group, features) for group in groups) if is_adf else map(_cb_event, every):
        if event is None:
            reading.skipped["events with no label"] += 1
        else:
            reading.events.append(event)
    return reading


def _groups(text: str) -> Iterator[list[Line]]:
    group: list[Line] = []
    is_first = True
    for number, line in enumerate(lines(text), start=1):
        if line.strip():
            group.append(_line(number, line.strip(), is_first))
            is_first = False
        elif group:
            yield group
            group = []
    if group:
        yield group


def _line(number: int, text: str, is_first: bool) -> Line:
    head, bar, features = text.partition("|")
    words = head.split()
    if words and words[0] in OTHER_FORMATS and len(words) > 1:
        raise ValueError(f"line {number} {other_format(OTHER_FORMATS[words[0]])}")
    if not (bar or words == ["shared"] or LABEL.fullmatch(words[0])):
        raise ValueError(NOT_A_LOG if is_first else f"line {number} has no | before its features: {brief(text)}")
    touches_bar = bool(bar and words and not head[-1].isspace())
    tag = words.pop() if touches_bar or (words and words[-1].startswith("'")) else ""
    if tag == "shared" or (LABEL.fullmatch(tag) and not words and NUMERAL.match(tag)):
        raise ValueError(f"in line {number}, Vowpal Wabbit takes {brief(tag)} for a tag. Put a space before the |")
    return Line(number, words, tag.removeprefix("'"), features)


def _label(line: Line) -> tuple[str, float, float]:
    labels = [label for label in line.labels if ":" in label]
    if len(labels) > 1 or not LABEL.fullmatch(labels[0]):
        found = brief(" ".join(line.labels))
        raise ValueError(f"line {line.number} must have one label of the form action:cost:probability, got {found}")
    action, cost, probability = labels[0].split(":")
    with in_line(line.number):
        return action, *checked_outcome(cost, probability)


def _cb_event(line: Line) -> Event | None:
    """Actions that are listed with no cost were on offer too."""
    if not line.is_labelled:
        return None
    chosen, *outcome = _label(line)
    places = []
    for action in (chosen, *(label for label in line.labels if ":" not in label)):
        if not re.fullmatch(r"[0-9]{1,9}", action) or not 1 <= int(action) <= limits.MAX_CLASSES:
            wanted = f"a number from 1 to {limits.MAX_CLASSES:,}"
            raise ValueError(f"line {line.number} has the action {brief(action)}, which in --cb text must be {wanted}")
        places.append(int(action) - 1)
    context = _read(_features, line)
    return Event(line.number, context, None, places[0], outcome[0], outcome[1], tuple(places) if places[1:] else ())


def _adf_event(group: list[Line], features: Parser) -> Event | None:
    actions = group[group[0].is_shared :]
    chosen = [place for place, line in enumerate(actions) if line.is_labelled]
    for place, line in enumerate(actions):
        if line.is_shared or place in chosen[1:2]:
            second = "shared line" if line.is_shared else "label"
            raise ValueError(f"line {line.number} is a second {second} in its event. Is a blank line missing?")
        if line.labels and not (line.is_labelled or all(map(str.isdecimal, line.labels))):
            raise ValueError(f"line {line.number} starts with {brief(line.labels[0])}, which is no label")
    if not chosen:
        return None
    context, (_, *outcome) = _read(features, group[0]) if group[0].is_shared else {}, _label(actions[chosen[0]])
    offered, tags = [_read(features, line) for line in actions], tuple(line.tag for line in actions)
    return Event(group[0].number, context, offered, chosen[0], outcome[0], outcome[1], tags=tags)


def _read(parse: Parser, line: Line) -> Features:
    with in_line(line.number):
        return parse(line.features)


def _features(text: str) -> Features:
    features: Features = {}
    for part in text.split("|"):
        words = part.split()
        space, _, scale = (words.pop(0) if part[:1].strip() else "").partition(":")
        factor = checked_number(scale, f"the weight of the namespace {brief(space)}") if scale else 1.0
        for place, word in enumerate(words):
            name, colon, value = word.partition(":")
            if NUMERAL.match(value) and re.fullmatch(r"(?i)[-+.\de]+|[-+]?(nan|inf(inity)?)", value):
                add_feature(features, (space, name or f"[{place}]"), factor * checked_number(value, brief(name)))
            elif value or (not colon and "=" in name.strip("=")):
                key, level = (name, value) if value else name.split("=", 1)
                add_feature(features, (space, key), level)
            else:
                add_feature(features, (space, name), factor)
    return features
