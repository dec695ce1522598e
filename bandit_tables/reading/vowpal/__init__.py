"""Vowpal Wabbit's logs of decisions: `--cb`, `--cb --eval` and `--cb_adf` text, and dsjson."""

import re

from bandit_tables.reading.records import is_json
from bandit_tables.reading.vowpal.dsjson import read_dsjson
from bandit_tables.reading.vowpal.events import tabulate
from bandit_tables.reading.vowpal.text import read_text
from bandit_tables.table import Table

# A table's cell may be a time of day before a bar, but no time ends in a probability with a decimal point.
PLAINLY_TEXT = re.compile(r"\s*(?:(?:(?:ccb|slates) )?shared +\|\w+ +[^\s|]|\d+:[-+.\de]+:[01]?\.\d+ .*\|)")


def is_vowpal_text(text: str) -> bool:
    return bool(PLAINLY_TEXT.match(text))


def read_vowpal(text: str, text_format: str) -> Table:
    """The contexts, with the rest in `decisions`. `text_format` is one of `TEXT_FORMATS`, or "any" to find it."""
    return tabulate(read_dsjson(text) if is_json(text) else read_text(text, text_format))
