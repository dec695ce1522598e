"""A log from a user's table of past decisions, or from one of Vowpal Wabbit's files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_agents.logs.buffers import checked_range
from bandit_agents.logs.design import Design
from bandit_agents.logs.log import Log
from bandit_agents.logs.origin import Origin, compact
from bandit_agents.logs.read.building import given_items, listed_items, with_blocks, with_items
from bandit_agents.logs.read.columns import MISSING_REWARDS
from bandit_agents.logs.read.decisions import from_columns, from_file
from bandit_agents.logs.read.offered import Offered
from bandit_agents.logs.read.probabilities import Probability
from bandit_agents.logs.read.roles import Positions, Roles, Rules
from bandit_agents.logs.regression import check_size
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.columns.cells import look_alikes
from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.feature_map import KernelMap, is_mapped
from bandit_tables.encoding.selection import is_rare_identifier, select
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.vowpal.text import TEXT_FORMATS
from bandit_tables.sources import opened
from bandit_tables.table import Table

CHANGING_ARMS = "The actions differ from event to event, so an arm is only a place in the list."


def read_log(
    data: object,
    *,
    action: str | None = None,
    reward: str | None = None,
    probability: Probability | None = None,
    unit: str | bool | None = None,
    strata: str | bool | None = None,
    trials: str | bool | None = None,
    count: str | bool | None = None,
    cumulative: bool | None = None,
    per: str | None = None,
    success: object = None,
    where: Mapping[Any, object] | None = None,
    lower_is_better: bool = False,
    arms: object = None,
    allowed: object = None,
    arm_features: object = None,
    features: object = None,
    ignore: object = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    missing: object = None,
    text: object = None,
    feature_map: str = "linear",
    missing_reward: str = "error",
    vowpal_format: str | None = None,
    **settings: object,
) -> Log:
    """Read a table of past decisions. `log.summary` says how, and what was assumed.

    Args:
        data: a file or a DataFrame. Vowpal Wabbit's files need no `action`, `reward` or `probability`.
        action: the column of what was done. Its distinct values, text or numbers, are `log.arms`.
        reward: the column of what it earned: numbers, or true and false.
        probability: that with which each action was chosen. It is a column; one number for all, such as `"1/3"` or
            `"50%"`; a dict with one for each arm; or `"observed"`, for a randomised test whose split is in the table.
        unit: the column of what was randomised, such as a user who has many rows. By default it is found, if the table
            shows it. False says that each row was randomised by itself.
        strata: a column within whose values the split was fixed, such as the day. By default, with `"observed"`,
            periods are found wherever the split changed. False says that it never did.
        trials: a column that says how many decisions each reward is the total of. False says that there is none.
        count: a column that says how many equal rows each row stands for. False says that there is none.
        cumulative: whether the rewards, and any trials, are running totals.
        per: `"unit"` sums each unit's rewards. `"row"` says that the mean by row is wanted, as it is by default.
        success: the word, or words, of the reward that count as 1. The others count as 0.
        where: by column, the value, the values or the range such as `"2025-03-01.."` of the rows to keep.
        lower_is_better: the lowest reward wins. Figures keep their sign.
        arms: the arms to keep, with the baseline first. Other arms' rows are left out, and counted.
        allowed: a column that lists the arms on offer in each row; or columns of flags, as a list if they are named for
            the arms, and otherwise as a dict from the arm. By default every arm was on offer.
        arm_features: a frame or a file with a row for each arm, as for `Bandit`. The arms then share one model.
        features: the columns that were known before the action. Only these adjust a value. If none is named, the
            other columns are the contexts for `fit`, but no figure rests on them.
        ignore: columns that are no features.
        header: whether the file has a header, or its line. By default it is found.
        sheet: the sheet of a workbook, or the file in a zip.
        encoding: that of text files, such as `"cp1251"`. By default it is found.
        missing: the spellings of a missing value, if not the usual ones.
        text: the columns to read as words, here or in `arm_features`.
        feature_map: `"rbf"` maps the contexts through a kernel, so that rewards need not be linear in them.
        missing_reward: `"zero"` counts a missing reward as 0, and `"drop"` leaves its row out.
        vowpal_format: `"cb"`, `"eval"` or `"cb_adf"`, for Vowpal Wabbit's text where it could be more than one.
        **settings: as for `Log`. By default `noise_std` and `theta_bound` are taken from the rewards.

    >>> import pandas as pd
    >>> days = pd.DataFrame({"page": ["old", "new"] * 2, "views": [900, 100, 800, 200], "clicks": [18, 3, 16, 6]})
    >>> log = read_log(days, action="page", reward="clicks", trials="views", probability="observed", strata=False)
    >>> log.arms, log.rewards.tolist()
    (['new', 'old'], [0.02, 0.03, 0.02, 0.03])
    """
    if isinstance(data, tuple | list):
        raise ValueError("a log needs named columns, so data must be a file or a DataFrame")
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must be a dict from a column to its value, got {brief(where)}")
    has_map = is_mapped(feature_map)
    roles = Roles(action, reward, probability, Offered(allowed), arms, unit, strata, trials, count)
    options = ReadingOptions.checked(
        *roles.columns,
        features=features,
        ignore=ignore,
        header=header,
        sheet=sheet,
        encoding=encoding,
        missing=missing,
        text=text,
    )
    options = replace(options, vowpal_format=_vowpal_format(vowpal_format, roles))
    rules = Rules(
        options,
        checks.one_of("missing_reward", missing_reward, MISSING_REWARDS),
        None if settings.get("reward_range") is None else checked_range(settings["reward_range"]),
        has_items=arm_features is not None,
        per=None if per is None else checks.one_of("per", per, ("unit", "row")),
        success=success,
        cumulative=None if cumulative is None else checks.flag("cumulative", cumulative),
        where=where or {},
        sign=-1 if checks.flag("lower_is_better", lower_is_better) else 1,
    )

    with opened(data, options) as (name, table):
        if not len(table.frame):
            raise ValueError("it has no rows, so the log would be empty")
        rules = rules._replace(options=table.for_cells(options))
        at = roles.positions(table)
        table, decisions, design = (
            from_file(table, at, rules) if roles.are_in_file else from_columns(table, roles, at, rules)
        )
        reward_name = "reward" if at.reward is None else table.names[at.reward]
        own_options = options if arm_features is None else options.for_table(table.has)
        selection = select(table, _no_features(table, at, design, options), own_options)
        notes = [*table.notes, *_notes_on(design, decisions.actions), *selection.notes]
        cautions = selection.cautions
        encoder = Encoder.fitted(selection.columns, selection.vectors)
        if arm_features is None and decisions.items is None:  # Before the matrix, which may itself be large.
            check_size(len(decisions.names or ()), encoder.width + 1)
        contexts = encoder.matrix(selection.columns, len(table.frame), intercept=True)
        cells = compact(selection.cells, len(contexts))
        del table, selection, roles  # The text takes more memory than all that follows.
        items = None
        item_notes = list[str]()
        if decisions.items is not None:
            if arm_features is not None:
                raise ValueError("its actions have features of their own, so leave out arm_features")
            items, item_notes = listed_items(decisions.items)
        if has_map:
            kernel = KernelMap.fitted(contexts[:, :-1])
            contexts = kernel.transform(contexts[:, :-1], intercept=True)
            notes.append(kernel.summary)
    if arm_features is not None:
        items, item_notes = given_items(decisions, arm_features, action, options, encoder.sources)

    if items is None:
        log, reasons = with_blocks(decisions, design, contexts, settings)
    else:
        log, reasons = with_items(decisions, design, contexts, items, settings)
    log.names = decisions.names
    log.features = list(encoder.sources)
    log.cells = cells
    log.interface = replace(log.interface, labels=(log.arms, encoder.labels))
    are_features_known = action is None or features is not None or not log.features
    log.origin = Origin(reward_name, [*encoder.source_of_each, ""], are_features_known, decisions.proposals)

    levels = {f"In {brief(name)}, the categories": rule.levels for name, rule in encoder.with_levels.items()}
    for whose, names in ({"The arms": tuple(map(str, log.arms))} | levels).items():
        if alike := look_alikes(names):
            cautions.append(f"{whose} {listing(map(brief, alike))} look alike but are kept apart.")
    for caution in cautions:
        warn_outside(caution, DataWarning)
    column = "" if action is None else f" in {brief(str(action))}"
    headline = f"{name}: {len(log):,} rounds, {len(log.arms):,} arms{column} ({listing(log.arms)})."
    changing = [CHANGING_ARMS] if log.has_changing_arms else []
    log.summary = " ".join([headline, *notes, *item_notes, *changing, *cautions, *reasons])
    return log


def _vowpal_format(given: object, roles: Roles) -> str | None:
    if given is not None and not roles.are_in_file:
        raise ValueError("vowpal_format is for Vowpal Wabbit's files, which need no action or reward")
    if given is not None:
        return checks.one_of("vowpal_format", given, TEXT_FORMATS)
    return "any" if roles.are_in_file else None


def _no_features(table: Table, at: Positions, design: Design, options: ReadingOptions) -> list[int]:
    """The columns with roles. That of the unit or of the strata may be a feature too, if the user says so."""
    mentioned = table.find("feature", options.features or ()) + table.find("ignored", options.ignore)
    groups, units = at.of_groups, design.units
    if units and units.is_found and is_rare_identifier(units.column, units.codes):
        groups.append(table.names.index(units.column))
    return at.of_decisions + [position for position in groups if position not in mentioned]


def _notes_on(design: Design, actions: np.ndarray) -> list[str]:
    notes = []
    if (sizes := design.sizes) and sizes.kind != "sampled":
        meaning = "Each row stands for" if sizes.kind == "count" else "Each reward is a total over"
        notes.append(f"{meaning} its {brief(sizes.column)}, which add up to {sizes.values.sum():,.0f}.")
    if units := design.units:
        notes.append(f"Took the {units.groups:,} values of {brief(units.column)} for the units. {units.habit(actions)}")
    if design.is_observed:
        within = f", within each of {design.strata.groups:,} strata" if design.strata else ""
        notes.append(f"Took the arms' shares of the rows as their probabilities{within}.")
    return notes
