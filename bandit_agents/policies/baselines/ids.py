"""Information-directed sampling in its variance form (Russo and Van Roy, 2018)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.finite import Scored, least, multiply
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets, as_uniform
from bandit_common import checks

# A decision takes one of this many fixed sets of draws, at random. Its probabilities are then exact, by trying all.
SETS = 256
STRIDE = 4099  # Between the sets' starts in one pool. It is prime, so where large sets overlap they are cut anew.


@dataclass
class IDS(Policy):
    """Propose the least ratio of squared regret to information, as `draws` samples of N(θ̂, (scale · R)²V⁻¹) show them.

    An action's information is the variance, over which action is best, of its mean reward.
    """

    scale: float = 1.0
    draws: int = 128
    plays_sphere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)
        self.draws = checks.integer("draws", self.draws, 2, 10_000)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        return self._choices(sets, np.minimum(as_uniform(draw()) * SETS, SETS - 1).astype(np.int64))[:, 0]

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        choices = self._choices(sets, np.tile(np.arange(SETS), (sets.runs, 1)))
        return np.array([np.bincount(own, minlength=sets.count) for own in choices]) / SETS

    def _choices(self, sets: FiniteSets, picks: np.ndarray) -> np.ndarray:
        """The action that each of `picks` leads to. A pick is the number of a set of draws."""
        spread = self.scale * sets.estimate.settings.noise_std
        scored = sets.scored
        # An action's error is its loadings times the normals. Independent ones each have a normal of their own.
        loadings = scored.widths[..., None] if sets.are_apart else scored.features @ sets.estimate.ridge.root[:, 0]
        pool = _pool(self.draws * (sets.count if sets.are_apart else sets.dim))
        choose(scored, spread * loadings, sets.are_apart, pool, self.draws, picks)
        return picks


@lru_cache(maxsize=8)
def _pool(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(size + STRIDE * SETS)


@entry_point(allocates=True)
def choose(
    scored: Scored, loadings: np.ndarray, are_apart: bool, pool: np.ndarray, draws: int, picks: np.ndarray
) -> None:
    """Replace each of a run's `picks` among the sets with the action that it leads to."""
    count, size = loadings.shape[1:]
    rows = count if are_apart else size
    errors, ratios = np.empty((count, draws)), np.empty(count)
    work = np.empty(draws), np.empty(draws, np.int64), np.empty((2, count))
    for run in range(len(picks)):
        for j in range(picks.shape[1]):
            normals = pool[picks[run, j] * STRIDE :][: rows * draws].reshape((rows, draws))
            if are_apart:
                for k in range(count):
                    for i in range(draws):
                        errors[k, i] = loadings[run, k, 0] * normals[k, i]
            else:
                multiply(loadings[run], normals, errors)
            set_ratios(scored.means[run], errors, scored.allowed[run], work, ratios)
            picks[run, j] = least(ratios, scored.allowed[run])


@kernel
def set_ratios(means: np.ndarray, errors: np.ndarray, allowed: np.ndarray, work: tuple, ratios: np.ndarray) -> None:
    """Fill `ratios` with each action's squared regret over its information.

    Action k's reward in draw i is means[k] + errors[k, i]. `work` is room for each draw's top reward and the action
    that has it, and for two tallies an action: the draws that it wins, and the sum of the errors in those draws.
    """
    tops, winners, tallies = work
    count, draws = errors.shape
    wins, sums = tallies[0], tallies[1]
    tops[:] = -math.inf
    wins[:] = 0.0
    sums[:] = 0.0
    for k in range(count):
        for i in range(draws if allowed[k] else 0):
            if means[k] + errors[k, i] > tops[i]:
                tops[i] = means[k] + errors[k, i]
                winners[i] = k
    for i in range(draws):
        wins[winners[i]] += 1.0
    for k in range(count):
        regret = total = variance = 0.0
        for i in range(draws):
            regret += tops[i] - (means[k] + errors[k, i])
            total += errors[k, i]
            sums[winners[i]] += errors[k, i]
        for i in range(draws if draws < count else count):  # Whichever is the shorter way to visit each winner.
            best = winners[i] if draws < count else i
            if sums[best] != 0.0:
                variance += (sums[best] - total * wins[best] / draws) ** 2 / wins[best]
                sums[best] = 0.0
        ratios[k] = regret**2 / variance if regret > 0.0 else 0.0
