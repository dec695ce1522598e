"""What was done in each row of a table, what came of it, and how the rows were sampled."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.hold import buffers
from bandit_agents.logs.hold.design import Design, Grouping, Sizes
from bandit_agents.logs.hold.log import is_outside
from bandit_agents.logs.model.assignment import MOST_TOTAL, fixed_split, observed_shares
from bandit_agents.logs.read import columns, probabilities, sizes
from bandit_agents.logs.read.orders import date_orders
from bandit_agents.logs.read.periods import find_periods
from bandit_agents.logs.read.roles import Positions, Roles
from bandit_agents.logs.read.units import find_units, named_units
from bandit_common.checks import brief
from bandit_tables.arms import Arms
from bandit_tables.columns.cells import describe_cell
from bandit_tables.limits import MAX_ARMS
from bandit_tables.options import ReadingOptions
from bandit_tables.reading.vowpal.events import NOT_A_LOG
from bandit_tables.table import Decisions, Table

# With more arms than this, and than this share of the rows, the action is an identifier.
SURELY_ARMS, IDENTIFIER_SHARE = 20, 0.7


class Rules(NamedTuple):
    """The other arguments of `read_log` that bear on the decisions."""

    options: ReadingOptions
    missing_reward: str
    reward_range: tuple[float, float] | None
    has_items: bool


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
    return Read(table, decisions, _named_design(table, at, sampled, rules.options))


def from_columns(table: Table, roles: Roles, at: Positions, rules: Rules) -> Read:
    """For a table whose columns the user has named."""
    assert at.action is not None
    assert at.reward is not None
    table = columns.without_footer(table, at.action, at.reward)
    rows = len(table.frame)
    other_arms = list[str]()
    if roles.arms is not None:
        table, other_arms = columns.with_arms(table, at.action, Arms(roles.arms))
    left_out = rows - len(table.frame)

    table, rewards = columns.read_rewards(table, at.reward, rules.options, rules.missing_reward)
    row_sizes = None
    if at.size is not None:
        table, rewards, row_sizes = sizes.read_sizes(table, at.size, roles.size_kind, rewards, rules.options)
    if rules.reward_range and (wrong := is_outside(rewards, rules.reward_range)).any():
        where = describe_cell(table.frame.iloc[:, at.reward], wrong)
        raise ValueError(f"{where} is outside the reward_range {rules.reward_range}")

    decisions = _actions(table, roles, at, rewards, other_arms, rules)
    design = _named_design(table, at, row_sizes, rules.options)
    if left_out and decisions.probabilities is not None:
        strata = _codes(design.strata, len(rewards))
        decisions.probabilities = probabilities.among_kept_arms(
            decisions.probabilities, decisions.actions, strata, left_out
        )
    design = replace(design, is_observed=at.probability is None and probabilities.is_observed(roles.probability))
    design = _with_what_the_table_shows(design, table, roles, at, decisions, rules.options)
    if design.is_observed:
        if decisions.masks is not None and not decisions.masks.all():
            raise ValueError("probability='observed' is for a fixed split, in which every arm is always on offer")
        weights = row_sizes.values if row_sizes else np.ones(len(rewards))
        decisions.probabilities = observed_shares(decisions.actions, _codes(design.strata, len(rewards)), weights)
    return Read(table, decisions, design)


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
    buffers.check_size(0, len(actions) * len(names), has_masks=bool(at.allowed))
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


def _named_design(table: Table, at: Positions, row_sizes: Sizes | None, options: ReadingOptions) -> Design:
    units = None if at.unit is None else named_units(table.frame.iloc[:, at.unit], options)
    strata = None
    if at.strata is not None:
        cells = table.frame.iloc[:, at.strata]
        strata = Grouping(columns.group_codes(cells, options).astype(np.int64), str(cells.name), is_found=False)
        is_missing = strata.codes < 0
        if is_missing.any():
            raise ValueError(f"the stratum is missing: {describe_cell(cells.astype(object).fillna(''), is_missing)}")
    return Design(units, strata, row_sizes)


def _with_what_the_table_shows(
    design: Design, table: Table, roles: Roles, at: Positions, decisions: Decisions, options: ReadingOptions
) -> Design:
    """Look for the totals, the units and the change of split that the user did not mention."""
    assert at.reward is not None
    actions = decisions.actions
    cautions = []
    others = [position for position in range(table.frame.shape[1]) if position not in at.of_decisions]
    mentioned = {*at.of_groups, *table.find("ignored", options.ignore), *table.find("feature", options.features or ())}
    free = [position for position in others if position not in mentioned]
    if roles.count is None and roles.size is None:
        cautions += sizes.check_for_counts(table, free, at.reward, options)
    if roles.trials is None and roles.size is None:
        cautions += sizes.check_for_trials(table, free, actions, decisions.rewards, options)

    units = design.units
    if units is None:  # Even if the user wants none, a unit's run of rows must not pass for a change of split.
        units, doubts = find_units(table, others, actions, decisions.probabilities, options)
        if roles.unit is None:
            design = replace(design, units=units)
            cautions += doubts

    if roles.strata is None and (design.is_observed or _has_one_split(decisions)):
        dates = list(date_orders(table, others, options))
        periods = find_periods(dates, actions, decisions.rewards, replace(design, units=units))
        if periods and design.is_observed:
            design = replace(design, strata=periods)
        elif periods:
            cautions.append(
                f"the split changed along {brief(periods.column) if periods.column else 'the file'}, though its "
                "probabilities are stated as fixed. To compare within periods, pass probability='observed'"
            )
    return replace(design, cautions=tuple(cautions))


def _has_one_split(decisions: Decisions) -> bool:
    """Whether the stated probabilities say that each arm had one share throughout."""
    if decisions.probabilities is None or decisions.masks is not None:
        return False
    no_strata = np.zeros_like(decisions.actions)
    return fixed_split(decisions.probabilities, decisions.actions, no_strata, len(decisions.names or ())) is not None


def _codes(strata: Grouping | None, rows: int) -> np.ndarray:
    return strata.codes if strata else np.zeros(rows, np.int64)
