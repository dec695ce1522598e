"""One JSON object an event. `c` holds the context, and `c._multi` the actions."""

from typing import Any

import numpy as np

from bandit_common.checks import brief
from bandit_tables.reading.records import values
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


def read_dsjson(text: str) -> Reading:
    reading, drops, has_decisions = Reading("dsjson"), [], False
    for line, record in values(text):
        with in_line(line):
            _refuse_other_formats(record)
            if not isinstance(record, dict) or not {"c", "_label_cost", "_labelIndex"} & record.keys():
                reading.skipped["lines that are no decision"] += 1
                continue
            has_decisions, drop = True, checked_number(record.get("pdrop", 0), "pdrop")
            if not 0 <= drop <= 1:
                raise ValueError(f"has pdrop {drop:g}, which must be from 0 to 1")
            if record.get("_skipLearn") is True or drop == 1:
                reading.skipped["events that are marked as not to be learnt"] += 1
            elif "_label_cost" not in record:
                reading.skipped["events with no label"] += 1
            else:
                reading.events.append(_event(line, record))
                drops.append(drop)
    if not has_decisions:
        raise ValueError(NOT_A_LOG)
    if any(drops):
        _even_out(reading, np.array(drops))
    return reading


def _refuse_other_formats(record: Any) -> None:
    if not isinstance(record, dict):
        return
    context = record["c"] if isinstance(record.get("c"), dict) else {}
    formats = {
        "slates or conditional contextual bandits (CCB)": "_slots" in context or "_slots" in record,
        "continuous actions": "_label_ca" in record,
        "plain --json examples": "_multi" in record and "c" not in record,
    }
    for name in (name for name, applies in formats.items() if applies):
        raise ValueError(other_format(name))


def _event(line: int, record: dict[str, Any]) -> Event:
    context = record.get("c")
    actions = context.get("_multi") if isinstance(context, dict) else None
    if not isinstance(actions, list) or not actions or not all(isinstance(action, dict) for action in actions):
        raise ValueError(f"must have a list of actions in c._multi, got {brief(actions)}")
    counted_from_one = record.get("_label_Action")
    chosen = record.get("_labelIndex", counted_from_one - 1 if type(counted_from_one) is int else None)
    chosen = int(chosen) if type(chosen) is float and chosen.is_integer() else chosen
    if type(chosen) is not int or not 0 <= chosen < len(actions):
        raise ValueError(f"must have a _labelIndex from 0 to {len(actions) - 1}, got {brief(chosen)}")
    probability, order, chances = record.get("_label_probability"), record.get("a"), record.get("p")
    if probability is None and isinstance(order, list) and isinstance(chances, list):
        probability = next((chance for at, chance in zip(order, chances, strict=False) if at == chosen + 1), None)
    cost, probability = checked_outcome(record["_label_cost"], probability)
    tags = tuple(tag if isinstance(tag := action.get("_tag"), str) else "" for action in actions)
    offered = [_features(action) for action in actions]
    return Event(line, _features(context), offered, chosen, cost, probability, tags=tags)


def _features(whole: Any) -> Features:
    features: Features = {}

    def add(space: str, name: str, value: Any, depth: int) -> None:
        if depth > MOST_NESTING:
            raise ValueError("is nested too deeply")
        if isinstance(value, dict):
            for key in (key for key in value if not key.startswith("_")):
                add(name, key, value[key], depth + 1)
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


def _even_out(reading: Reading, drops: np.ndarray) -> None:
    """`pdrop` was an event's chance of being left out of the file. A log's rounds all weigh the same."""
    is_kept = np.random.default_rng(0).random(len(drops)) * (1 - drops) < 1 - drops.max()
    reading.events = [event for event, stays in zip(reading.events, is_kept, strict=True) if stays]
    if not is_kept.all():
        reading.skipped["events at random, since pdrop varies and the rest would otherwise be too few"] = int(
            (~is_kept).sum()
        )
    reading.notes.append(f"By pdrop, these events are a fair sample of {1 - drops.max():.3g} of all decisions.")
