"""What was done in each row of a table, what came of it, and how the rows were sampled."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.buffers import check_size, is_outside
from bandit_agents.logs.design import Design, Doubt, Grouping, Sizes
from bandit_agents.logs.model.assignment import MOST_TOTAL, observed_shares
from bandit_agents.logs.read import columns, filters, probabilities, totals
from bandit_agents.logs.read.doubts import of_missing, unit_parts
from bandit_agents.logs.read.inferred_design import DesignSearch, has_fixed_split
from bandit_agents.logs.read.roles import Positions, Roles, Rules
from bandit_agents.logs.read.units import named_units
from bandit_common.checks import brief
from bandit_tables.arms import Arms
from bandit_tables.columns.cells import describe_cell, in_one_case
from bandit_tables.limits import MAX_ARMS
from bandit_tables.reading.vowpal.events import NOT_A_LOG
from bandit_tables.table import Decisions, Table

# With more arms than this, and than this share of the rows, the action is an identifier.
SURELY_ARMS, IDENTIFIER_SHARE = 20, 0.7
MISSING_NOTES = {
    "zero": "Counted {:,} missing rewards as 0.",
    "drop": "Dropped {:,} rows with no reward, which is fair only if that has nothing to do with the reward.",
}


class Read(NamedTuple):
    table: Table  # Less the rows that were left out.
    decisions: Decisions
    design: Design


def from_file(table: Table, at: Positions, rules: Rules) -> Read:
    """For a format that says itself what its decisions are."""
    decisions = table.decisions
    if decisions is None:
        raise ValueError(NOT_A_LOG)
    if rules.reward_range and (wrong := is_outside(decisions.rewards, rules.reward_range)).any():
        line = table.frame.index[wrong.argmax()]
        raise ValueError(f"the reward of line {line} is outside the reward_range {rules.reward_range}")
    most_actions = len(decisions.names or ()) if decisions.counts is None else decisions.counts.max()
    if most_actions < 2:
        raise ValueError("it has a single action, and a log needs at least two")
    sampled = None if decisions.weights is None else Sizes(decisions.weights, "pdrop", "sampled")
    if rules.per or rules.success is not None or rules.cumulative or rules.where:
        raise ValueError("per, success, cumulative and where are for a table whose action and reward are named")
    return Read(table, decisions, _named_design(table, at, sampled, rules))


def from_columns(table: Table, roles: Roles, at: Positions, rules: Rules) -> Read:
    """For a table whose columns the user has named."""
    assert at.action is not None
    assert at.reward is not None
    table = filters.without_footer(table, at.action, at.reward)
    if not (at.allowed or rules.has_items):  # Otherwise other columns spell the arms too.
        named = list(roles.probability) if isinstance(roles.probability, Mapping) else []
        named += [] if roles.arms is None else Arms(roles.arms).names
        cells, note = in_one_case(table.frame.iloc[:, at.action], named)
        table = table.with_column(at.action, cells, note) if note else table
    rows = len(table.frame)
    other_arms = list[str]()
    if roles.arms is not None:
        table, other_arms = filters.with_arms(table, at.action, Arms(roles.arms))
    left_out = rows - len(table.frame)

    table, rewards, row_sizes, is_missing = _counted_rewards(table, roles, at, rules)
    doubts = list[Doubt]()
    if is_missing.any():
        filled = DesignSearch(table, roles, at, _actions(table, roles, at, rewards, other_arms, rules), rules)
        reading = filled.reading(filled.with_units(_named_design(table, at, row_sizes, rules))[0])
        doubts += of_missing(reading, is_missing, rules.missing_reward, filled.decisions.names or [])
        is_kept = ~is_missing | (rules.missing_reward == "zero")
        table = filters.with_rows(table, is_kept, MISSING_NOTES[rules.missing_reward].format(is_missing.sum()))
        rewards, row_sizes = rewards[is_kept], row_sizes and row_sizes.at(is_kept)
    if rules.reward_range and rules.per != "unit" and (wrong := is_outside(rewards, rules.reward_range)).any():
        where = describe_cell(table.frame.iloc[:, at.reward], wrong)
        raise ValueError(f"{where} is outside the reward_range {rules.reward_range}")

    decisions = _actions(table, roles, at, rewards, other_arms, rules)
    design = _named_design(table, at, row_sizes, rules)
    if left_out and decisions.probabilities is not None:
        strata = design.stratum_codes(len(rewards))
        decisions.probabilities = probabilities.among_kept_arms(
            decisions.probabilities, decisions.actions, strata, left_out
        )
    design = replace(design, is_observed=at.probability is None and probabilities.is_observed(roles.probability))
    design = DesignSearch(table, roles, at, decisions, rules).completed(design.doubting(doubts))
    if rules.per == "unit":
        table, decisions, design = _by_unit(table, decisions, design, rules)
    if design.is_observed:
        if decisions.masks is not None and not decisions.masks.all():
            raise ValueError("probability='observed' is for a fixed split, in which every arm is always on offer")
        rows = len(decisions.actions)
        decisions.probabilities = observed_shares(decisions.actions, design.stratum_codes(rows), design.weights(rows))
    return Read(table, decisions, design)


def _counted_rewards(
    table: Table, roles: Roles, at: Positions, rules: Rules
) -> tuple[Table, np.ndarray, Sizes | None, np.ndarray]:
    """The rows that count, their rewards a decision, their sizes, and which rewards are 0 only for being missing."""
    assert at.reward is not None
    if rules.success is not None:
        cells = table.frame.iloc[:, at.reward]
        is_success = filters.are_among(cells, rules.success, "success")
        flags = np.where(columns.group_codes(cells, rules.options) < 0, np.nan, is_success)
        table = table.with_column(at.reward, flags, f"Counted {brief(rules.success)} as 1, and all else as 0.")
    if not rules.cumulative:  # Running totals need the rows before.
        table = filters.with_values(table, rules.where)[0]
    if rules.cumulative and rules.missing_reward != "error":
        raise ValueError("a running total cannot be missing, so leave out missing_reward")
    rewards = columns.read_rewards(table, at.reward, rules.options, rules.missing_reward)
    missing_rows = table.frame.index[np.isnan(rewards)]
    rewards, row_sizes = np.nan_to_num(rewards), None
    earlier = totals.earlier_rows(table, at, rules.options)[0] if rules.cumulative else None
    if earlier is not None:
        rewards = totals.increments(rewards, earlier)
    if at.size is not None:
        table, rewards, row_sizes = totals.read_sizes(table, at.size, roles.size_kind, rewards, rules.options, earlier)
    if rules.cumulative:
        table, is_kept = filters.with_values(table, rules.where)
        rewards, row_sizes = rewards[is_kept], row_sizes and row_sizes.at(is_kept)
    return table, rewards, row_sizes, table.frame.index.isin(missing_rows)


def _by_unit(table: Table, decisions: Decisions, design: Design, rules: Rules) -> Read:
    """A row for each unit in each of its arms: the first, with the sum of their rewards."""
    if not design.units:
        raise ValueError("per='unit' sums each unit's rows, but the table shows no unit. Name it with unit (--unit)")
    if not (design.is_observed or decisions.probabilities is None or has_fixed_split(decisions, design)):
        raise ValueError("per='unit' is for a fixed split, and these probabilities vary")
    parts, first = unit_parts(design.units.codes, decisions.actions)
    sums = np.bincount(parts, decisions.rewards * design.weights(len(parts)))
    if rules.reward_range and is_outside(sums, rules.reward_range).any():
        raise ValueError(f"a unit's sum is outside the reward_range {rules.reward_range}")
    chances = None if decisions.probabilities is None else decisions.probabilities[first]
    note = f"Summed the {len(parts):,} rows by {brief(design.units.column)}."
    table = replace(table, frame=table.frame.iloc[first], notes=[*table.notes, note])
    design = replace(design.at(first), sizes=None, is_by_unit=True)
    return Read(table, Decisions(decisions.actions[first], sums, chances, decisions.names), design)


def _actions(
    table: Table, roles: Roles, at: Positions, rewards: np.ndarray, other_arms: list[str], rules: Rules
) -> Decisions:
    """With their offers, and with their probabilities unless those are to be observed."""
    cells = table.frame.iloc[:, at.action]
    names_on_offer = partial(roles.offered.read, table.frame.iloc[:, at.allowed])
    actions, names = columns.read_arms(cells, rules.options, names_on_offer)
    decisions = Decisions(actions, rewards, None, names)
    if at.probability is not None:
        decisions.probabilities = probabilities.from_column(table, at.probability, rules.options)
    elif roles.probability is not None and not probabilities.is_observed(roles.probability):
        decisions.probabilities = probabilities.from_statement(roles.probability, actions, Arms(names, other_arms))
    may_be_unique = rules.has_items or at.size is not None or at.probability is not None
    _check_arms(decisions, brief(str(cells.name)), may_be_unique, rules.has_items)
    check_size(0, len(actions) * len(names), has_masks=bool(at.allowed))
    decisions.masks = roles.offered.masks(Arms(names), actions)

    if roles.arms is not None:  # They take the user's order, so that the first is the baseline.
        wanted = Arms(roles.arms)
        order = [[wanted.find(name) for name in names].index(place) for place in range(len(wanted))]
        decisions.names = [names[place] for place in order]
        decisions.actions = Arms(decisions.names).places(np.array(names, object)[actions])
        decisions.masks = None if decisions.masks is None else decisions.masks[:, order]
    return decisions


def _check_arms(decisions: Decisions, column: str, may_be_unique: bool, has_items: bool) -> None:
    """A bandit with many arms may play few of them twice, but its probabilities show that they are arms."""
    names = decisions.names or []
    rows = len(decisions.actions)
    played = np.count_nonzero(np.bincount(decisions.actions))
    has_room = decisions.probabilities is not None and decisions.probabilities.min() * played <= MOST_TOTAL
    if played > max(SURELY_ARMS, IDENTIFIER_SHARE * rows) and not (may_be_unique or has_room):
        raise ValueError(
            f"column {column} has {played:,} different values in {rows:,} rows, like an identifier. "
            "Name the column of what was done as the action"
        )
    if len(names) < 2:
        raise ValueError(f"column {column} has a single arm, {brief(names[0])}, and a log needs at least two")
    if len(names) > MAX_ARMS and not has_items:
        raise ValueError(
            f"column {column} has {len(names):,} arms, past the limit of {MAX_ARMS:,} without arm_features"
        )


def _named_design(table: Table, at: Positions, row_sizes: Sizes | None, rules: Rules) -> Design:
    options = rules.options
    units = None if at.unit is None else named_units(table.frame.iloc[:, at.unit], options)
    strata = None
    if at.strata is not None:
        cells = table.frame.iloc[:, at.strata]
        strata = Grouping(columns.group_codes(cells, options).astype(np.int64), str(cells.name), is_found=False)
        is_missing = strata.codes < 0
        if is_missing.any():
            raise ValueError(f"the stratum is missing: {describe_cell(cells.astype(object).fillna(''), is_missing)}")
    return Design(units, strata, row_sizes, sign=rules.sign)
