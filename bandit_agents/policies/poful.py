"""The paper's family of policies."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import thompson
from bandit_agents.agent.kernels.guard import Pivot, spread_of
from bandit_agents.agent.kernels.ridge import Confidence
from bandit_agents.agent.policy import OnPivot, Schedule, number_or_schedule, value_now
from bandit_agents.agent.sets import FiniteSets
from bandit_common import checks

NAMED_INFLATIONS = ("posterior", "frequentist")
DRAWS = 2**13  # From which the probabilities of a pivot's actions are simulated.


@dataclass
class Pivoting(OnPivot):
    """Propose argmax ⟨x, θ̃⟩ + τβw(x), around the pivot θ̃ = θ̂ + ιβV^(−1/2)η, where η is a standard normal over c."""

    inflation: float | str | Schedule = 0.0
    optimism: float | Schedule = 0.0
    saved_as: ClassVar[str] = "POFUL"

    def __post_init__(self) -> None:
        if isinstance(self.inflation, str):
            name = "inflation (if not a number or a schedule)"
            self.inflation = checks.one_of(name, self.inflation, NAMED_INFLATIONS)
        else:
            self.inflation = number_or_schedule("inflation", self.inflation)
        self.optimism = number_or_schedule("optimism", self.optimism)

    def pivot(self, estimate: Estimate) -> Pivot:
        inflation = value_now("inflation", self.inflation, estimate) if callable(self.inflation) else self.inflation
        optimism = value_now("optimism", self.optimism, estimate) if callable(self.optimism) else self.optimism
        return _pivot(inflation, optimism, estimate.dim, estimate.confidence)

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return pivot_probabilities(sets, self.pivot(sets.estimate))

    def needs_widths(self) -> bool:
        return self.optimism != 0

    def draws_rewards(self) -> bool:
        return self.inflation != 0


@lru_cache(maxsize=64)
def _pivot(inflation: float | str, optimism: float, dim: int, confidence: Confidence) -> Pivot:
    # A standard normal vector is longer than c with probability at most δ'.
    c = math.sqrt(2.0 * dim * math.log(2.0 * dim / confidence.delta))
    if inflation == "posterior":  # It samples N(θ̂, R²V⁻¹), and "frequentist" samples N(θ̂, β²V⁻¹).
        return Pivot(0.0, optimism, confidence.noise_std, c)
    return Pivot(c if inflation == "frequentist" else float(inflation), optimism, 0.0, c)


def pivot_probabilities(sets: FiniteSets, pivot: Pivot) -> np.ndarray:
    """Each action's probability under a pivot. For independent actions it is an integral, and otherwise simulated."""
    sets.pivot = pivot
    if not pivot.draws:
        return sets.certainly(sets.best(pivot.optimism * sets.beta))
    probabilities = np.zeros(sets.scored.means.shape)
    if sets.are_apart:
        thompson.block_probabilities(sets.scored, pivot, probabilities)
        return probabilities
    for run, (features, allowed, means, widths) in enumerate(zip(*sets.scored[:4], strict=True)):
        own = run % sets.estimate.runs
        centres = np.where(allowed, means + pivot.optimism * sets.beta[run] * widths, -np.inf)
        # Each score less the leader's. Only those that can reach zero, and the first of any copies, can win.
        leads = features - features[centres.argmax()]
        loadings = spread_of(pivot, sets.beta[run]) * leads @ sets.estimate.ridge.root[own, 0]
        rivals = np.flatnonzero(centres + thompson.REACH * np.linalg.norm(loadings, axis=1) >= centres.max())
        rivals = rivals[np.sort(np.unique(features[rivals] + 0.0, axis=0, return_index=True)[1])]
        directions, lengths, _ = np.linalg.svd(loadings[rivals], full_matrices=False)
        scores = _even_normals(len(lengths)) @ (directions * lengths).T + (centres[rivals] - centres.max())
        wins = np.bincount(scores.argmax(axis=1), minlength=len(rivals))
        # A rival that no draw picked can still be played, and a log cannot take a probability of 0.
        shares = wins + 1e-3 * lengths.any()
        probabilities[run, rivals] = shares / shares.sum()
    return probabilities


@lru_cache(maxsize=64)
def _even_normals(dim: int) -> np.ndarray:
    """The same draws every time, from no agent's stream. Sobol's points err far less than independent ones."""
    from scipy.stats import qmc

    return qmc.MultivariateNormalQMC(np.zeros(dim), seed=0).random(DRAWS)
