"""What happens to a member's sums before it is refitted."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import ROUNDING
from bandit_agents.policies.legacy.rounds import Standings


@entry_point(allocates=True)
def fade(sums: Sums, rows: np.ndarray, memories: np.ndarray) -> None:
    """Each of these rows of `sums` has aged by so many of its memories."""
    for at in range(len(rows)):
        kept = math.exp(-memories[at])
        for part in (
            sums.gram[rows[at]].ravel(),
            sums.moment[rows[at]].ravel(),
            sums.squares[rows[at]],
            sums.counts[rows[at]],
        ):
            for i in range(len(part) if kept < 1.0 else 0):
                part[i] *= kept


@entry_point()
def centre(sums: Sums, standings: Standings, head_starts: np.ndarray, runs: np.ndarray, centres: np.ndarray) -> None:
    """Find each block's prior intercept, if there is one, and take it from its rewards.

    It is 0, unless the rewards all lie to one side of that. Then it is the mean of the played blocks' mean rewards.
    `sums` has a row for each of `runs`.
    """
    for at, run in enumerate(runs):
        total, played = 0.0, 0
        for block in range(centres.shape[1] if standings.least[run] > 0.0 or standings.greatest[run] < 0.0 else 0):
            if sums.gram[at, block, -1, -1] > 1e-9:
                total = total + sums.moment[at, block, -1] / sums.gram[at, block, -1, -1]
                played = played + 1
        for block in range(centres.shape[1] if standings.intercept[run] else 0):
            level = head_starts[run, block] if head_starts[run, block] > -math.inf else total / max(played, 1)
            ones = sums.gram[at, block, -1]
            moment = sums.moment[at, block]
            squares = sums.squares[at, block]
            sums.squares[at, block] = max(squares - level * (2 * moment[-1] - level * ones[-1]), ROUNDING * squares)
            for i in range(len(moment)):
                moment[i] -= level * ones[i]
            centres[at, block] = level
