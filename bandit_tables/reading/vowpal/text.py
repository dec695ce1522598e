"""Vowpal Wabbit's text.

`--cb` has an event a line. With `--eval`, each line starts with the action of another policy, which is to be valued.
`--cb_adf` has a line for what is shared and one for each action, and then a blank line.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import groupby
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
from bandit_tables.table import count_rows, numbered_lines

TEXT_FORMATS = {"cb": "--cb text", "eval": "--cb --eval text", "cb_adf": "--cb_adf text"}
OTHER_FORMATS = {"slates": "slates", "ccb": "conditional contextual bandits (CCB)", "ca": "continuous actions"}
LABEL = re.compile(r"[^:]*:[^:]*:[^:]*")
NUMERAL = re.compile(r"(?i)[-+]?(\d|\.\d|nan$|inf$|infinity$)", re.ASCII)
# A table's cell may be a time of day before a bar, but no time ends in a probability with a decimal point.
PLAINLY_TEXT = re.compile(r"\s*(?:(?:(?:ccb|slates) )?shared +\|\w+ +[^\s|]|\d+:[-+.\de]+:[01]?\.\d+ .*\|)")
Parser = Callable[[str], Features]


class TextLine(NamedTuple):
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


def is_vowpal_text(text: str) -> bool:
    return bool(PLAINLY_TEXT.match(text))


def read_text(text: str, text_format: str = "any") -> Reading:
    """`text_format` is one of `TEXT_FORMATS`, or "any" to find it."""
    limits.check_shape(text.count("\n\n") or count_rows(text), 1)  # Blank lines part the events, if there are any.
    check_room(len(text), "its events", "Use a sample of them")
    groups = list(_groups(text))
    every = [line for group in groups for line in group]
    if not any(line.is_shared or line.is_labelled for line in every):
        raise ValueError(f"{NOT_A_LOG}. No line has a label of the form action:cost:probability")
    if text_format == "any":
        text_format = "cb_adf" if _is_adf(groups, every) else _cb_or_eval(every)
    if text_format == "cb_adf":
        features = lru_cache(maxsize=4096)(_features)  # The same actions come again and again.
        events = (_adf_event(group, features) for group in groups)
    else:
        events = (_cb_event(line, has_proposal=text_format == "eval") for line in every)
    reading = Reading(TEXT_FORMATS[text_format])
    for event in events:
        if event is None:
            reading.skipped["events with no label"] += 1
        else:
            reading.events.append(event)
    return reading


def _is_adf(groups: list[list[TextLine]], every: list[TextLine]) -> bool:
    """`--cb` may have lines with no label too, but it has no shared line, no action 0, and no need of blank lines."""
    if any(line.is_shared for line in every):
        return True
    labelled = [line for line in every if line.is_labelled]
    if len(labelled) == len(every):
        return False
    if any(line.labels[0].startswith("0:") for line in labelled):
        return True
    if len(groups) == len(labelled) == 1:
        raise ValueError("it could be one event or several. Pass vowpal_format='cb_adf' or 'cb' (--vowpal-format)")
    with_one_label = sum(sum(line.is_labelled for line in group) <= 1 < len(group) for group in groups)
    return 2 * with_one_label > len(groups)


def _cb_or_eval(every: list[TextLine]) -> str:
    """In "2 1:0:0.5", the 2 is another action on offer, or with `--eval` the action of the policy to be valued."""
    labelled = [line for line in every if line.is_labelled]
    if any(":" in line.labels[0] for line in labelled):
        return "cb"
    # An offer lists no action twice.
    if any(label.partition(":")[0] == line.labels[0] for line in labelled for label in line.labels[1:]):
        return "eval"
    raise ValueError(
        f"line {labelled[0].number} starts with an action that has no cost, as every line does. If that is another "
        "policy's action, as with --eval, pass vowpal_format='eval' (--vowpal-format eval). If it was on offer too, "
        "pass vowpal_format='cb'"
    )


def _groups(text: str) -> Iterator[list[TextLine]]:
    """The runs of lines between blank ones."""
    first = next((number for number, line in numbered_lines(text) if line), None)
    for is_filled, group in groupby(numbered_lines(text), key=lambda numbered: bool(numbered[1])):
        if is_filled:
            yield [_line(number, line, is_first=number == first) for number, line in group]


def _line(number: int, text: str, is_first: bool) -> TextLine:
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
    return TextLine(number, words, tag.removeprefix("'"), features)


def _label(line: TextLine) -> tuple[str, float, float]:
    """The action that was played, its cost and its probability. Of several, it is the first with a probability."""
    labels = [label.split(":") for label in line.labels if ":" in label]
    whole = [parts for parts in labels if len(parts) == 3]
    if not whole or any(len(parts) > 3 for parts in labels):
        found = brief(" ".join(line.labels))
        raise ValueError(f"line {line.number} must have one label of the form action:cost:probability, got {found}")
    with in_line(line.number):
        played = (parts for parts in whole if checked_number(parts[2], "the probability") > 0)
        action, cost, probability = next(played, whole[0])
        return action, *checked_outcome(cost, probability)


def _cb_event(line: TextLine, has_proposal: bool) -> Event | None:
    """If a line lists other actions than the one played, just those were on offer."""
    if line.is_shared:
        raise ValueError(f"line {line.number} is a shared line, which only --cb_adf text has")
    if not line.is_labelled:
        return None
    chosen, cost, probability = _label(line)
    listed = [_place(label.partition(":")[0], line) for label in line.labels]
    proposal = None
    if has_proposal:
        if ":" in line.labels[0]:
            raise ValueError(
                f"line {line.number} must start with the action of the policy to be valued, as with --eval"
            )
        proposal = listed.pop(0)
    offered = tuple(listed) if len(listed) > 1 else ()
    context = _read(_features, line)
    return Event(line.number, context, None, _place(chosen, line), cost, probability, offered, proposal=proposal)


def _place(action: str, line: TextLine) -> int:
    """An action of `--cb` text, counted from 0."""
    if not re.fullmatch(r"[0-9]{1,9}", action) or not 1 <= int(action) <= limits.MAX_ARMS:
        wanted = f"a number from 1 to {limits.MAX_ARMS:,}"
        raise ValueError(f"line {line.number} has the action {brief(action)}, which in --cb text must be {wanted}")
    return int(action) - 1


def _adf_event(group: list[TextLine], features: Parser) -> Event | None:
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
    context = _read(features, group[0]) if group[0].is_shared else {}
    _, cost, probability = _label(actions[chosen[0]])
    listed = [_read(features, line) for line in actions]
    tags = tuple(line.tag for line in actions)
    return Event(group[0].number, context, listed, chosen[0], cost, probability, tags=tags)


def _read(parse: Parser, line: TextLine) -> Features:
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
