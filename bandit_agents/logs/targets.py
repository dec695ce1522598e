"""A policy to be valued, in any of the forms in which users have one."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.agent import traffic
from bandit_agents.agent.agent import Agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.matching import Match, Named, with_its_names
from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_tables.arms import Arms, listed

# From the first round and the one after the last, the policy's probability for each of their slots.
Target = Callable[[int, int], np.ndarray]


def as_target(policy: Any, log: Log) -> Target:
    policy = with_its_names(policy, log)
    if isinstance(policy, Named):
        match = Match(policy, log)
        return lambda start, stop: match.law(start, stop).ravel()
    if isinstance(policy, Agent):
        log.check_fits(policy)
        traffic.finite_sets(policy.player, "estimate_value")
        return partial(_of_agent, policy, log)
    arms = Arms(log.arms)
    if callable(policy):
        return partial(_of_function, policy, log, arms)
    if _is_an_arm_a_round(policy, log):
        return partial(_of_choices, arms.places(policy), log)
    table = _as_table(policy, arms, log)
    return lambda start, stop: _slots(table[start:stop], log, start)


def _of_agent(agent: Agent, log: Log, first: int, last: int) -> np.ndarray:
    rounds, laws = log.rounds, []
    # A stretch of rounds with sets of one size is one array.
    changes = np.diff(rounds.row_starts[first : last + 1], 2) | np.diff(rounds.slot_starts[first : last + 1], 2)
    size = max(2**20 // log.observation(first).size, 1)
    for start, stop in pairwise(sorted({*(first + 1 + np.flatnonzero(changes)), *range(first, last, size), last})):
        observations = [log.observation(t) for t in range(start, stop)]
        laws += traffic.for_rows(agent.player, traffic.law, observations, log.masks(start, stop))
    return np.concatenate([law.ravel() for law in laws])


def _of_function(policy: Callable[[Any], Any], log: Log, arms: Arms, first: int, last: int) -> np.ndarray:
    """It answers with an index, a name, or probabilities by name."""
    starts = log.rounds.slot_starts[first : last + 1]
    chances = np.zeros(starts[-1] - starts[0])
    for t, (start, stop) in enumerate(pairwise((starts - starts[0]).tolist()), first):
        answer, name = policy(log.observation(t)), "the policy's action"
        try:
            if isinstance(answer, Mapping | pd.Series):
                chances[start:stop] = _checked(_by_label(answer, arms)[None, : stop - start], t)
            else:
                index = answer if log.names is None else arms.index(answer, name)
                chances[start + checks.index(name, index, stop - start)] = 1.0
        except ValueError as error:
            raise ValueError(f"in round {t:,}, {error}") from None
    return chances


def _is_an_arm_a_round(policy: Any, log: Log) -> bool:
    if isinstance(policy, Mapping) or np.ndim(policy) != 1 or len(policy) != len(log):
        return False
    first = listed("the policy", policy)[0]
    return isinstance(first, str) or (len(log) != len(log.arms) and not isinstance(first, Mapping))


def _of_choices(actions: np.ndarray, log: Log, first: int, last: int) -> np.ndarray:
    return _slots(np.arange(len(log.arms)) == actions[first:last, None], log, first)


def _as_table(policy: Any, arms: Arms, log: Log) -> np.ndarray:
    """With a column an arm, and one row or one a round."""
    policy = {policy: 1.0} if isinstance(policy, str) else policy
    if isinstance(policy, Mapping) and any(map(pd.api.types.is_list_like, policy.values())):
        policy = pd.DataFrame(policy)
    elif isinstance(policy, list) and policy and isinstance(policy[0], Mapping):
        policy = pd.DataFrame(policy).fillna(0.0)
    elif hasattr(policy, "columns"):
        policy = as_pandas(policy)
    if isinstance(policy, Mapping | pd.Series | pd.DataFrame) and not _lacks_labels(policy, arms):
        table = _by_label(policy, arms)
    else:
        table = checks.finite("a policy that is no agent, function or arm", policy)
    if table.shape not in ((len(arms),), (1, len(arms)), (len(log), len(arms))):
        wanted = len(log), len(arms)
        raise ValueError(f"the policy must have shape {wanted}, a row a round and a column an arm, got {table.shape}")
    return np.broadcast_to(table, (len(log), len(arms)))


def _lacks_labels(policy: Any, arms: Arms) -> bool:
    """pandas numbers what has no labels, but those numbers may be the arms' names too."""
    labels = policy.keys()
    is_numbered = isinstance(labels, pd.Index) and labels.equals(pd.RangeIndex(len(arms)))
    return is_numbered and any(arms.find(label) is None for label in labels)


def _by_label(policy: Any, arms: Arms) -> np.ndarray:
    values = checks.finite("the policy", list(policy.values()) if isinstance(policy, Mapping) else policy)
    labels = list(policy.keys())
    is_played = np.count_nonzero(values.reshape(-1, len(labels)), axis=0)
    if unknown := [label for label, plays in zip(labels, is_played, strict=True) if plays and arms.find(label) is None]:
        wanted, given = (checks.listing(map(checks.brief, names)) for names in (arms.names, unknown))
        kind = "columns" if isinstance(policy, pd.DataFrame) else "names"
        raise ValueError(f"the policy's {kind} must be the log's arms, {wanted}, got {given}")
    kept = [at for at, label in enumerate(labels) if arms.find(label) is not None]
    return arms.by_label([labels[at] for at in kept], values[..., kept], "the policy")


def _slots(rows: np.ndarray, log: Log, first: int) -> np.ndarray:
    exists = np.arange(rows.shape[1]) < np.diff(log.rounds.slot_starts[first : first + len(rows) + 1])[:, None]
    return _checked(np.where(exists, rows, 0.0), first)[exists]


def _checked(rows: np.ndarray, first: int) -> np.ndarray:
    if (wrong := (rows < 0).any(axis=1) | (np.abs(rows.sum(axis=1) - 1) > 1e-4)).any():
        raise ValueError(
            f"row {first + wrong.argmax():,} of the policy must be probabilities that sum to 1 over the actions"
        )
    return rows
