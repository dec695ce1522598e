"""How a learning agent would have done (Li, Chu, Langford and Wang, 2011)."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.logs.design import are_grave
from bandit_agents.logs.log import Log, check_single_decisions
from bandit_agents.logs.model.assignment import Assignment, with_probabilities
from bandit_agents.logs.model.features import Features
from bandit_agents.logs.model.sample import WeightedRows
from bandit_agents.logs.value import betting
from bandit_agents.logs.value.betting import Bets
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.estimator import VALUE_DELTA
from bandit_agents.logs.value.matching import Named, NameMatch, check_fair, with_its_names
from bandit_agents.logs.value.policy_value import FEW_ROWS
from bandit_agents.logs.value.reward_range import RewardRange
from bandit_agents.logs.value.standard_errors import Precision
from bandit_agents.policies.presets import make
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms

REPLAY_STREAM = 0x2E91A7  # Or the rejections could repeat the draws of a logger that had the same seed.


@dataclass(frozen=True)
class Replay:
    """The agent's mean reward a round, over the `rounds` that the log could give it, and an interval for that mean.

    >>> log = Log(dim=1, noise_std=1, theta_bound=1)
    >>> log.extend([[[1.0], [2.0]]] * 1000, [0, 1] * 500, [0.0, 1.0] * 500, [0.5] * 1000)
    >>> found = replay("LinUCB", log)
    >>> found.value, found.rounds
    (1.0, 500)
    """

    value: float
    lower: float
    upper: float
    rounds: int
    rewards: np.ndarray = field(repr=False, compare=False)
    agent: Any = field(repr=False, compare=False)  # As it is after those rounds.


def replay(
    agent: object,
    log: Log,
    seed: int | None = 0,
    *,
    delta: float = VALUE_DELTA,
    reward_range: ArrayLike | None = None,
    min_probability: float | None = None,
    **settings: object,
) -> Replay:
    """Show an agent the log's rounds in order, and keep those in which it chooses the logged action.

    Unless logging was uniform, rounds are first rejected to make it so. The agent thus gets about the least logged
    probability's share of the rounds, and the result is that of a run of this length.

    Args:
        agent: a name, a `Bandit`, or anything with `act` and `update`. A copy plays.
        log: a log with probabilities, and a row for each decision.
        seed: of the rejections, and of the agent if it is one of ours.
        delta: the probability that the interval misses.
        reward_range: as for `estimate_value`.
        min_probability: as for `estimate_value`. With no known floor, the interval allows for rounds in which the
            logger would never have played the agent's choice.
        **settings: for an agent that is given by name, as for `make`.

    >>> import pandas as pd
    >>> from bandit_agents import read_log
    >>> test = pd.DataFrame({"page": ["old", "new"] * 1000, "bought": [0, 1] * 1000})
    >>> log = read_log(test, action="page", reward="bought", probability=0.5)
    >>> replay("LinUCB", log).value > 0.95
    True
    """
    check_single_decisions(with_probabilities(log, "replay"), "replay")
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    seed = None if seed is None else checks.integer("seed", seed, low=0)
    sample = WeightedRows(log)
    log = sample.log
    limits = RewardRange.of(log, reward_range)
    assignment = Assignment(sample, min_probability)
    if not assignment.could_try_all:
        raise ValueError(
            "replay needs a logger that tries every action, but no logged probability is below "
            f"{assignment.stated.min():.3g}. A deterministic logger supports only itself"
        )

    # The probability that a decision had its action and is in the log. Rejection brings them all down to the least.
    probabilities = (assignment.probabilities if assignment.contradiction else assignment.stated) / sample.weights
    least = probabilities.min()
    if (min_probability is not None or log.design.floor) and assignment.floor:
        least = assignment.floor / sample.weights.max()
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(REPLAY_STREAM,)))
    shown = np.flatnonzero(generator.random(len(log)) < least / probabilities).tolist()

    agent = _player(with_its_names(agent, log), log, seed, settings)
    features = Features(sample, assignment)
    hidden = np.zeros_like(features.varies) if isinstance(agent, Named) else features.unsafe
    play: Callable[[int], bool]
    if isinstance(agent, Named):  # Its user has named its columns.
        check_fair(agent, features)
        play = NameMatch(agent, log).play
    else:
        if isinstance(agent, Agent):
            log.check_unlearnt(agent, "its value there would be too high. Replay a new agent")
        play = _on_places(agent, log.blind_to(hidden))
    with warnings.catch_warnings(action="ignore", category=BoundVoidWarning):  # Nothing here reads its bound.
        rows = np.array([t for t in shown if play(t)], np.int64)
    kept = Candidate(rows, 1 / (least * sample.weights[rows]))
    bets = Bets(sample, limits.scaled(log.rewards), Precision(sample))

    cautions = [*(doubt.text for doubt in log.design.doubts), assignment.contradiction, limits.doubt(sample)]
    if hidden.any():
        cautions.append(
            f"the agent was not shown {checks.listing(features.names(hidden))}, which may have come after the action. "
            "Name the columns that came before it in the log's features"
        )
    if len(rows) < FEW_ROWS:
        cautions.append(f"replay could keep only {len(rows)} of {len(log):,} rounds")
    elif not assignment.floor and (doubt := bets.doubt(kept)):
        cautions.append(f"the log says little about this agent: {doubt}")
    for caution in filter(None, cautions):
        warn_outside(caution, DataWarning)

    earned = log.rewards[rows]
    if not len(rows):
        return Replay(np.nan, limits.low, limits.high, 0, earned, agent)
    value = float(earned.mean())
    if are_grave(log.design.doubts) or assignment.contradiction:
        return Replay(value, np.nan, np.nan, len(rows), earned, agent)
    lower, upper = limits.restored(_ends(kept, bets, bool(assignment.floor), delta)).tolist()
    return Replay(value, min(lower, value), max(upper, value), len(rows), earned, agent)


def _ends(kept: Candidate, bets: Bets, has_floor: bool, delta: float) -> np.ndarray:
    """The interval for the mean of the kept rounds' rewards, on a scale from 0 to 1."""
    rewards = bets.rewards[kept.rows]
    scores = kept.weights_at(np.arange(len(bets.rewards))) * (bets.rewards - rewards.mean())
    discount = bets.precision.discount(scores, kept)
    if not has_floor:
        return bets.on_value(kept, discount, delta)
    return betting.interval(rewards, np.minimum(discount * bets.sample.weights[kept.rows], 1), delta)


def _on_places(agent: Any, log: Log) -> Callable[[int], bool]:
    """As `NameMatch.play`, for an agent that takes observations."""
    is_masked = log.is_masked
    arms = None if log.names is None else Arms(log.names)

    def play(t: int) -> bool:
        obs = log.observation(t)
        mask = {"mask": log.mask(t)} if is_masked else {}
        index = action = agent.act(obs, **mask)
        if arms and not isinstance(agent, Agent):
            index = arms.index(action, "the agent's action")
        if is_kept := bool(index == log.actions[t]):
            agent.update(obs, action, float(log.rewards[t]), **mask)
        return is_kept

    return play


def _player(agent: object, log: Log, seed: int | None, settings: dict[str, Any]) -> Any:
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
