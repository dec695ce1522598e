"""How `Auto` explores."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.policies.legacy.panel import Panel
from bandit_agents.policies.sampling import pivot_probabilities
from bandit_common import checks

SPREAD, BONUS = 0.2, 0.7  # Times σ. The bonus also has a factor √(log t).
SPHERE_SPREAD = 0.75  # There a draw explores as well as a bonus, and needs no eigenvectors.
# While σ is under 1/QUIET of the rewards' range, round t is a random probe with probability PROBES/t.
PROBES, QUIET = 2.0, 500.0
LEAST_PROBING = 1e-7


class Exploration(NamedTuple):
    spread: float  # Of the draw, in σs.
    bonus: float  # In σs.
    exact: float = 0.0  # The guess at σ counts only while the rewards' range is this many σs. With 0, it always does.


@dataclass
class Auto(Policy):
    """Propose argmax ⟨x, θ̃⟩ + bonus · w(x), where the draw θ̃ and the bonus follow the noise that the belief sees.

    The draw is what saves it when rewards are late. Its own belief is a panel, whose leader it plays on.

    Args:
        noise_guess: a σ to start from, which counts as much as one reward.
    """

    noise_guess: float = 0.0
    ranks_by_one_draw: ClassVar[bool] = True
    takes_any_units: ClassVar[bool] = False
    needs_widths_on_sphere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.noise_guess = checks.number("noise_guess", self.noise_guess)

    def new_belief(self, estimate: Estimate) -> Panel:
        return Panel(estimate)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        probing = self.place_pivots(sets)
        normals = draw()
        actions = sets.follow(np.ascontiguousarray(normals[:, 1:]))
        if probing is not None:
            probes = as_uniform(normals[:, 0]) < probing
            if probes.any():
                actions[probes] = sets.uniform(normals[:, 1:])[probes]
        return actions

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        probing = self.place_pivots(sets)
        probabilities = pivot_probabilities(sets)
        return probabilities if probing is None else probabilities + probing[:, None] * (sets.evenly() - probabilities)

    def normals(self, sets: ActionSets) -> int:
        return 1 + sets.pivot_size

    def exploration(self, sets: ActionSets) -> Exploration:
        if sets.interface.sphere:
            return Exploration(SPHERE_SPREAD, 0.0)
        return Exploration(SPREAD, BONUS * math.sqrt(math.log(sets.estimate.rounds + 10)))

    def place_pivots(self, sets: ActionSets) -> np.ndarray | None:
        """Return each run's probability of a random action, unless none has any."""
        rounds = sets.estimate.rounds
        guess = self.noise_guess / math.sqrt(rounds + 1)
        probing = np.empty(sets.runs)
        noise_stds, spans = sets.belief.noise()
        exploration = self.exploration(sets)
        may_probe = set_pivots(sets.pivots, noise_stds, spans, guess, exploration, PROBES / (rounds + 10), probing)
        return probing if may_probe else None


@entry_point()
def set_pivots(
    pivots: np.ndarray,
    noise_stds: np.ndarray,
    spans: np.ndarray,
    guess: float,
    exploration: Exploration,
    most_probing: float,
    probing: np.ndarray,
) -> bool:
    """Set each row's pivot and its probability of `probing`, and return whether any row may probe.

    Where rewards are all but constant, σ collapses, and only a probe can find that an arm was misjudged.
    """
    may_probe = False
    for row in range(len(pivots)):
        run = row if len(noise_stds) > 1 else 0
        uses_guess = not exploration.exact or spans[run] > exploration.exact * noise_stds[run]
        noise = math.hypot(noise_stds[run], guess if uses_guess else 0.0)
        unit = noise if noise > 0.0 else 1.0  # All means are 0 then, so any unit will do.
        pivots[row].spread = exploration.spread * unit
        pivots[row].bonus = exploration.bonus * unit
        if spans[run] > 0.0:
            own = most_probing / (1.0 + (QUIET * noise_stds[run] / spans[run]) ** 4)
        else:
            own = most_probing if spans[run] == 0.0 else 0.0  # The span is below 0 before any reward.
        probing[row] = own if own > LEAST_PROBING else 0.0
        may_probe |= own > LEAST_PROBING
    return may_probe
