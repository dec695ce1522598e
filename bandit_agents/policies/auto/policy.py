"""How `Auto` plays on its leader."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.policies.auto.panel import Panel
from bandit_agents.policies.auto.rounds import Standings
from bandit_agents.policies.sampling import pivot_law
from bandit_common import checks

SPREAD, BONUS = 0.2, 0.7  # Times σ. The bonus also has a factor √(log t).
SPHERE_SPREAD = 0.75  # There a draw explores as well as a bonus, and needs no eigenvectors.
PROBES, QUIET = 2.0, 500.0  # While σ is under 1/QUIET of the rewards' range, round t is random with chance PROBES/t.
LEAST_CHANCE = 1e-7


@dataclass
class Auto(Policy):
    """Propose argmax ⟨x, θ̃⟩ + bonus · w(x) on the panel's leader. The draw θ̃ is what saves it when rewards are late.

    Args:
        noise_guess: a σ to start from, which counts as much as one reward.
    """

    noise_guess: float = 0.0
    ranks_by_one_draw: ClassVar[bool] = True
    takes_any_units: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.noise_guess = checks.number("noise_guess", self.noise_guess)

    def new_model(self, estimate: Estimate) -> Panel:
        return Panel(estimate)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        (own, chances), normals = self._aimed(sets), draw()
        actions = own.follow(np.ascontiguousarray(normals[:, 1:]))
        if chances is not None and (probes := as_uniform(normals[:, 0]) < chances).any():
            actions[probes] = sets.uniform(normals[:, 1:])[probes]
        return actions

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        own, chances = self._aimed(sets)
        law = pivot_law(own)
        return law if chances is None else law + chances[:, None] * (sets.evenly() - law)

    def normals(self, sets: ActionSets) -> int:
        return 1 + sets.pivot_size

    def needs_widths(self) -> bool:
        return False

    def _aimed(self, sets: ActionSets) -> tuple[Any, np.ndarray | None]:
        """The actions as the leader sees them, and each run's chance of a random one, if any has a chance."""
        own, panel, chances = (
            sets.under(sets.model.estimate, not sets.interface.sphere),
            sets.model,
            np.empty(sets.runs),
        )
        sets.aims["is_unguarded"] = sets.estimate.is_refuted
        guess = self.noise_guess / math.sqrt(panel.rounds + 1)
        t = panel.rounds + 10
        reach = (SPHERE_SPREAD, 0.0) if sets.interface.sphere else (SPREAD, BONUS * math.sqrt(math.log(t)))
        may_probe = aim(own.aims, panel.standings, guess, *reach, PROBES / t, chances)
        return own, chances if may_probe else None


@entry_point()
def aim(
    aims: np.ndarray,
    standings: Standings,
    guess: float,
    spread: float,
    bonus: float,
    chance: float,
    chances: np.ndarray,
) -> bool:
    """Where rewards are all but constant, σ collapses, and only chance can find that an arm was misjudged."""
    may_probe = False
    for row in range(len(aims)):
        run = row if len(standings.noise) > 1 else 0
        noise, span = math.hypot(standings.noise[run], guess), standings.greatest[run] - standings.least[run]
        unit = noise if noise > 0.0 else 1.0  # All means are 0 then, so any unit will do.
        aims[row].spread, aims[row].bonus = spread * unit, bonus * unit
        own = chance / (1.0 + (QUIET * standings.noise[run] / span) ** 4) if span > 0.0 else chance * (span == 0.0)
        chances[row] = own if own > LEAST_CHANCE else 0.0
        may_probe |= own > LEAST_CHANCE
    return may_probe
