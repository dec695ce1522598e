"""The panel's work in every round: judge the members on a reward, let them learn from it, and find the leader."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, vectorised
from bandit_agents.agent.kernels.outliers import OUTLIER, are_balanced, edge, is_fluke, robust_weight, was_opening_fluke
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, width
from bandit_agents.agent.kernels.sums import Sums, add_to_sums
from bandit_agents.policies.legacy.levels import Levels, credit, track

EDGE_DISCOUNT = 0.998
SAME_ROWS = 0.8  # While a member holds about the same rows as the plain one, its edge says nothing about change.


class Traits(NamedTuple):
    """What sets the members apart. Each field has an entry a member."""

    margins: np.ndarray  # The edge that it needs to take the lead.
    degrees: np.ndarray  # Of a robust member's Student's t. They are infinite for the others.
    memories: np.ndarray  # The rounds after which a row's weight has fallen by the factor e.
    walks: np.ndarray  # 1 for a member that allows for a shared level, and otherwise 0.
    grains: np.ndarray  # The least σ by which its streak is judged, as a share of the rewards' range.
    benefits: np.ndarray  # Of the doubt, in the units of `highs` and `lows` for a σ of 1.


class Standings(NamedTuple):
    """How well each member has predicted, with a row a run. The first seven have a column a member."""

    misfit: np.ndarray  # Its penalised sum of squared residuals.
    rows: np.ndarray  # How many rows it holds.
    edge: np.ndarray  # The discounted sum of its edges over the plain member.
    streak: np.ndarray  # The same with no discount, since it was last at 0.
    age: np.ndarray  # The rounds since then.
    highs: np.ndarray  # Σ√|error| over the outliers above its prediction. With the root, no one of them decides.
    lows: np.ndarray  # The same for those below.
    leader: np.ndarray
    noise: np.ndarray  # The leader's σ.
    least: np.ndarray  # The range of the rewards.
    greatest: np.ndarray
    largest: np.ndarray  # In size, flukes included.
    nonzero: np.ndarray  # How many rewards were not 0.
    intercept: np.ndarray  # Whether every row so far has ended in a 1.


@vectorised
def variance(standings: Standings, run: int, member: int) -> float:
    """The member's estimate of σ²."""
    return standings.misfit[run, member] / max(standings.rows[run, member] - standings.intercept[run], 1.0)


@vectorised
def may_lead(standings: Standings, traits: Traits, run: int, member: int) -> bool:
    """A robust member may lead only if outliers fall on both sides. Rare prizes fall on one, and must count."""
    if traits.degrees[member] == math.inf:
        return True
    highs = standings.highs[run, member]
    lows = standings.lows[run, member]
    benefit = traits.benefits[member] * math.sqrt(math.sqrt(variance(standings, run, member)))
    return are_balanced(highs, lows, benefit)


@vectorised
def judge(standings: Standings, traits: Traits, levels: Levels, run: int, errors: np.ndarray) -> None:
    """Add one reward's `errors` to each member's edge and streak.

    Outliers swell the plain σ, so the edge is judged by a robust one. A streak can cause a restart, which costs more.
    So it is judged by the plain σ.
    """
    baseline = levels.baseline[run]
    plain = unit = variance(standings, run, baseline)
    for member in range(1, len(errors)):
        if traits.degrees[member] < math.inf and may_lead(standings, traits, run, member):
            unit = min(unit, variance(standings, run, member))
    for member in range(len(errors)):
        own = run, member
        coarse = max(plain, (traits.grains[member] * (standings.greatest[run] - standings.least[run])) ** 2)
        standings.edge[own] = EDGE_DISCOUNT * standings.edge[own] + edge(errors[member], errors[baseline], unit)
        if not SAME_ROWS < standings.rows[own] / max(standings.rows[run, baseline], 1.0) < 1 / SAME_ROWS:
            standings.streak[own] = max(standings.streak[own] + edge(errors[member], errors[baseline], coarse), 0.0)
            standings.age[own] = (standings.age[own] + 1) * (standings.streak[own] > 0.0)
        if traits.walks[member]:
            if_still = errors[member] + levels.level[run] - levels.means[run, 0]
            credit(levels, run, member, edge(errors[member], errors[0], unit), edge(errors[member], if_still, unit))
    if levels.baseline[run] != baseline:
        standings.edge[run] = standings.streak[run] = standings.age[run] = 0.0


@vectorised
def weigh(standings: Standings, degrees: float, run: int, member: int, error: float, growth: float) -> float:
    """A robust member's weight for a row whose prediction has the variance σ² · growth."""
    expected = variance(standings, run, member) * growth
    if expected == 0.0:
        return 1.0
    surprise = error**2 / expected
    if surprise > OUTLIER:
        (standings.highs if error > 0.0 else standings.lows)[run, member] += math.sqrt(abs(error))
    return robust_weight(degrees, surprise)


@vectorised
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@vectorised
def seat_leader(
    fits: Ridge, standings: Standings, traits: Traits, levels: Levels, played: Ridge, run: int, block: int
) -> None:
    """Give `played` the leader's estimate, of which only `block` has changed, or any if that is −1."""
    leader = levels.baseline[run]
    lead = 0.0
    count = len(traits.margins)
    for member in range(1, count):
        if standings.edge[run, member] - traits.margins[member] > lead and may_lead(standings, traits, run, member):
            leader = member
            lead = standings.edge[run, member] - traits.margins[member]
    is_same = block >= 0 and leader == standings.leader[run]
    changed = range(block, block + 1) if is_same else range(played.root.shape[1])
    for one in changed:
        copy(fits.theta[run * count + leader, one], played.theta[run, one])
        for i in range(played.root.shape[2]):
            copy(fits.root[run * count + leader, one, i], played.root[run, one, i])
    standings.leader[run] = leader
    levels.offset[run] = traits.walks[leader] * levels.level[run]
    standings.noise[run] = math.sqrt(variance(standings, run, leader))


@entry_point()
def seat_leaders(fits: Ridge, standings: Standings, traits: Traits, levels: Levels, played: Ridge) -> None:
    for run in range(len(standings.leader)):
        seat_leader(fits, standings, traits, levels, played, run, -1)


@vectorised
def retract_opening(sums: Sums, fits: Ridge, standings: Standings, run: int) -> None:
    """Take the only reward so far that was not 0 for a 0 too. Nothing could tell that it was a fluke when it came."""
    count = standings.misfit.shape[1]
    for member in range(count):
        at = run * count + member
        sums.moment[at] = 0.0
        sums.squares[at] = 0.0
        fits.theta[at] = 0.0
        standings.misfit[run, member] = standings.edge[run, member] = standings.streak[run, member] = 0.0
    standings.largest[run] = standings.least[run] = standings.greatest[run] = 0.0


@entry_point(allocates=True)
def learn(
    sums: Sums,
    fits: Ridge,
    standings: Standings,
    traits: Traits,
    levels: Levels,
    played: Ridge,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> float:
    """Take in one round of every run, and return the longest streak.

    `sums` and `fits` have a row for each member of each run.
    """
    count = len(traits.margins)
    size = features.shape[1]
    longest = 0.0
    errors, targets = np.empty((2, count))
    row = np.empty(size)
    scratch = np.empty((2, size))
    for run in range(len(rewards)):
        x = features[run]
        block = blocks[run]
        reward = rewards[run]
        is_opening_fluke = was_opening_fluke(standings.largest[run], standings.nonzero[run], reward)
        if is_opening_fluke:
            retract_opening(sums, fits, standings, run)
        if is_fluke(standings.largest, run, reward):
            continue
        standings.nonzero[run] += reward != 0.0
        standings.least[run] = min(standings.least[run], reward)
        standings.greatest[run] = max(standings.greatest[run], reward)
        standings.intercept[run] &= x[-1] == 1.0
        for member in range(count):
            targets[member] = reward - traits.walks[member] * levels.level[run]
            errors[member] = targets[member] - dot(x, fits.theta[run * count + member, block])
        judge(standings, traits, levels, run, errors)
        for member in range(count):
            at = run * count + member
            scale = 1.0
            if traits.degrees[member] < math.inf:
                growth = 1.0 + width(fits.root[at, block], x, scratch[0]) ** 2
                scale = math.sqrt(weigh(standings, traits.degrees[member], run, member, errors[member], growth))
            elif traits.walks[member]:
                scale = 1.0 / math.sqrt(1.0 + levels.doubt[run])
                width_squared = width(fits.root[at, block], x, scratch[0]) ** 2
                track(levels, run, errors[member] + levels.level[run], width_squared)
            for i in range(size):
                row[i] = scale * x[i]
            add_to_sums(sums, at, block, row, scale * targets[member])
            add_row(fits, at, block, row, scale * targets[member], scratch)
            standings.misfit[run, member] += (scale * errors[member]) ** 2 / (1.0 + dot(scratch[0], scratch[0]))
            standings.rows[run, member] += 1.0
            longest = max(longest, standings.streak[run, member])
        seat_leader(fits, standings, traits, levels, played, run, -1 if is_opening_fluke else block)
    return longest
