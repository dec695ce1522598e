"""How a learning agent would have done (Li, Chu, Langford and Wang, 2011)."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.logs.assignment import Assignment
from bandit_agents.logs.betting import interval, open_interval
from bandit_agents.logs.estimators import FEW_ROUNDS, VALUE_DELTA, weight_doubt
from bandit_agents.logs.log import Log
from bandit_agents.logs.matching import Match, Named, with_its_names
from bandit_agents.logs.reward_range import RewardRange
from bandit_agents.policies.presets import make
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms

REPLAY_STREAM = 0x2E91A7  # Or the rejections could repeat the draws of a logger that had the same seed.


@dataclass(frozen=True)
class Replay:
    """The agent's mean reward a round, over the `rounds` that the log could give it, and an interval for that mean."""

    value: float
    lower: float
    upper: float
    rounds: int
    rewards: np.ndarray = field(repr=False, compare=False)
    agent: Any = field(repr=False, compare=False)  # As it is after those rounds.


def replay(
    agent: Any,
    log: Log,
    seed: int | None = 0,
    *,
    delta: float = VALUE_DELTA,
    reward_range: Any = None,
    min_probability: float | None = None,
    **settings: Any,
) -> Replay:
    """Show an agent the log's rounds in order, and keep those in which it chooses the logged action.

    Unless logging was uniform, rounds are first rejected to make it so. The agent thus gets about the least logged
    probability's share of the rounds, and the result is that of a run of this length.

    Args:
        agent: a name, which takes `settings`; or a `Bandit`, or anything with `act` and `update`. A copy plays.
        seed: of the rejections, and of the agent if it is one of ours.
        delta, reward_range, min_probability: as for `estimate_value`. With no known floor, the interval allows for
            rounds in which the logger would never have played the agent's choice.
    """
    assignment, limits = Assignment(log, "replay", min_probability), RewardRange.of(log, reward_range)
    chances = assignment.chances if assignment.contradiction else assignment.stated
    share = chances.min() if min_probability is None else assignment.floor or chances.min()
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    seed = None if seed is None else checks.integer("seed", seed, low=0)
    if not assignment.could_try_all:
        raise ValueError(
            f"replay needs a logger that tries every action, but no logged probability is below {chances.min():.3g}. "
            "A deterministic logger supports only itself"
        )
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(REPLAY_STREAM,)))
    agent = _player(with_its_names(agent, log), log, seed, settings)
    play = Match(agent, log).play if isinstance(agent, Named) else _on_places(agent, log)
    with warnings.catch_warnings(action="ignore", category=BoundVoidWarning):  # Nothing here reads its bound.
        shown = np.flatnonzero(generator.random(len(log)) < share / chances).tolist()
        rewards = [float(log.rewards[t]) for t in shown if play(t)]
    earned, weights = np.array(rewards), np.full(len(rewards), 1 / share)
    cautions = [assignment.contradiction, limits.doubt(log)]
    if len(rewards) < FEW_ROUNDS:
        cautions.append(f"replay could keep only {len(rewards)} of {len(log):,} rounds")
    elif not assignment.floor and (doubt := weight_doubt(weights, len(log))):
        cautions.append(f"the log says little about this agent: {doubt}")
    for caution in filter(None, cautions):
        warn_outside(caution, DataWarning)
    if not rewards:
        return Replay(np.nan, limits.low, limits.high, 0, earned, agent)
    scaled, value = limits.scaled(earned), float(earned.mean())
    ends = interval(scaled, 1.0, 0.0, delta) if assignment.floor else open_interval(weights, scaled, len(log), delta)
    lower, upper = limits.restored(ends).tolist()
    return Replay(value, min(lower, value), max(upper, value), len(earned), earned, agent)


def _on_places(agent: Any, log: Log) -> Callable[[int], bool]:
    """As `Match.play`, for an agent that takes observations."""
    is_masked, arms = log.is_masked, None if log.names is None else Arms(log.names)

    def play(t: int) -> bool:
        obs, mask = log.observation(t), {"mask": log.mask(t)} if is_masked else {}
        index = action = agent.act(obs, **mask)
        if arms and not isinstance(agent, Agent):
            index = arms.index(action, "the agent's action")
        if is_kept := bool(index == log.actions[t]):
            agent.update(obs, action, float(log.rewards[t]), **mask)
        return is_kept

    return play


def _player(agent: Any, log: Log, seed: int | None, settings: dict[str, Any]) -> Any:
    if isinstance(agent, str):
        return make(agent, log.interface, seed=seed, **settings)
    if settings or not (isinstance(agent, Named) or (hasattr(agent, "act") and hasattr(agent, "update"))):
        kinds = "a name with any settings, a Bandit, or have act and update"
        raise ValueError(f"agent must be {kinds}, got {checks.brief(agent)}")
    agent = copy.deepcopy(agent)
    if isinstance(agent, Agent):
        log.check_fits(agent)
    if isinstance(agent, Agent | Named):
        agent.reseed(seed)
    return agent
