"""How `Auto-v2` explores."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.sums import ease
from bandit_agents.agent.policy import Draw
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.policies.legacy.lookout import MOST_REVISITING
from bandit_agents.policies.legacy.policy import SPREAD, Auto, Exploration
from bandit_agents.policies.legacy.stack import Stack
from bandit_agents.policies.sampling import pivot_probabilities

BONUS = 1.9  # Times σ. After SETTLED rounds, it grows as √(log t).
SETTLED = 3000
# Where contexts vary and rewards are clear, playing the best explores by itself, and this share of the bonus will do.
CLEAR_SHARE = 0.23
LABELS_BONUS, LABELS_SPREAD = 0.5, 0.25  # On labels, the kernel's prior mean is hopeful enough to explore by itself.
GUESSING = 1.5  # Where the declared R has made σ this many times as large, the bonus stays whole.
SEASONAL_SPREAD = 3.0  # Times the usual draw. Arms can be told from the level only if they are played side by side.
EXACT = 10.0  # The declared R counts only while σ is under 1/EXACT of the rewards' range, as when a prize is unseen.
REVISITS = 0.25  # Round t revisits a stale action with the probability REVISITS/√t.
LEAST_REVISITING_NORMAL = -NormalDist().inv_cdf(MOST_REVISITING)


@dataclass
class AutoV2(Auto):
    """`Auto`'s way to explore, with a bonus that suits the problem, and revisits of arms that were given up."""

    saved_as = "Auto-v2"

    def new_belief(self, estimate: Estimate) -> Stack:
        return Stack(estimate)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        normals = draw()
        actions = super().propose(sets, lambda: normals)
        if not _may_revisit(sets):
            return actions
        if max(normals[:, 0].tolist()) <= LEAST_REVISITING_NORMAL:  # This spares most rounds the rest.
            return actions
        lots = as_uniform(-normals[:, 0])  # A probe takes the low end of the same normal.
        stale, revisiting = _revisits(sets)
        return np.where(lots < revisiting, stale, actions)

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        probing = self.place_pivots(sets)
        usual = pivot_probabilities(sets)
        probabilities = usual if probing is None else usual + probing[:, None] * (sets.evenly() - usual)
        if not _may_revisit(sets):
            return probabilities
        stale, revisiting = _revisits(sets)
        return probabilities + revisiting[:, None] * (sets.certainly(stale) - usual)

    def exploration(self, sets: ActionSets) -> Exploration:
        if sets.interface.sphere:
            return super().exploration(sets)._replace(exact=EXACT)
        growth = math.sqrt(math.log(max(sets.estimate.rounds, SETTLED)) / math.log(SETTLED))
        return Exploration(SPREAD, BONUS * growth, EXACT)

    def place_pivots(self, sets: ActionSets) -> np.ndarray | None:
        probing = super().place_pivots(sets)
        if _may_revisit(sets):
            belief = sets.belief
            state = belief.lookout.repeats, belief.noisiness, belief.standings.noise, belief.levels.baseline
            suit_pivots(sets.pivots, *state, belief.curves.forest.merit.credit)
        return probing


def _may_revisit(sets: ActionSets) -> bool:
    return isinstance(sets.belief, Stack) and not sets.interface.sphere


def _revisits(sets: Any) -> tuple[np.ndarray, np.ndarray]:
    return sets.belief.revisits(sets, REVISITS / math.sqrt(sets.estimate.rounds + 10))


@entry_point()
def suit_pivots(
    pivots: np.ndarray,
    repeats: np.ndarray,
    noisiness: np.ndarray,
    noise_stds: np.ndarray,
    baselines: np.ndarray,
    credits: np.ndarray,
) -> None:
    """`noisiness` is each run's λ over its mean ‖x‖², which is the noise's variance over the signal's.

    `credits` say how far each run is like a labelled table.
    """
    for row in range(len(pivots)):
        run = row % len(repeats)
        if pivots[row].spread > GUESSING * SPREAD * noise_stds[run]:
            continue
        pivots[row].bonus *= 1.0 - ease(repeats[run], noisiness[run]) * (1.0 - CLEAR_SHARE)
        pivots[row].bonus *= 1.0 - credits[run] * (1.0 - LABELS_BONUS)
        pivots[row].spread *= 1.0 - credits[run] * (1.0 - LABELS_SPREAD)
        if baselines[run]:
            pivots[row].spread *= 1.0 + repeats[run] * (SEASONAL_SPREAD - 1.0)
