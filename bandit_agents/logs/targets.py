"""A policy to be valued, in any of the forms in which users have one."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.agent import traffic
from bandit_agents.agent.agent import Agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.matching import Match, Named, with_its_names
from bandit_agents.logs.reward_models import RewardModel
from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_tables.arms import Arms, listed

# For a start and a stop, the policy's probabilities, with a row for each of those rounds and a column an arm.
Target = Callable[[int, int], np.ndarray]


class Seen(NamedTuple):
    """A policy, as a log shows it."""

    agreement: np.ndarray  # Its probability for each logged action.
    modelled: np.ndarray  # Its reward in each round, by some model.
    greatest: float  # Its largest probability.


def seen_through(log: Log, model: RewardModel, target: Target) -> Seen:
    parts, greatest = [], 0.0
    for start, stop in log.pieces():
        chances = target(start, stop)
        if (forbidden := ((chances > 0) & ~log.masks(start, stop)).any(axis=1)).any():
            t = start + forbidden.argmax()
            raise ValueError(f"in round {t:,}, the policy plays an action that the log's mask does not allow")
        agreement = chances[np.arange(stop - start), log.actions[start:stop]]
        parts.append([agreement, np.einsum("tk,tk->t", chances, model.table(start, stop))])
        greatest = max(greatest, float(chances.max()))
    agreement, modelled = np.concatenate(parts, axis=1)
    return Seen(agreement, modelled, greatest)


def of_choices(actions: np.ndarray, log: Log) -> Target:
    return lambda start, stop: (np.arange(len(log.arms)) == actions[start:stop, None]).astype(float)


def seen_arm(log: Log, model: RewardModel, arm: int) -> Seen:
    """Of playing it wherever it is on offer, and elsewhere going on as the logger did."""
    is_offered = log.offers(arm)
    modelled = np.concatenate([model.table(*ends)[:, arm].copy() for ends in log.pieces()])
    agreement = np.where(is_offered, log.actions == arm, log.probabilities)
    return Seen(agreement, np.where(is_offered, modelled, model.played), 1.0)


def as_target(policy: Any, log: Log) -> Target:
    policy = with_its_names(policy, log)
    if isinstance(policy, Named):
        return Match(policy, log).law
    if isinstance(policy, Agent):
        log.check_fits(policy)
        traffic.finite_sets(policy.player, "estimate_value")
        return partial(_of_agent, policy, log)
    arms = Arms(log.arms)
    if callable(policy):
        return partial(_of_function, policy, log, arms)
    if _is_an_arm_a_round(policy, log):
        return of_choices(arms.places(policy), log)
    table = _as_table(policy, arms, log)
    sizes = np.diff(log.rounds.slot_starts)[:, None]  # What is given for actions that a round lacks is passed over.
    return lambda start, stop: _checked(table[start:stop] * (np.arange(len(arms)) < sizes[start:stop]), start)


def _of_agent(agent: Agent, log: Log, first: int, last: int) -> np.ndarray:
    rounds, laws = log.rounds, np.zeros((last - first, len(log.arms)))
    # A stretch of rounds with sets of one size is one array.
    changes = np.diff(rounds.row_starts[first : last + 1], 2) | np.diff(rounds.slot_starts[first : last + 1], 2)
    size = max(2**20 // log.observation(first).size, 1)
    for start, stop in pairwise(sorted({*(first + 1 + np.flatnonzero(changes)), *range(first, last, size), last})):
        observations = [log.observation(t) for t in range(start, stop)]
        masks = log.piece(start, stop).allowed.reshape(stop - start, -1)
        found = np.concatenate(traffic.for_rows(agent.player, traffic.law, observations, masks))
        laws[start - first : stop - first, : found.shape[1]] = found
    return laws


def _of_function(policy: Callable[[Any], Any], log: Log, arms: Arms, first: int, last: int) -> np.ndarray:
    """It answers with an index, a name, or probabilities by name."""
    chances = np.zeros((last - first, len(arms)))
    for t, count in enumerate(np.diff(log.rounds.slot_starts[first : last + 1]).tolist(), first):
        answer, name = policy(log.observation(t)), "the policy's action"
        try:
            if isinstance(answer, Mapping | pd.Series):
                chances[t - first] = _checked(_by_label(answer, arms)[None], t)
            else:
                index = answer if log.names is None else arms.index(answer, name)
                chances[t - first, checks.index(name, index, count)] = 1.0
        except ValueError as error:
            raise ValueError(f"in round {t:,}, {error}") from None
    return chances


def _is_an_arm_a_round(policy: Any, log: Log) -> bool:
    if isinstance(policy, Mapping) or np.ndim(policy) != 1 or len(policy) != len(log):
        return False
    first = listed("the policy", policy)[0]
    return isinstance(first, str) or (len(log) != len(log.arms) and not isinstance(first, Mapping))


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


def _checked(rows: np.ndarray, first: int) -> np.ndarray:
    if (wrong := (rows < 0).any(axis=1) | (np.abs(rows.sum(axis=1) - 1) > 1e-4)).any():
        raise ValueError(
            f"row {first + wrong.argmax():,} of the policy must be probabilities that sum to 1 over the actions"
        )
    return rows
