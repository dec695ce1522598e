"""What a table shows that the user did not say: its units, its periods, and whatever raises a doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from bandit_agents.logs.design import Design, Doubt, Grouping
from bandit_agents.logs.model.assignment import fixed_split
from bandit_agents.logs.read import columns, doubts, totals
from bandit_agents.logs.read.periods import find_periods
from bandit_agents.logs.read.roles import Positions, Roles, Rules
from bandit_agents.logs.read.time_order import Order, date_orders, may_be_late, settled_share
from bandit_agents.logs.read.units import find_units
from bandit_common.checks import brief
from bandit_tables.columns.row_numbers import NO_NAME
from bandit_tables.encoding.selection import IDENTIFIER_NAME
from bandit_tables.table import Decisions, Table

DATE_BINS, FEW_NUMBERS = 20, 12


@dataclass(frozen=True)
class DesignSearch:
    """Looks through the columns that have no role."""

    table: Table
    roles: Roles
    at: Positions
    decisions: Decisions
    rules: Rules

    def completed(self, design: Design) -> Design:
        """The design, with the units and the periods that the user did not mention, and with every doubt."""
        design, units = self.with_units(design)
        design = design.doubting(self._of_totals(design))
        if not (design.is_observed or has_fixed_split(self.decisions, design)):
            return design
        dates = list(date_orders(self.table, self.at.others(self.table), self.rules.options))
        # A date that settles the reward is an outcome's.
        early = [one for one in dates if settled_share(one.stretches(DATE_BINS), self.decisions.rewards) < 0.5]
        if self.roles.strata is not False:
            design = self._with_periods(design, units, early)
            design = design.doubting(doubts.of_split(self.reading(design), self._levels(design, dates)))
        reading = self.reading(design)
        if design.units and reading.are_units and not self.rules.per and design.units.groups < len(reading.arms):
            design = design.doubting(doubts.of_rows_per_unit(reading, design.units, self.decisions.names or []))
        early = [one for one in early if self._is_open(one.column, design) and not may_be_late(one.column)]
        if early and not any(doubt.check == "totals" for doubt in design.doubts):
            design = design.doubting(doubts.of_periods(reading, max(early, key=lambda one: one.times.max())))
        return replace(design, is_checked=True)

    def reading(self, design: Design) -> doubts.TableReading:
        return doubts.TableReading.of(self.decisions.actions, self.decisions.rewards, design)

    def with_units(self, design: Design) -> tuple[Design, Grouping | None]:
        """Even if the user wants none, the units that are found come back too: their runs are no change of split."""
        if design.units:
            return design, design.units
        actions, is_unwanted = self.decisions.actions, self.roles.unit is False
        others = self.at.others(self.table)
        units, raised = find_units(self.table, others, actions, self.decisions.probabilities, self.rules.options)
        if units and (design.sizes or design.strata or is_unwanted) and units.share_that_switch(actions) == 1:
            units = None  # Pairs are found only among plain rows.
        return (design if is_unwanted else replace(design, units=units).doubting(raised)), units

    def _is_open(self, column: str, design: Design) -> bool:
        """Whether a column is neither ignored nor the unit."""
        ignored = [self.table.names[place] for place in self.table.find("ignored", self.rules.options.ignore)]
        return column not in (*ignored, design.units and design.units.column)

    def _with_periods(self, design: Design, units: Grouping | None, dates: list[Order]) -> Design:
        periods = find_periods(dates, self.decisions.actions, self.decisions.rewards, replace(design, units=units))
        if periods and design.strata:  # The split may have changed within the strata that were named, too.
            reading = self.reading(design)
            has_changed = reading.is_split_by([periods.codes[reading.draws]])[0]
            periods = periods._replace(codes=reading.within(periods.codes).strata) if has_changed else None
        if not periods:
            return design
        within_periods = replace(design, strata=periods)
        if design.is_observed and not may_be_late(periods.column):
            return within_periods
        order = brief(periods.column) if periods.column else "the file"
        advice = f"strata={order} (--strata)" if design.is_observed else "probability='observed'"
        text = f"the split changed along {order}. If that came before the action, pass {advice}"
        other = self.reading(within_periods)
        return design.doubting([Doubt("split", text, other.winner, self.reading(design).agrees_with(other))])

    def _of_totals(self, design: Design) -> Iterator[Doubt]:
        table, roles, at, options = self.table, self.roles, self.at, self.rules.options
        assert at.reward is not None
        actions, rewards = self.decisions.actions, self.decisions.rewards
        named = {*at.of_groups, *table.find("ignored", options.ignore), *table.find("feature", options.features or ())}
        free = [place for place in at.others(table) if place not in named]
        if roles.count is None and roles.size is None:
            yield from totals.check_for_counts(table, free, at.reward, options)
        if roles.trials is None and roles.size is None:
            yield from totals.check_for_trials(table, free, actions, rewards, options)
        trials = design.sizes if roles.size_kind == "trials" else None
        if self.rules.cumulative is None and trials is design.sizes:
            yield from totals.check_totals(table, at, rewards, trials, options)
        if trials and not (self.rules.reward_range or design.units):
            yield from totals.check_successes(table.names[at.reward], actions, rewards, trials)

    def _levels(self, design: Design, dates: list[Order]) -> dict[str, pd.Series]:
        """The columns of numbers, and the codes of those with few levels."""
        taken = {design.strata and design.strata.column, *(one.column for one in dates)}
        levels: dict[str, pd.Series] = {}
        for place in self.at.others(self.table):
            name, cells = self.table.names[place], self.table.frame.iloc[:, place]
            if name in taken or not self._is_open(name, design):
                continue
            glance = set(columns.glance_at(cells)) - {""}
            are_numbers = all(columns.as_number(text) is not None for text in glance)
            if are_numbers and self.roles.size_kind == "trials":  # They are other totals.
                continue
            if are_numbers and len(glance) > FEW_NUMBERS:
                # Beside counts, they may be shares. An index gives only the file's order, which has its own test.
                is_feature = not (design.sizes or IDENTIFIER_NAME.search(name) or NO_NAME.fullmatch(name))
                levels |= {name: cells} if is_feature else {}
            elif len(glance) <= doubts.MOST_LEVELS:
                codes = columns.group_codes(cells, self.rules.options) + 1
                levels |= {name: pd.Series(codes)} if codes.max() <= doubts.MOST_LEVELS else {}
        return levels


def has_fixed_split(decisions: Decisions, design: Design) -> bool:
    """Whether the stated probabilities say that each arm had one share throughout each stratum."""
    if decisions.probabilities is None or decisions.masks is not None:
        return False
    strata = design.stratum_codes(len(decisions.actions))
    return fixed_split(decisions.probabilities, decisions.actions, strata, len(decisions.names or ())) is not None
