"""A policy to be valued, in any of the forms in which users have one."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bandit_agents.agent.agent import Agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.model.features import Features
from bandit_agents.logs.model.reward_models import RewardModel
from bandit_agents.logs.model.sample import WeightedRows
from bandit_agents.logs.value.matching import Named, NameMatch, check_fair, with_its_names
from bandit_common import checks
from bandit_common.arrays import as_pandas
from bandit_tables.arms import Arms, listed

# For a start and a stop, the policy's probabilities, with a row for each of those rounds and a column an arm.
Target = Callable[[int, int], np.ndarray]


class Walked(NamedTuple):
    """What a policy would have done in each of a log's rounds."""

    agreement: np.ndarray  # Its probability for the logged action.
    predicted: np.ndarray  # Its reward, by some model.
    greatest: np.ndarray  # For each arm, its largest probability in any round.


def walk(log: Log, model: RewardModel, target: Target) -> Walked:
    """Ask the policy about every round, a piece at a time."""
    agreement, predicted = np.empty(len(log)), np.empty(len(log))
    greatest = np.zeros(len(log.arms))
    for start, stop in log.pieces():
        probabilities = target(start, stop)
        is_forbidden = ((probabilities > 0) & ~log.masks(start, stop)).any(axis=1)
        if is_forbidden.any():
            t = start + is_forbidden.argmax()
            raise ValueError(f"in round {t:,}, the policy plays an action that the log's mask does not allow")
        agreement[start:stop] = probabilities[np.arange(stop - start), log.actions[start:stop]]
        predicted[start:stop] = np.vecdot(probabilities, model.table(start, stop))
        greatest = np.maximum(greatest, probabilities.max(axis=0))
    return Walked(agreement, predicted, greatest)


def of_choices(actions: np.ndarray, log: Log) -> Target:
    """The policy that plays this action in each round."""
    arms = np.arange(len(log.arms))
    return lambda start, stop: (arms == actions[start:stop, None]).astype(float)


def at_random(log: Log) -> Target:
    """The policy that is as likely to play any arm on offer as any other."""

    def probabilities(start: int, stop: int) -> np.ndarray:
        masks = log.masks(start, stop)
        return masks / masks.sum(axis=1, keepdims=True)

    return probabilities


def as_target(policy: object, features: Features) -> Target:
    """A user's policy, in any of the forms that `estimate_value` takes, on the sample's rows."""
    check_fair(policy, features)
    return on_sample(_on_log(policy, features.sample.whole), features.sample)


def on_sample(target: Target, sample: WeightedRows) -> Target:
    """A policy on the rounds of the whole log, as one on the sample's rows."""
    if sample.log is sample.whole:
        return target

    def probabilities(start: int, stop: int) -> np.ndarray:
        rounds = sample.rounds[start:stop]
        return target(rounds[0], rounds[-1] + 1)[rounds - rounds[0]]

    return probabilities


def _on_log(policy: object, log: Log) -> Target:
    policy = with_its_names(policy, log)
    if isinstance(policy, Named):
        return NameMatch(policy, log).probabilities
    if isinstance(policy, Agent):
        log.check_fits(policy)
        policy.player.finite_reader("estimate_value")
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
    """The agent is asked about a stretch of rounds at once, as long as their sets have one size."""
    rounds = log.rounds
    changes_size = np.diff(rounds.row_starts[first : last + 1], 2) | np.diff(rounds.slot_starts[first : last + 1], 2)
    longest = max(2**20 // log.observation(first).size, 1)
    edges = {*(first + 1 + np.flatnonzero(changes_size)), *range(first, last, longest), last}
    probabilities = np.zeros((last - first, len(log.arms)))
    for start, stop in pairwise(sorted(edges)):
        observations = [log.observation(t) for t in range(start, stop)]
        masks = log.piece(start, stop).allowed.reshape(stop - start, -1)
        chunks = agent.player.finite_reader("estimate_value").read_many(observations, masks)
        found = np.concatenate(list(map(agent.player.probabilities, chunks)))
        probabilities[start - first : stop - first, : found.shape[1]] = found
    return probabilities


def _of_function(policy: Callable[[np.ndarray], object], log: Log, arms: Arms, first: int, last: int) -> np.ndarray:
    """The function answers with an index, a name, or probabilities by name."""
    probabilities = np.zeros((last - first, len(arms)))
    set_sizes = np.diff(log.rounds.slot_starts[first : last + 1]).tolist()
    name = "the policy's action"
    for t, set_size in enumerate(set_sizes, first):
        answer = policy(log.observation(t))
        try:
            if isinstance(answer, Mapping | pd.Series):
                probabilities[t - first] = _checked(_by_label(answer, arms)[None], t)
            else:
                index = answer if log.names is None else arms.index(answer, name)
                probabilities[t - first, checks.index(name, index, set_size)] = 1.0
        except ValueError as error:
            raise ValueError(f"in round {t:,}, {error}") from None
    return probabilities


def _is_an_arm_a_round(policy: Any, log: Log) -> bool:
    if isinstance(policy, Mapping) or np.ndim(policy) != 1 or len(policy) != len(log):
        return False
    first = listed("the policy", policy)[0]
    return isinstance(first, str) or (len(log) != len(log.arms) and not isinstance(first, Mapping))


def _as_table(policy: object, arms: Arms, log: Log) -> np.ndarray:
    """The probabilities that the policy lists, with a row a round and a column an arm."""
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


def _lacks_labels(policy: Mapping | pd.Series | pd.DataFrame, arms: Arms) -> bool:
    """pandas numbers what has no labels, but those numbers may be the arms' names too."""
    labels = policy.keys()
    is_numbered = isinstance(labels, pd.Index) and labels.equals(pd.RangeIndex(len(arms)))
    return is_numbered and any(arms.find(label) is None for label in labels)


def _by_label(policy: Mapping | pd.Series | pd.DataFrame, arms: Arms) -> np.ndarray:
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
    wrong = (rows < 0).any(axis=1) | (np.abs(rows.sum(axis=1) - 1) > 1e-4)
    if wrong.any():
        raise ValueError(
            f"row {first + wrong.argmax():,} of the policy must be probabilities that sum to 1 over the actions"
        )
    return rows
