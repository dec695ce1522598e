"""A log from a user's table of past decisions, or from one of Vowpal Wabbit's files."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bandit_agents.logs import buffers, building, columns
from bandit_agents.logs.cells import compact
from bandit_agents.logs.log import Log, checked_range
from bandit_agents.logs.offered import Offered
from bandit_agents.logs.regression import check_size
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms
from bandit_tables.cells import describe_cell, look_alikes
from bandit_tables.choices import Choices
from bandit_tables.contexts import Contexts
from bandit_tables.encoder import Encoder
from bandit_tables.feature_map import KernelMap, is_mapped
from bandit_tables.keyed import read_keyed
from bandit_tables.reading.vowpal.events import NOT_A_LOG
from bandit_tables.selection import select
from bandit_tables.sources import opened
from bandit_tables.table import Decisions, Table, within

CHANGING_ARMS = "The actions differ from event to event, so an arm is only a place in the list."


def read_log(
    data: Any,
    *,
    action: str | None = None,
    reward: str | None = None,
    probability: Any = None,
    allowed: Any = None,
    arm_features: Any = None,
    features: Any = None,
    ignore: Any = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    missing: Any = None,
    feature_map: str = "linear",
    missing_reward: str = "error",
    **settings: Any,
) -> Log:
    """Read a table with a row for each decision. `log.summary` says how, and what was assumed.

    Args:
        data: a file or a DataFrame, as for `Classification`. Vowpal Wabbit's `--cb`, `--cb_adf` and dsjson files
            need no `action`, `reward` or `probability`.
        action: the column of what was done. Its distinct values, text or numbers, are `log.arms`.
        reward: the column of what it earned: numbers, or true and false.
        probability: that with which each action was chosen. It is a column; one number for all, such as `"1/3"` or
            `"50%"`; a dict with one for each arm; or `"observed"`, for a randomised test whose split was fixed.
        allowed: a column that lists the arms on offer in each row; or columns of flags, as a list if they are named for
            the arms, and otherwise as a dict from the arm. By default every arm was on offer.
        arm_features: a frame or a file with a row for each arm, as for `Bandit`. The arms then share one model.
        features: the columns that were known before the action; by default all the others. They get an intercept.
        ignore, header, sheet, missing, feature_map: as for `Classification`.
        missing_reward: `"zero"` counts a missing reward as 0, and `"drop"` leaves its row out.
        **settings: as for `Log`. By default `noise_std` and `theta_bound` are taken from the rewards.
    """
    if isinstance(data, tuple | list):
        raise ValueError("a log needs named columns, so data must be a file or a DataFrame")
    has_map, offered = is_mapped(feature_map), Offered(allowed)
    missing_reward = checks.one_of("missing_reward", missing_reward, columns.MISSING_REWARDS)
    named = [action, reward, None if columns.is_stated(probability) else probability, *offered.columns]
    choices = Choices.checked(*named, features=features, ignore=ignore, header=header, sheet=sheet, missing=missing)
    is_vowpal = action is None and reward is None
    if (action is None or reward is None) and (choices.roles or probability is not None):
        raise ValueError("name both the action and the reward. For a Vowpal Wabbit log, name no column at all")
    limits = None if settings.get("reward_range") is None else checked_range(settings["reward_range"])
    with opened(data, replace(choices, names_own_roles=is_vowpal)) as (name, table):
        if is_vowpal:
            decisions, taken = _own_decisions(table, limits), list[int]()
        else:
            roles = _roles(table, action, reward, probability, offered)
            table, rewards = _rewards(table, roles, choices, missing_reward, limits)
            decisions = _decisions(table, roles, rewards, probability, offered, choices, arm_features is not None)
            taken = [at for positions in roles for at in positions]
        selection = select(table, taken, choices)
        notes, cautions = [*table.notes, *selection.notes], selection.cautions
        encoder = Encoder.fitted(selection.columns, selection.vectors)
        if arm_features is None and decisions.items is None:  # Before the matrix, which may itself be large.
            check_size(len(decisions.names or ()), encoder.width + 1)
        contexts = encoder.matrix(selection.columns, len(table.frame), intercept=True)
        if has_map:
            kernel = KernelMap.fitted(contexts[:, :-1])
            contexts, notes = kernel.transform(contexts[:, :-1], intercept=True), [*notes, kernel.summary]
        cells, items = compact(selection.cells, len(contexts)), _own_items(decisions, arm_features, notes)
        del table, selection, offered
    if arm_features is not None:
        items = _given_items(decisions, arm_features, action, choices, notes)
    if items is None:
        log, reasons = building.with_blocks(decisions, contexts, settings)
    else:
        log, reasons = building.with_items(decisions, contexts, items, settings)
    log.names, log.features, log.cells = decisions.names, list(encoder.sources), cells
    if alike := look_alikes(tuple(map(str, log.arms))):
        cautions.append(f"The arms {listing(map(brief, alike))} look alike but are kept apart.")
    for caution in cautions:
        warn_outside(caution, DataWarning)
    labels = [label for feature in encoder.features for label in feature.labels]
    log.interface = replace(log.interface, labels=(log.arms, labels))
    column = "" if is_vowpal else f" in {brief(str(action))}"
    headline = f"{name}: {len(log):,} rounds, {len(log.arms):,} arms{column} ({listing(log.arms)})."
    log.summary = " ".join([headline, *notes, *[CHANGING_ARMS] * log.has_changing_arms, *cautions, *reasons])
    return log


def _roles(table: Table, action: Any, reward: Any, probability: Any, offered: Offered) -> list[list[int]]:
    """The positions of the columns of the action, the reward, the probability and the offer."""
    if not len(table.frame):
        raise ValueError("it has no rows, so the log would be empty")
    is_column = isinstance(probability, str) and table.has(probability) and not table.numbered
    is_named = is_column or not (probability is None or columns.is_stated(probability))
    wanted = {
        "action": [action],
        "reward": [reward],
        "probability": [probability] * is_named,
        "allowed": offered.columns,
    }
    roles = [table.find(role, names) for role, names in wanted.items()]
    if len({at for positions in roles for at in positions}) < sum(map(len, roles)):
        raise ValueError("action, reward, probability and allowed must be different columns")
    return roles


def _rewards(
    table: Table, roles: list[list[int]], choices: Choices, missing_reward: str, limits: tuple[float, float] | None
) -> tuple[Table, np.ndarray]:
    (action,), (reward,) = roles[:2]
    table, rewards = columns.read_rewards(
        columns.without_totals(table, action, reward), reward, choices, missing_reward
    )
    if limits and (wrong := (rewards < limits[0]) | (rewards > limits[1])).any():
        raise ValueError(f"{describe_cell(table.frame.iloc[:, reward], wrong)} is outside the reward_range {limits}")
    return table, rewards


def _decisions(
    table: Table,
    roles: list[list[int]],
    rewards: np.ndarray,
    probability: Any,
    offered: Offered,
    choices: Choices,
    are_items: bool,
) -> Decisions:
    (action,), _, chances_at, offers = roles
    names_on_offer = partial(offered.read, table.frame.iloc[:, offers])
    actions, arms = columns.read_arms(table.frame.iloc[:, action], choices, names_on_offer, are_items)
    buffers.check_size(0, len(actions) * len(arms), bool(offers))
    masks, chances, notes = offered.masks(Arms(arms), actions), None, list[str]()
    if chances_at:
        chances = columns.column_of_probabilities(table, chances_at[0], choices)
    elif probability is not None:
        chances, notes = columns.stated_probabilities(probability, actions, Arms(arms))
    if notes and masks is not None and not masks.all():
        raise ValueError("probability='observed' is for a fixed split, in which every arm is always on offer")
    table.notes += notes
    return Decisions(actions, rewards, chances, arms, masks)


def _own_decisions(table: Table, limits: tuple[float, float] | None) -> Decisions:
    if (decisions := table.decisions) is None:
        raise ValueError(NOT_A_LOG)
    if limits and (wrong := (decisions.rewards < limits[0]) | (decisions.rewards > limits[1])).any():
        raise ValueError(f"the reward of line {table.frame.index[wrong.argmax()]} is outside the reward_range {limits}")
    if (len(decisions.names or ()) if decisions.counts is None else decisions.counts.max()) < 2:
        raise ValueError("it has a single action, and a log needs at least two")
    return decisions


def _own_items(decisions: Decisions, arm_features: Any, notes: list[str]) -> np.ndarray | None:
    """The encoded features of the actions that the file lists."""
    if decisions.items is None:
        return None
    if arm_features is not None:
        raise ValueError("its actions have features of their own, so leave out arm_features")
    with within("its actions"):
        names = decisions.items.names  # If there is only an id, it must not be dropped as one.
        encoding, rows = Contexts.of_table(
            decisions.items, Choices(features=(*names,) if len(names) == 1 else None), taken=[]
        )
    notes.append(encoding.summary_of("Item"))
    return rows()


def _given_items(decisions: Decisions, data: Any, key: object, choices: Choices, notes: list[str]) -> np.ndarray:
    """The encoded features of each arm. If the probabilities say that all items were on offer, all become arms."""
    arms, chances = decisions.names or [], decisions.probabilities
    items = read_keyed(data, "arm_features", arms, key, choices.missing)
    places = items.places(arms, "arm")
    is_uniform = chances is not None and np.allclose(chances * len(items.rows), 1, rtol=0, atol=0.01)
    if len(unseen := np.setdiff1d(np.arange(len(items.rows)), places)) and is_uniform and decisions.masks is None:
        are_numbers = all(isinstance(arm, int) for arm in arms)
        ids = (items.ids.names[place] for place in unseen)
        decisions.names = arms + [int(one) if are_numbers and str(one).isdecimal() else one for one in ids]
        places = np.append(places, unseen)
    elif len(unseen):
        notes.append(f"The {len(unseen):,} other items in arm_features are taken never to have been on offer.")
    notes.append(items.encoding.summary_of("Item"))
    return items.rows[places]
