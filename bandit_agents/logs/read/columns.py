"""The columns of a log's table that hold its actions and its rewards, and what kind any other column is."""

import re
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_tables.columns.cells import as_text, describe_cell, interpret, missing_words, sorted_levels
from bandit_tables.columns.spellings import DECIMAL, are_versions, plain, spelt, truth
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

MISSING_REWARDS = ("error", "zero", "drop")
GLANCE = 200  # Rows.
WHOLE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,17})")
ANY_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")


def read_arms(
    cells: pd.Series, options: ReadingOptions, offered: Callable[[set[str]], list[str]]
) -> tuple[np.ndarray, list[Any]]:
    """Each row's index among the arms, and the arms. Given the names played, `offered` gives those on offer."""
    text = pd.Series(as_text(cells), cells.index, name=cells.name)
    is_missing = text.isna().to_numpy(bool)
    if not isinstance(cells.dtype, pd.CategoricalDtype):  # A declared level is meant, whatever it is called.
        is_missing = is_missing | text.str.lower().isin(missing_words(options.missing)).to_numpy(bool)
    if is_missing.any():
        text = text.fillna("")
        advice = ". If that is an arm's name, pass missing='' (--missing '')" if text.iloc[is_missing.argmax()] else ""
        raise ValueError(f"the action is missing: {describe_cell(text, is_missing)}{advice}")

    actions, played = sorted_levels(text)
    places, names = sorted_levels(pd.Series([*played, *offered(set(played))], dtype=object))
    actions = places[actions].astype(np.int64)
    if all(map(WHOLE_NUMBER.fullmatch, names)):
        return actions, list(map(int, names))
    if all(map(ANY_NUMBER.fullmatch, names)) and not are_versions(names):
        numbers, merged = np.unique(np.array(names, float), return_inverse=True)
        return merged[actions], [int(number) if number.is_integer() else number for number in numbers.tolist()]
    return actions, [name == "True" for name in names] if cells.dtype.kind == "b" else list(names)


def read_rewards(table: Table, position: int, options: ReadingOptions, missing_reward: str) -> np.ndarray:
    """With NaN for each that is missing, if that is allowed."""
    remedy = ". To count such rows as 0 or leave them out, pass missing_reward (--missing-reward zero, or drop)"
    rewards = read_numbers(table, position, "reward", options, remedy if missing_reward == "error" else None)
    if np.isnan(rewards).all() and missing_reward == "drop":
        raise ValueError("every reward is missing, so the log would be empty")
    return rewards


def read_numbers(
    table: Table, position: int, role: str, options: ReadingOptions, remedy: str | None = ""
) -> np.ndarray:
    """A column of numbers or flags. A missing value is an error that suggests the `remedy`, or NaN if that is None."""
    cells = table.frame.iloc[:, position]
    (column,) = interpret(cells.to_frame(), table.maybe_decimal_comma, options.missing, keeps_scale=True)
    if column.kind == "numbers":
        values = column.values.to_numpy(float)
    else:
        codes, levels = sorted_levels(column.values)
        numbers = [as_number(level) if truth(level) is None else truth(level) for level in levels]
        values = np.array([*numbers, None], float)[codes]
    is_missing = pd.isna(column.values).to_numpy(bool)
    is_wrong = ~(np.abs(values) <= checks.MAX_MAGNITUDE)
    if remedy is None:
        is_wrong &= ~is_missing
    if is_wrong.any():
        where = describe_cell(cells.astype(object).fillna(""), is_wrong)
        if is_missing[is_wrong.argmax()]:
            raise ValueError(f"the {role} is missing: {where}{remedy}")
        advice = ""
        if role == "reward" and column.kind == "categories":
            words = listing(map(brief, levels))
            advice = f". If it is an outcome in words, pass the one that counts as success (--success): {words}"
        raise ValueError(f"the {role} is not a usable number: {where}{advice}")
    return values


def as_number(value: object) -> float | None:
    """From a number, or text such as 0.5, 1/2 or 50%. None if it is neither."""
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, str):
        return None
    parts = [part.strip().lower() for part in re.sub(r"%\s*$", "/100", value).split("/")]
    if len(parts) > 2 or not all(map(DECIMAL.fullmatch, parts)):
        return None
    if len(parts) == 1:
        return float(parts[0])
    return None if plain(parts[1]) == "0" else float(parts[0]) / float(parts[1])


def glance_at(cells: pd.Series) -> list[str]:
    """The text of evenly spaced cells, which is enough to tell what kind of column they are from."""
    return [spelt(cell) for cell in cells.iloc[:: max(len(cells) // GLANCE, 1)]]


def group_codes(cells: pd.Series, options: ReadingOptions) -> np.ndarray:
    """A code from 0 for each different value, in the order in which they first come. A missing value gets −1."""
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # Such as lists, which cannot be hashed.
        codes, values = pd.factorize(as_text(cells))
    if values.dtype.kind in "biufMm" and not options.missing:
        return codes
    text = pd.Series(as_text(pd.Series(values)))
    merged, _ = pd.factorize(text.mask(text.str.lower().isin(missing_words(options.missing))))
    return np.append(merged, -1)[codes]


def is_named(name: str, pattern: re.Pattern[str]) -> bool:
    """Whether one of the words in a name such as "num_users" or "pageViews" fits."""
    return bool(pattern.search(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()))
