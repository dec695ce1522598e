"""The rows of a table that count, and what each earned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.hold.design import Sizes
from bandit_agents.logs.read import columns, sizes
from bandit_agents.logs.read.orders import ranks_of
from bandit_agents.logs.read.roles import Positions, Roles, Rules
from bandit_common.checks import brief
from bandit_tables.table import Table


def counted_rewards(
    table: Table, roles: Roles, at: Positions, rules: Rules
) -> tuple[Table, np.ndarray, Sizes | None, np.ndarray]:
    """The rows that count, their rewards a decision, their sizes, and which rewards are 0 only for being missing."""
    assert at.reward is not None
    if rules.success is not None:
        table = columns.with_successes(table, at.reward, rules.success, rules.options)
    if not rules.cumulative:  # Running totals need the rows before.
        table = _where(table, rules.where)[0]
    if rules.cumulative and rules.missing_reward != "error":
        raise ValueError("a running total cannot be missing, so leave out missing_reward")
    rewards = columns.read_rewards(table, at.reward, rules.options, rules.missing_reward)
    missing_rows = table.frame.index[np.isnan(rewards)]
    rewards, row_sizes = np.nan_to_num(rewards), None
    earlier = sizes.earlier_rows(table, at, rules.options)[0] if rules.cumulative else None
    if earlier is not None:
        rewards = sizes.increments(rewards, earlier)
    if at.size is not None:
        table, rewards, row_sizes = sizes.read_sizes(table, at.size, roles.size_kind, rewards, rules.options, earlier)
    if rules.cumulative:
        table, is_kept = _where(table, rules.where)
        rewards, row_sizes = rewards[is_kept], row_sizes and row_sizes.at(is_kept)
    return table, rewards, row_sizes, table.frame.index.isin(missing_rows)


def _where(table: Table, where: Mapping[Any, Any]) -> tuple[Table, np.ndarray]:
    """The rows that have these values, and which those were. "FIRST..LAST" is a range, and either end may be open."""
    is_kept = np.ones(len(table.frame), bool)
    for name, wanted in where.items():
        cells = table.frame.iloc[:, table.find("where", [name])[0]]
        if not (isinstance(wanted, str) and wanted.count("..") == 1):
            is_kept &= columns.are_among(cells, wanted, "where")
            continue
        first, last = ends = [end.strip() for end in wanted.split("..")]
        codes, levels = pd.factorize(cells.astype(str).mask(cells.isna() | (cells.astype(str) == "")))
        ranks = ranks_of(pd.Series([*levels, *(end or levels[0] for end in ends)]), is_strict=True)
        lowest, highest = ranks[-2] if first else 0, ranks[-1] if last else np.inf
        is_kept &= (codes >= 0) & (lowest <= ranks[codes]) & (ranks[codes] <= highest)
    if not is_kept.any():
        raise ValueError(f"no row has all of where={brief(where)}")
    note = f"Left out {np.count_nonzero(~is_kept):,} rows that do not have {brief(where)}."
    return (columns.with_rows(table, is_kept, note) if where else table), is_kept
