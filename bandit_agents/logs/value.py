"""The value of a fixed policy, in any of the forms in which users have one."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents import serving
from bandit_agents.agent import Agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.valuation import ESTIMATORS, VALUE_DELTA, Valuation
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning


def estimate_value(
    policy: Any, log: Log, delta: float = VALUE_DELTA, *, reward_range: Any = None, min_probability: float | None = None
) -> pd.DataFrame:
    """The mean reward that `policy` would have earned, by inverse propensities, self-normalised, and doubly robust.

    The rows are `ips`, `snips` and `dr`, and the columns `value`, `lower` and `upper`. `attrs` holds the
    `effective_sample_size` and the `mean_weight`, and a `DataWarning` says if they show too little support.

    Args:
        policy: an agent, which stays as it is; a function `obs -> action`; or probabilities, with a row a round and a
            column for each of `log.arms`. One row serves all rounds. It must not have learnt from this log.
        delta: the probability that an interval misses.
        reward_range: the least and the greatest possible reward; by default the log's, or those seen.
        min_probability: the least that the logger ever gave an allowed action. Knowing it tightens the intervals. By
            default it is the least logged, if that comes often, and otherwise 0.
    """
    valuation = Valuation(log, delta, reward_range, min_probability)
    if isinstance(policy, Agent):
        chances = _of_agent(policy, log)
    else:
        chances = _of_function(policy, log) if callable(policy) else _of_array(policy, log)
    if (forbidden := (chances > 0) & ~log.rounds.allowed).any():
        t = np.searchsorted(valuation.starts, forbidden.argmax(), side="right") - 1
        raise ValueError(f"in round {t:,}, the policy plays an action that the log's mask does not allow")
    value = valuation.value(chances)
    if value.doubt:
        warn_outside(f"the log says little about this policy: {value.doubt}", DataWarning)
    frame = pd.DataFrame(value.rows, ESTIMATORS, ["value", "lower", "upper"])
    frame.attrs = {"effective_sample_size": value.effective_rounds, "mean_weight": value.mean_weight}
    return frame


def _of_agent(agent: Agent, log: Log) -> np.ndarray:
    rounds, laws = log.rounds, []
    log.check_fits(agent)
    serving.finite_sets(agent.player, "estimate_value")
    # A stretch of rounds with sets of one size is one array.
    changes = np.flatnonzero(np.diff(rounds.row_starts, 2) | np.diff(rounds.slot_starts, 2)) + 1
    size = max(2**20 // (log.settings.dim * len(log.arms)), 1)
    for start, stop in pairwise(sorted({*changes, *range(0, len(log), size), len(log)})):
        masks = rounds.allowed[rounds.slot_starts[start] : rounds.slot_starts[stop]].reshape(stop - start, -1)
        laws += serving.for_rows(agent.player, serving.law, [log.observation(t) for t in range(start, stop)], masks)
    return np.concatenate([law.ravel() for law in laws])


def _of_function(policy: Callable[[Any], Any], log: Log) -> np.ndarray:
    chances, places = np.zeros(len(log.rounds.allowed)), {arm: place for place, arm in enumerate(log.arms)}
    for t, (start, stop) in enumerate(pairwise(log.rounds.slot_starts.tolist())):
        action = policy(log.observation(t))
        try:
            action = places.get(action, action) if isinstance(action, str) else action
            chances[start + checks.index("the policy's action", action, stop - start)] = 1.0
        except ValueError as error:
            raise ValueError(f"in round {t:,}, {error}") from None
    return chances


def _of_array(policy: Any, log: Log) -> np.ndarray:
    arms = log.arms
    if isinstance(policy, pd.DataFrame) and not policy.columns.equals(pd.RangeIndex(len(arms))):
        if set(policy.columns) != set(arms) or policy.shape[1] != len(arms):
            wanted, given = checks.listing(arms), checks.listing(policy.columns)
            raise ValueError(f"the policy's columns must be the log's arms, {wanted}, got {given}")
        policy = policy[arms]
    table = checks.finite("a policy that is no agent or function, such as a Bandit's probabilities(frame),", policy)
    if table.shape not in ((len(arms),), (len(log), len(arms))):
        raise ValueError(
            f"the policy must have shape {(len(log), len(arms))}, a row a round and a column an arm, got {table.shape}"
        )
    table = np.broadcast_to(table, (len(log), len(arms)))
    exists = np.arange(len(arms)) < np.diff(log.rounds.slot_starts)[:, None]
    if (wrong := (table < 0).any(axis=1) | (np.abs(table.sum(axis=1, where=exists) - 1) > 1e-4)).any():
        raise ValueError(
            f"row {wrong.argmax():,} of the policy must be probabilities that sum to 1 over that round's actions"
        )
    return table[exists]
