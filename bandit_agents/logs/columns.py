"""The columns of a log's table that have roles: the action, the reward and the probability."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.assignment import ROUNDING
from bandit_agents.logs.log import are_no_probabilities, checked_probabilities
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_tables.arms import Arms
from bandit_tables.cells import as_text, describe_cell, interpret, missing_words, sorted_levels
from bandit_tables.choices import Choices
from bandit_tables.limits import MAX_CLASSES
from bandit_tables.spellings import DECIMAL, TOTAL, are_versions, plain, spelt, truth
from bandit_tables.table import Table

OBSERVED = "observed"
MISSING_REWARDS = ("error", "zero", "drop")
MOST_FOOTER_ROWS = 3
# With more arms than this, and than this share of the rows, the action is an identifier.
SURELY_ARMS, IDENTIFIER_SHARE = 20, 0.7


def without_totals(table: Table, action: int, reward: int) -> Table:
    """A last row is one of totals if it says so in place of an arm, or has no arm and the sum of the rewards."""
    frame = table.frame
    for _ in range(min(MOST_FOOTER_ROWS, len(frame) - 2)):
        cells = [spelt(cell) for cell in frame.iloc[-1]]
        if cells[action]:
            is_total = (
                TOTAL.fullmatch(cells[action]) and as_text(frame.iloc[:, action]).isin([cells[action]]).sum() == 1
            )
        else:
            is_total = any(map(TOTAL.fullmatch, cells)) or _ends_in_sum(frame.iloc[:, reward])
        if not is_total:
            break
        frame = frame.iloc[:-1]
    if frame is table.frame:
        return table
    note = f"Skipped the totals from {frame.index.name} {table.frame.index[len(frame)]} on."
    return replace(table, frame=frame, notes=[*table.notes, note])


def _ends_in_sum(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(np.count_nonzero(np.nan_to_num(numbers[:-1])) > 1 and np.isclose(np.nansum(numbers[:-1]), numbers[-1]))


def read_arms(
    cells: pd.Series, choices: Choices, offered: Callable[[set[str]], list[str]], are_items: bool = False
) -> tuple[np.ndarray, list[Any]]:
    """Each row's index among the arms, and those. From those played, `offered` gives the names on offer."""
    text, column = pd.Series(as_text(cells), cells.index, name=cells.name), brief(str(cells.name))
    is_declared = isinstance(cells.dtype, pd.CategoricalDtype)
    absent = text.isna() if is_declared else text.isna() | text.str.lower().isin(missing_words(choices.missing))
    if (absent := absent.to_numpy(bool)).any():
        is_spelt = bool(text.fillna("").iloc[absent.argmax()])
        advice = ". If that is an arm's name, pass missing='' (--missing '')" * is_spelt
        raise ValueError(f"the action is missing: {describe_cell(text.fillna(''), absent)}{advice}")
    actions, played = sorted_levels(text)
    if not are_items and len(played) > max(SURELY_ARMS, IDENTIFIER_SHARE * len(actions)):
        raise ValueError(
            f"column {column} has {len(played):,} different values in {len(actions):,} rows, like an identifier. "
            "Name the column of what was done as the action"
        )
    places, names = sorted_levels(pd.Series([*played, *offered(set(played))], dtype=object))
    actions, arms = places[actions], list[Any](names)
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,17})", name) for name in names):
        arms = list(map(int, names))
    elif all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", name) for name in names) and not are_versions(names):
        numbers, merged = np.unique(np.array(names, float), return_inverse=True)
        actions, arms = merged[actions], [int(number) if number.is_integer() else number for number in numbers.tolist()]
    elif cells.dtype.kind == "b":
        arms = [name == "True" for name in names]
    if len(arms) < 2:
        raise ValueError(f"column {column} has a single arm, {brief(arms[0])}, and a log needs at least two")
    if len(arms) > MAX_CLASSES and not are_items:
        raise ValueError(
            f"column {column} has {len(arms):,} arms, past the limit of {MAX_CLASSES:,} without arm_features"
        )
    return actions.astype(np.int64), arms


def read_rewards(table: Table, position: int, choices: Choices, missing_reward: str) -> tuple[Table, np.ndarray]:
    """The table, less any rows that are dropped, and its rewards."""
    remedy = ". To count such rows as 0 or leave them out, pass missing_reward (--missing-reward zero, or drop)"
    rewards = _numbers(table, position, "reward", choices, remedy if missing_reward == "error" else None)
    if not (count := np.count_nonzero(is_missing := np.isnan(rewards))):
        return table, rewards
    if missing_reward == "zero":
        return replace(table, notes=[*table.notes, f"Counted {count:,} missing rewards as 0."]), np.nan_to_num(rewards)
    if is_missing.all():
        raise ValueError("every reward is missing, so the log would be empty")
    note = f"Dropped {count:,} rows with no reward, which is fair only if that has nothing to do with the reward."
    return replace(table, frame=table.frame[~is_missing], notes=[*table.notes, note]), rewards[~is_missing]


def _numbers(table: Table, position: int, role: str, choices: Choices, remedy: str | None = "") -> np.ndarray:
    """With no `remedy` to suggest, a missing value is NaN."""
    cells = table.frame.iloc[:, position]
    (column,) = interpret(cells.to_frame(), table.maybe_decimal_comma, choices.missing, keeps_scale=True)
    if column.kind == "numbers":
        values = column.values.to_numpy(float)
    else:
        codes, levels = sorted_levels(column.values)
        values = np.array([*(as_number(one) if truth(one) is None else truth(one) for one in levels), None], float)[
            codes
        ]
    is_missing = pd.isna(column.values).to_numpy(bool)
    if (wrong := ~(np.abs(values) <= checks.MAX_MAGNITUDE) & ~(is_missing & (remedy is None))).any():
        fault, advice = ("missing", remedy) if is_missing[wrong.argmax()] else ("not a usable number", "")
        raise ValueError(f"the {role} is {fault}: {describe_cell(cells.astype(object).fillna(''), wrong)}{advice}")
    return values


def as_number(value: Any) -> float | None:
    """From a number, or text such as 0.5, 1/2 or 50%."""
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, str):
        return None
    parts = [part.strip().lower() for part in re.sub(r"%\s*$", "/100", value).split("/")]
    if len(parts) > 2 or not all(map(DECIMAL.fullmatch, parts)) or (parts[1:] and plain(parts[1]) == "0"):
        return None
    return float(parts[0]) / float(parts[1]) if parts[1:] else float(parts[0])


def is_stated(probability: Any) -> bool:
    """Whether this can be anything but the name of a column."""
    is_text_form = isinstance(probability, str) and (probability.strip().lower() == OBSERVED or "=" in probability)
    return is_text_form or isinstance(probability, Mapping | pd.Series) or as_number(probability) is not None


def column_of_probabilities(table: Table, position: int, choices: Choices) -> np.ndarray:
    chances = _numbers(table, position, "probability", choices)
    if (wrong := are_no_probabilities(chances)).any():
        where = describe_cell(table.frame.iloc[:, position], wrong)
        raise ValueError(f"a probability must be above 0 and at most 1: {where}")
    return chances


def stated_probabilities(given: Any, actions: np.ndarray, arms: Arms) -> tuple[np.ndarray, list[str]]:
    """Each row's, and a note if they were read from the table."""
    if (number := as_number(given)) is not None:
        return np.full(len(actions), checked_probabilities(number, ())), []
    counts = np.bincount(actions, minlength=len(arms))
    if isinstance(given, str) and "=" not in given:
        return counts[actions] / len(actions), ["Took the arms' shares of the rows as their probabilities."]
    pairs = re.findall(r"(.+?)=([^,=]*)(?:,|$)", given) if isinstance(given, str) else list(given.items())
    numbers = [as_number(chance) for _, chance in pairs]
    if None in numbers or not pairs or (isinstance(given, str) and given.count("=") < 2):
        raise ValueError(f"probability must give a number for each arm, as in ad=0.9,holdout=0.1, got {brief(given)}")
    names = [name.strip() if isinstance(given, str) else name for name, _ in pairs]
    split = arms.by_label(names, checked_probabilities(numbers, (len(pairs),)), "probability")
    if unnamed := [brief(arms.names[arm]) for arm in np.flatnonzero((split == 0) & (counts > 0))]:
        raise ValueError(f"probability has no number for the arm {listing(unnamed)}")
    if split.sum() > 1 + ROUNDING * max(len(arms) / 2, 1):
        raise ValueError(f"the arms' probabilities add up to {split.sum():.4g}, which is more than 1")
    return split[actions], []
