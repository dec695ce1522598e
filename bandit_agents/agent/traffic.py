"""What real traffic asks of a player on finite action sets, besides one decision."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.guard import DECISION
from bandit_agents.agent.player import Player
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_common import checks
from bandit_common.arrays import as_array

CHUNK_FLOATS = 1 << 16  # Of features. Small enough to stay in the processor's cache.


def finite_sets(player: Player, call: str) -> FiniteSets:
    if not isinstance(player.sets, FiniteSets):
        raise ValueError(f"{call} needs a finite action set, and this agent plays the sphere")
    return player.sets


def law(player: Player, sets: FiniteSets) -> np.ndarray:
    """The probability of each action in what `sets` has read. The guard moves a refused one's to OFUL's action."""
    sets.score()
    probabilities = np.ascontiguousarray(player.policy.probabilities(sets), dtype=float)
    if player.guard:
        finite.guard_law(sets.ridge, player.review, sets.scored, sets.aims, probabilities, np.zeros(1, DECISION))
    return probabilities


def rank(player: Player, sets: FiniteSets, k: int) -> np.ndarray:
    """Decide k times, each time without the actions already placed. A pivot is drawn once."""
    allowed = sets.scored.allowed
    if checks.integer("k", k) > (fewest := allowed.sum(axis=1).min()):
        raise ValueError(f"k is {k}, but only {fewest} actions are allowed")
    drawn: list[np.ndarray] = []

    def draw() -> np.ndarray:
        if not (drawn and (player.policy.has_pivot or player.policy.ranks_by_one_draw)):
            drawn.append(player.normals.take())
        return drawn[-1]

    ranking, decisions, offered = np.empty((sets.runs, k), np.int64), np.zeros((2, sets.runs), DECISION), allowed.copy()
    sets.score(with_widths=True)
    try:
        for place in range(k):
            ranking[:, place] = sets.guard(player.review, player.propose(sets, draw), decisions[min(place, 1)])
            allowed[np.arange(sets.runs), ranking[:, place]] = False
    finally:
        allowed[:] = offered
        sets.refresh()
    player.decisions[:], player.has_acted = decisions[0], True
    return ranking


def choose(player: Player, sets: FiniteSets) -> np.ndarray:
    """An action for each row that `sets` has read, each with a draw of its own. No decision is recorded."""
    sets.score()
    draw = partial(player.normals.take_rows, sets.runs)
    review = player.review._replace(is_needed=player.guard is not None)
    return sets.guard(review, player.propose(sets, draw), np.empty(sets.runs, DECISION))


def choose_with_law(player: Player, sets: FiniteSets) -> np.ndarray:
    """Two columns: what `choose` gives, and the probability that it had."""
    probabilities, actions = law(player, sets), choose(player, sets)
    return np.column_stack([actions, probabilities[np.arange(sets.runs), actions]])


def for_rows(
    player: Player, answer: Callable[[Player, FiniteSets], np.ndarray], observations: Any, masks: Any
) -> list[np.ndarray]:
    """A single run's `answer` to many observations, in chunks. After an error, the random stream is as it was."""
    array = as_array(observations)
    if array is None or array.dtype == object:  # Action sets of several sizes.
        if not isinstance(observations, list | tuple) or (masks is not None and len(masks) != len(observations)):
            raise ValueError(f"observations must be numeric, with a mask for each, got {checks.brief(observations)}")
        parts = [
            (checks.floats("obs", obs)[None], None if masks is None else [masks[row]])
            for row, obs in enumerate(observations)
        ]
    elif array.ndim < 2 and array.size:
        raise ValueError(f"observations must have a row for each decision, got shape {array.shape}")
    else:
        if masks is not None and np.shape(masks := checks.floats("masks", masks))[:1] != array.shape[:1]:
            raise ValueError(f"masks must have a row for each of {len(array):,} observations, got shape {masks.shape}")
        size = max(CHUNK_FLOATS // max(player.sets.dim, array[:1].size), 1)
        parts = [
            (array[at : at + size], None if masks is None else masks[at : at + size])
            for at in range(0, len(array), size)
        ]
    state = player.normals.state()
    try:
        return [answer(player, sets) for sets in _read_all(player, parts)]
    except BaseException:
        player.normals.restore(state)
        raise


def _read_all(player: Player, parts: list[tuple[np.ndarray, Any]]) -> Iterator[FiniteSets]:
    sets, done = None, 0
    for observations, masks in parts:
        if sets is None or sets.runs != len(observations):
            interface = replace(player.interface, runs=len(observations))
            sets = FiniteSets(interface, player.estimate, player.sets.needs_widths, player.model)
        try:
            sets.read(observations, masks)
        except ValueError:
            single = FiniteSets(player.interface, player.estimate, needs_widths=False)
            for row, obs in enumerate(observations):
                with checks.in_row(done + row):
                    single.read(obs, None if masks is None else masks[row])
            raise
        yield sets
        done += len(observations)
