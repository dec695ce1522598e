"""A log from a user's table of past decisions."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.cells import compact
from bandit_agents.logs.log import MIN_PROBABILITY, Log, checked_probabilities
from bandit_agents.logs.offered import Offered
from bandit_agents.logs.regression import ENOUGH_ROWS, Played, residual_squares
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms
from bandit_tables.cells import as_text, describe_cell, interpret, look_alikes, missing_words, sorted_levels
from bandit_tables.choices import Choices
from bandit_tables.encoder import Encoder
from bandit_tables.feature_map import KernelMap, is_mapped
from bandit_tables.limits import MAX_CLASSES
from bandit_tables.selection import select
from bandit_tables.sources import opened
from bandit_tables.spellings import are_versions
from bandit_tables.table import Table, folded

TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
HEADROOM = 3.0  # With uncorrelated features, an arm's part of θ* is no longer than its rewards' root mean square.


def read_log(
    data: Any,
    *,
    action: str,
    reward: str,
    probability: str | float | None = None,
    allowed: Any = None,
    features: Any = None,
    ignore: Any = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    missing: Any = None,
    feature_map: str = "linear",
    **settings: Any,
) -> Log:
    """Read a table with a row for each decision. `log.summary` says how, and what was assumed.

    Args:
        data: a file or a DataFrame, as for `Classification`.
        action: the column of what was done. Its distinct values, text or numbers, are `log.arms`.
        reward: the column of what it earned: numbers, or true and false.
        probability: a column of the probability with which each action was chosen, or one number for all.
        allowed: a column that lists the arms on offer in each row; or columns of flags, as a list if they are named for
            the arms, and otherwise as a dict from the arm. By default every arm was on offer.
        features: the columns that were known before the action; by default all the others. They get an intercept.
        ignore, header, sheet, missing, feature_map: as for `Classification`.
        **settings: as for `Log`. By default `noise_std` and `theta_bound` are taken from the rewards.
    """
    if isinstance(data, tuple | list):
        raise ValueError("a log needs named columns, so data must be a file or a DataFrame")
    has_map = is_mapped(feature_map)
    offered = Offered(allowed)
    named = [action, reward, *[probability] * (_as_number(probability) is None), *offered.columns]
    choices = Choices.checked(*named, features=features, ignore=ignore, header=header, sheet=sheet, missing=missing)
    with opened(data, choices) as (name, table):
        if not len(table.frame):
            raise ValueError("it has no rows, so the log would be empty")
        roles = [*table.find("action", [action]), *table.find("reward", [reward])]
        is_column = probability is not None and (
            _as_number(probability) is None
            or (isinstance(probability, str) and table.has(probability) and not table.numbered)
        )
        roles += table.find("probability", [probability]) if is_column else []
        offers = table.find("allowed", offered.columns)
        if len({*roles, *offers}) < len(roles + offers):
            raise ValueError("action, reward, probability and allowed must be different columns")
        actions, arms = _arms(
            table.frame.iloc[:, roles[0]], choices, partial(offered.read, table.frame.iloc[:, offers])
        )
        masks = offered.masks(Arms(arms), actions)
        rewards = _numbers(table, roles[1], "reward", choices)
        chances = _probabilities(table, roles[2:], probability, choices)
        selection = select(table, roles + offers, choices)
        notes = [*table.notes, *selection.notes]
        encoder = Encoder.fitted(selection.columns, selection.vectors)
        contexts = encoder.matrix(selection.columns, len(rewards), intercept=True)
        if has_map:
            kernel = KernelMap.fitted(contexts[:, :-1])
            contexts, notes = kernel.transform(contexts[:, :-1], intercept=True), [*notes, kernel.summary]
    cautions = selection.cautions
    if alike := look_alikes(tuple(map(str, arms))):
        cautions.append(f"The arms {listing(map(brief, alike))} look alike but are kept apart.")
    for caution in cautions:
        warn_outside(caution, DataWarning)
    cells = compact(selection.cells, len(rewards))
    del table, selection, offered
    assumed, reasons = _assume(Played(actions, contexts, rewards), len(arms), settings)
    log = Log(dim=len(arms) * contexts.shape[1], blocks=len(arms), **assumed)
    log.extend(contexts, actions, rewards, chances, masks)
    labels = [label for feature in encoder.features for label in feature.labels]
    log.interface, log.cells = replace(log.interface, labels=(arms, labels)), cells
    headline = f"{name}: {len(log):,} rounds, {len(arms):,} arms in {brief(str(action))} ({listing(arms)})."
    log.names, log.features = arms, list(encoder.sources)
    log.summary = " ".join([headline, *notes, *cautions, *reasons])
    return log


def _as_number(probability: Any) -> float | None:
    if isinstance(probability, Real):
        return float(probability)
    if isinstance(probability, str):
        with suppress(ValueError, ZeroDivisionError, OverflowError):
            return float(Fraction(probability))
    return None


def _arms(cells: pd.Series, choices: Choices, offered: Callable[[set[str]], list[str]]) -> tuple[np.ndarray, list[Any]]:
    text = pd.Series(as_text(cells), cells.index, name=cells.name)
    is_declared = isinstance(cells.dtype, pd.CategoricalDtype)
    absent = text.isna() if is_declared else text.isna() | text.str.lower().isin(missing_words(choices.missing))
    if (absent := absent.to_numpy(bool)).any():
        advice = ". If that is an arm's name, pass missing='' (--missing '')" * bool(
            text.fillna("").iloc[absent.argmax()]
        )
        raise ValueError(f"the action is missing: {describe_cell(text.fillna(''), absent)}{advice}")
    actions, played = sorted_levels(text)
    unplayed = offered(set(played))
    places, names = sorted_levels(pd.Series([*played, *unplayed], dtype=object))
    actions = places[actions]
    arms: list[Any] = list(names)
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,17})", name) for name in names):
        arms = list(map(int, names))
    elif all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", name) for name in names) and not are_versions(names):
        numbers, merged = np.unique(np.array(names, float), return_inverse=True)
        actions, arms = merged[actions], [int(number) if number.is_integer() else number for number in numbers.tolist()]
    elif cells.dtype.kind == "b":
        arms = [name == "True" for name in names]
    if len(arms) < 2:
        raise ValueError(
            f"column {brief(str(cells.name))} has a single arm, {brief(arms[0])}, and a log needs at least two"
        )
    if len(arms) > MAX_CLASSES:
        raise ValueError(f"column {brief(str(cells.name))} has {len(arms):,} arms, past the limit of {MAX_CLASSES:,}")
    return actions.astype(np.int64), arms


def _numbers(table: Table, position: int, role: str, choices: Choices) -> np.ndarray:
    cells = table.frame.iloc[:, position]
    (column,) = interpret(cells.to_frame(), table.maybe_decimal_comma, choices.missing, keeps_scale=True)
    if column.kind == "numbers":
        values = column.values.to_numpy(float)
    else:
        codes, levels = sorted_levels(column.values)
        values = np.array([*(TRUTHS.get(folded(level), _as_number(level)) for level in levels), None], float)[codes]
    if (wrong := ~(np.abs(values) <= checks.MAX_MAGNITUDE)).any():
        fault = "missing" if pd.isna(column.values.iloc[wrong.argmax()]) else "not a usable number"
        raise ValueError(f"the {role} is {fault}: {describe_cell(cells.astype(object).fillna(''), wrong)}")
    return values


def _probabilities(table: Table, positions: list[int], given: Any, choices: Choices) -> np.ndarray | None:
    if not positions:
        return None if given is None else np.full(len(table.frame), checked_probabilities(_as_number(given), ()))
    chances = _numbers(table, positions[0], "probability", choices)
    if (wrong := (chances < MIN_PROBABILITY) | (chances > 1 + 1e-9)).any():
        raise ValueError(
            f"a probability must be above 0 and at most 1: {describe_cell(table.frame.iloc[:, positions[0]], wrong)}"
        )
    return chances


def _assume(played: Played, arms: int, given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """R and S from the rewards, unless they are given, and the reasons in words."""
    rewards, settings, reasons = played.rewards, dict(given), []
    low, high = float(rewards.min()), float(rewards.max())
    if is_binary := bool(np.isin(rewards, (0, 1)).all()):
        settings.setdefault("reward_range", (0.0, 1.0))
    if given.get("noise_std") is None:
        spare = np.bincount(played.blocks, minlength=arms) - played.features.shape[1]
        if is_binary:
            noise, why = 0.5, "which holds for any reward of 0 or 1"
        elif spare.max() < ENOUGH_ROWS:
            noise, why = (high - low) / 2, "half the range of the rewards, as there are too few to fit"
        else:
            squares, counted = residual_squares(played.triangles(arms)), spare >= ENOUGH_ROWS
            noise = math.sqrt(np.max(squares[counted] / spare[counted] * (1 + 3 * np.sqrt(2 / spare[counted]))))
            why = (
                "a little above the largest SD of an arm's residuals. That is an estimate, which heavy tails can defeat"
            )
        settings["noise_std"] = noise
        reasons.append(f"Assumed R = {noise:.3g}, {why}.")
    if given.get("theta_bound") is None:
        settings["theta_bound"] = HEADROOM * math.sqrt(arms * np.mean(rewards**2)) or 1.0
        reasons.append(f"Assumed S = {settings['theta_bound']:.3g}, {HEADROOM:g} times what rewards of this size need.")
    return settings, reasons
