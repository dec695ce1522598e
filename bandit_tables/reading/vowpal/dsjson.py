"""One JSON object an event. `c` holds the context, and `c._multi` the actions."""

import re
from typing import Any

from bandit_common.checks import brief
from bandit_tables import limits
from bandit_tables.reading.json_text import Pairs, values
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

MOST_NESTING = 50


class Object(dict[str, Any]):
    """A JSON object whose keys may repeat. Each value is a feature, but for anything else the last one counts."""

    def __init__(self, pairs: Pairs) -> None:
        # Vowpal Wabbit reads what follows "_label_" in any letter case.
        super().__init__((key.lower() if key.startswith("_label_") else key, value) for key, value in pairs)
        self.pairs = pairs

    def every(self, key: str) -> list[Any]:
        return [value for name, value in self.pairs if name == key]


def read_dsjson(text: str) -> Reading:
    limits.check_shape(text.count("\n{"), 1)
    reading = Reading("dsjson")
    has_decisions = False
    for line, record in values(text, Object):
        with in_line(line):
            if isinstance(record, Object):
                _refuse_other_formats(record)
            if not isinstance(record, Object) or not {"c", "_label_cost", "_labelIndex"} & record.keys():
                reading.skipped["lines that are no decision"] += 1
                continue
            has_decisions = True
            drop = checked_number(record.get("pdrop", 0), "pdrop")  # Its probability of being left out of the file.
            if not 0 <= drop <= 1:
                raise ValueError(f"has pdrop {drop:g}, which must be from 0 to 1")
            if record.get("_skipLearn") is True or drop == 1:
                reading.skipped["events that are marked as not to be learnt"] += 1
            elif "_label_cost" not in record:
                reading.skipped["events with no label"] += 1
            else:
                reading.events.append(_event(line, record)._replace(weight=1 / (1 - drop)))
    if not has_decisions:
        raise ValueError(NOT_A_LOG)

    weights = {event.weight for event in reading.events}
    if len(weights) > 1:
        decisions = sum(event.weight for event in reading.events)
        reading.notes.append(f"By pdrop, these events stand for {decisions:,.0f} decisions, and are weighted so.")
    elif weights - {1.0}:
        reading.notes.append(f"By pdrop, these events are a fair sample of {1 / weights.pop():.3g} of all decisions.")
    return reading


def _refuse_other_formats(record: Object) -> None:
    context = record["c"] if isinstance(record.get("c"), dict) else {}
    if "_slots" in context or "_slots" in record:
        raise ValueError(other_format("slates or conditional contextual bandits (CCB)"))
    if "_label_ca" in record:
        raise ValueError(other_format("continuous actions"))
    if "_multi" in record and "c" not in record:
        raise ValueError(other_format("plain --json examples"))


def _event(line: int, record: Object) -> Event:
    context = record.get("c")
    actions = context.get("_multi") if isinstance(context, Object) else None
    if not isinstance(actions, list) or not actions or not all(isinstance(action, Object) for action in actions):
        raise ValueError(f"must have a list of actions in c._multi, got {brief(actions)}")
    assert isinstance(context, Object)
    if len(record.every("c")) > 1 or len(context.every("_multi")) > 1:
        raise ValueError("has c or c._multi twice, so its actions are unclear")

    chosen = _chosen(record, len(actions))
    probabilities = _probabilities(record, len(actions))
    probability = record.get("_label_probability")
    cost, probability = checked_outcome(
        record["_label_cost"], probabilities.get(chosen) if probability is None else probability
    )
    offered = tuple(place for place in range(len(actions)) if place == chosen or probabilities.get(place) != 0)
    return Event(
        line,
        _features(context),
        [_features(action) for action in actions],
        chosen,
        cost,
        probability,
        offered=offered if len(offered) < len(actions) else (),
        tags=tuple(action["_tag"] if isinstance(action.get("_tag"), str) else "" for action in actions),
    )


def _chosen(record: Object, actions: int) -> int:
    """The place of the action that was played, counted from 0."""
    counted_from_one = record.get("_label_action")
    chosen = record.get("_labelIndex", counted_from_one - 1 if type(counted_from_one) is int else None)
    if type(chosen) is float and chosen.is_integer():
        chosen = int(chosen)
    if type(chosen) is not int or not 0 <= chosen < actions:
        raise ValueError(f"must have a _labelIndex from 0 to {actions - 1}, got {brief(chosen)}")
    return chosen


def _probabilities(record: Object, actions: int) -> dict[int, Any]:
    """The actions' probabilities by place, as far as they are given.

    `a` lists the actions, counted from 1, and `p` has the same order.
    """
    order, probabilities = record.get("a"), record.get("p")
    if not (isinstance(order, list) and isinstance(probabilities, list)):
        return {}
    pairs = zip(order, probabilities, strict=False)
    return {int(action) - 1: probability for action, probability in pairs if action in range(1, actions + 1)}


def _features(whole: Object) -> Features:
    features: Features = {}

    def add(space: str, name: str, value: object, depth: int) -> None:
        if depth > MOST_NESTING:
            raise ValueError("is nested too deeply")
        if isinstance(value, Object):
            for key, part in value.pairs:
                if key == "_text" and isinstance(part, str):
                    for word in re.findall(r"[^ \t]+", part):
                        add_feature(features, (name, word), 1.0)
                elif not key.startswith("_"):
                    add(name, key, part, depth + 1)
        elif isinstance(value, list):
            for place, part in enumerate(value):
                if isinstance(part, str):
                    add_feature(features, (space, f"{name}={part}"), 1.0)
                else:
                    add(space, name if isinstance(part, dict) else f"{name}[{place}]", part, depth + 1)
        elif isinstance(value, str | bool):
            add_feature(features, (space, name), value if isinstance(value, str) else float(value))
        elif value is not None:
            add_feature(features, (space, name), checked_number(value, brief(name)))

    add("", "", whole, 0)
    return features
