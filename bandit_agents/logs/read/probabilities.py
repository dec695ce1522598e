"""The probabilities of a log's actions, in each of the forms in which a user may give them."""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bandit_agents.logs.buffers import are_no_probabilities, checked_probabilities
from bandit_agents.logs.model.assignment import ROUNDING, fixed_split
from bandit_agents.logs.read.columns import as_number, read_numbers
from bandit_common.checks import brief, listing
from bandit_tables.arms import Arms
from bandit_tables.columns.cells import describe_cell
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

FEW_LEFT_OUT = 0.01  # Leaving out at most this share of the rows changes the others' probabilities as little.
# A column's name, "observed", one number, or one for each arm.
Probability: TypeAlias = str | float | Mapping | pd.Series


def is_observed(probability: object) -> bool:
    return isinstance(probability, str) and probability.strip().lower() == "observed"


def is_stated(probability: object) -> bool:
    """Whether this can be anything but the name of a column."""
    is_by_arm = isinstance(probability, Mapping | pd.Series) or (isinstance(probability, str) and "=" in probability)
    return is_by_arm or is_observed(probability) or as_number(probability) is not None


def from_column(table: Table, position: int, options: ReadingOptions) -> np.ndarray:
    probabilities = read_numbers(table, position, "probability", options)
    wrong = are_no_probabilities(probabilities)
    if wrong.any():
        where = describe_cell(table.frame.iloc[:, position], wrong)
        raise ValueError(f"a probability must be above 0 and at most 1: {where}")
    return probabilities


def from_statement(given: Probability, actions: np.ndarray, arms: Arms) -> np.ndarray:
    """Each row's, from one number for all arms or from one for each."""
    number = as_number(given)
    if number is not None:
        return np.full(len(actions), checked_probabilities(number, ()))
    pairs = []
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
    elif isinstance(given, str) and given.count("=") > 1:
        pairs = [(name.strip(), text) for name, text in re.findall(r"(.+?)=([^,=]*)(?:,|$)", given)]
    numbers = [as_number(text) for _, text in pairs]
    if not pairs or None in numbers:
        raise ValueError(f"probability must give a number for each arm, as in ad=0.9,holdout=0.1, got {brief(given)}")
    split = arms.by_label([name for name, _ in pairs], checked_probabilities(numbers, (len(pairs),)), "probability")
    if unnamed := [brief(arms.names[arm]) for arm in np.unique(actions[split[actions] == 0])]:
        raise ValueError(f"probability has no number for the arm {listing(unnamed)}")
    if split.sum() > 1 + ROUNDING * max(len(arms) / 2, 1):
        raise ValueError(f"the arms' probabilities add up to {split.sum():.4g}, which is more than 1")
    return split[actions]


def among_kept_arms(probabilities: np.ndarray, actions: np.ndarray, strata: np.ndarray, left_out: int) -> np.ndarray:
    """Each row's probability, given that it is none of the `left_out` rows of other arms."""
    split = fixed_split(probabilities, actions, strata, int(actions.max()) + 1)
    if split is not None:
        return probabilities / split.sum(axis=1)[strata]
    if left_out > FEW_LEFT_OUT * len(actions):
        raise ValueError(
            f"arms would leave out {left_out:,} rows, and with probabilities that vary, the rest would be no fair "
            "sample. Read every arm, and look at those that you want"
        )
    return probabilities
