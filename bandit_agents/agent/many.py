"""Many decisions of a single run at once. Each function takes the chunks of rows that `read_many` gives."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from bandit_agents.agent.kernels.guard import DECISION
from bandit_agents.agent.player import Player
from bandit_agents.agent.sets.finite import FiniteSets

Chunks = Iterable[FiniteSets]


def probabilities(player: Player, chunks: Chunks) -> Iterator[np.ndarray]:
    """For each chunk, the probability of every action in each of its rows."""
    for sets in chunks:
        yield sets.for_every_action(player.probabilities(sets, player.look(sets)))


def actions(player: Player, chunks: Chunks) -> np.ndarray:
    """An action for each row, each with a draw of its own."""
    with _drawing(player):
        return np.concatenate([np.empty(0, np.int64), *(_decide(player, sets, player.look(sets)) for sets in chunks)])


def choices(player: Player, chunks: Chunks) -> tuple[np.ndarray, np.ndarray]:
    """What `actions` gives, and the probability that each had."""
    chosen = [np.empty(0, np.int64)]
    their_probabilities = [np.empty(0)]
    with _drawing(player):
        for sets in chunks:
            view = player.look(sets)
            table = player.probabilities(sets, view)
            chosen.append(_decide(player, sets, view))
            their_probabilities.append(table[np.arange(sets.runs), sets.scored.chosen])
    return np.concatenate(chosen), np.concatenate(their_probabilities)


def _decide(player: Player, sets: FiniteSets, view: FiniteSets) -> np.ndarray:
    """No decision is recorded, so without a guard there is nothing to judge."""
    review = player.review._replace(is_needed=player.guard is not None)
    proposals = player.propose(view, player.draw_for(view))
    return np.reshape(sets.guard(review, proposals, np.empty(sets.runs, DECISION)), -1)


@contextmanager
def _drawing(player: Player) -> Iterator[None]:
    """After an error, the random stream is as it was."""
    state, lots = player.normals.state(), player.ties.lots.copy()
    try:
        yield
    except BaseException:
        player.normals.restore(state)
        player.ties.lots[:] = lots
        raise
