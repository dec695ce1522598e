"""Look out for two signs of change: errors that have grown, and an arm that has improved while it was not played.

A change in weights that actions share shows in whichever is played. But an arm with weights of its own can improve
unseen. So now and then the policy revisits the action whose own weights have waited longest for a row. If that pays
more than was expected, it becomes the suspect. That is revisited ever more often, until it is cleared or the panel
restarts.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.repeats import RECALLED, note_repeat
from bandit_agents.agent.kernels.ridge import Ridge, change_evidence, dot, width

STALE = 100  # An action is stale if one of its weights has had no row for this many rounds.
ALIKE = 0.9  # A squared cosine.
# Each surprise of the suspect, in SDs, is capped and then lessened. The panel restarts when their sum is enough.
MOST_SURPRISE, USUAL_SURPRISE, ENOUGH_SURPRISE = 3.0, 0.75, 5.0
ENOUGH_UNREST = 6.0  # Each false alarm adds 1, so that clicks and heavy tails soon stop raising them.
MOST_SQUARE = 12.0  # The most that one squared error counts, in variances.
HOPELESS = 6.0  # An action that is this many SDs behind the best is seldom revisited.
MOST_REVISITING = 0.2


class Lookout(NamedTuple):
    """Each array has a row a run."""

    surprise: np.ndarray  # The suspect's so far. It is 0 while there is no suspect.
    suspect_block: np.ndarray
    suspect: np.ndarray  # Its features.
    unrest: np.ndarray  # A CUSUM of the evidence that the leader's errors have grown.
    unrest_age: np.ndarray  # The rounds since that was last 0.
    alarms: np.ndarray  # How many the unrest has raised since the last restart.
    touched: np.ndarray  # For each block and feature, the last round in which a row had it.
    prints: np.ndarray  # A number that stands for each of the latest rows' features.
    repeats: np.ndarray  # The share of recent rows that were repeats. It is near 1 where the actions are fixed.

    @classmethod
    def zeros(cls, runs: int, blocks: int, size: int) -> "Lookout":
        return cls(
            **{name: np.zeros(runs) for name in ("surprise", "unrest", "repeats")},
            **{name: np.zeros(runs, np.int64) for name in ("suspect_block", "unrest_age", "alarms")},
            suspect=np.zeros((runs, size)),
            touched=np.full((runs, blocks, size), -STALE),
            prints=np.zeros((runs, RECALLED)),
        )


@kernel
def last_touched(touched: np.ndarray, x: np.ndarray, now: int) -> int:
    """The last round by which every feature of x had been in some row."""
    last = now
    for i in range(len(x)):
        if x[i] != 0.0:
            last = min(last, touched[i])
    return last


@kernel
def is_untried(touched: np.ndarray, x: np.ndarray) -> bool:
    """Whether x has features, and no row has had any of them."""
    has_features = False
    for i in range(len(x)):
        if x[i] != 0.0 and touched[i] >= 0:
            return False
        has_features |= x[i] != 0.0
    return has_features


@kernel
def is_suspect(lookout: Lookout, run: int, block: int, x: np.ndarray) -> bool:
    suspect = lookout.suspect[run]
    is_alike = dot(x, suspect) > math.sqrt(ALIKE * dot(x, x) * dot(suspect, suspect))
    return lookout.surprise[run] > 0.0 and block == lookout.suspect_block[run] and is_alike


@entry_point(allocates=True)
def observe(
    lookout: Lookout,
    leaders: Ridge,
    noise_stds: np.ndarray,
    rounds: int,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    predicted: np.ndarray,
) -> bool:
    """Judge each run's reward, and add the leader's line for it to `predicted`. Return whether any run is alarmed."""
    scratch = np.empty(features.shape[1])
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        predicted[run] += dot(x, leaders.theta[run, block])
        note_repeat(lookout.prints, lookout.repeats, run, rounds, x)
        is_known = is_suspect(lookout, run, block, x)
        touched = lookout.touched[run, block]
        is_stale = 0 <= last_touched(touched, x, rounds) <= rounds - STALE
        for i in range(len(x)):
            if x[i] != 0.0:
                touched[i] = rounds
        if noise_stds[run] == 0.0:
            continue
        spread = noise_stds[run] * math.hypot(1.0, width(leaders.root[run, block], x, scratch))
        error = (rewards[run] - predicted[run]) / spread
        lookout.unrest[run] = max(lookout.unrest[run] + change_evidence(min(error**2, MOST_SQUARE)), 0.0)
        lookout.unrest_age[run] = lookout.unrest_age[run] + 1 if lookout.unrest[run] else 0
        surprise = min(error, MOST_SURPRISE) - USUAL_SURPRISE
        if is_known:
            lookout.surprise[run] = max(lookout.surprise[run] + surprise, 0.0)
        elif is_stale and surprise > lookout.surprise[run]:
            lookout.surprise[run] = surprise
            lookout.suspect_block[run] = block
            lookout.suspect[run] = x
    return lookout.surprise.max() > ENOUGH_SURPRISE or (lookout.unrest - lookout.alarms).max() > ENOUGH_UNREST


@kernel
def revisit(lookout: Lookout, run: int, noise_std: float, rounds: int, scored: Scored, row: int) -> tuple[int, float]:
    """The action that this row of `scored` may revisit, and by what factor that is more urgent than usual."""
    best = -math.inf
    stalest, oldest = -1, rounds - STALE
    for action, x in enumerate(scored.features[row]):
        block = action if lookout.touched.shape[1] > 1 else 0
        if not scored.allowed[row, action]:
            continue
        if rounds and is_untried(lookout.touched[run, block], x):
            return action, math.inf
        if is_suspect(lookout, run, block, x):
            return action, math.exp(lookout.surprise[run])
        best = max(best, scored.means[row, action])
        last = last_touched(lookout.touched[run, block], x, rounds)
        if last < oldest:
            stalest, oldest = action, last
    if stalest < 0:
        return 0, 0.0
    gap = best - scored.means[row, stalest]
    reach = HOPELESS * noise_std * math.hypot(1.0, scored.widths[row, stalest])
    return stalest, 1.0 / (1.0 + (gap / reach) ** 4) if reach > 0.0 else 1.0


@entry_point()
def plan_revisits(
    lookout: Lookout,
    noise_stds: np.ndarray,
    rounds: int,
    scored: Scored,
    rate: float,
    actions: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Give each row of `scored` the action that it may revisit, and the probability that it does."""
    for row in range(len(actions)):
        run = row % len(noise_stds)
        actions[row], urgency = revisit(lookout, run, noise_stds[run], rounds, scored, row)
        probabilities[row] = min(rate * urgency, MOST_REVISITING)
