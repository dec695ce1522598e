"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.model import Model
from bandit_agents.agent.registry import POLICIES
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_common import checks

Schedule = Callable[[int], float]
Draw = Callable[[], np.ndarray]

SIMULATED_DRAWS = 4096


@dataclass
class Policy(ABC):
    """A rule for choosing an action from what is believed of each. It proposes for every run of a batch at once.

    Write it as a dataclass whose fields are its settings, with the method `propose`. It keeps no state itself: what
    it learns beyond the belief belongs in a `Model`. Play it as `Agent(policy, env)` or `Bandit(arms, agent=policy)`.

    >>> @dataclass
    ... class Hopeful(Policy):
    ...     bonus: float = 2.0
    ...
    ...     def propose(self, sets, draw):
    ...         return sets.best(bonus=self.bonus)
    >>> from bandit_agents import Agent
    >>> Agent(Hopeful(), dim=2, noise_std=1, theta_bound=1).act([[0.0, 1.0], [3.0, 0.0]])
    1
    """

    has_pivot: ClassVar[bool] = False  # Whether it sets ι and τ, which the paper's rule and Theorem 1 need.
    plays_sphere: ClassVar[bool] = True
    ranks_by_one_draw: ClassVar[bool] = False  # Whether one draw orders all actions, as a pivot's does.
    has_fixed_normals: ClassVar[bool] = (
        False  # Whether `normals` is the same for any actions, so they can be drawn ahead.
    )
    takes_any_units: ClassVar[bool] = True  # If not, a `Bandit` leaves the rewards as they are.
    takes_any_belief: ClassVar[bool] = True  # If not, it would be another policy on any belief but its own.

    def __init_subclass__(cls) -> None:
        POLICIES.add(cls)

    @abstractmethod
    def propose(self, sets: Any, draw: Draw) -> np.ndarray:
        """An action for each run.

        Args:
            sets: this round's actions. `sets.best(bonus)` is the best by mean + bonus · width. If they are finite,
                `sets.scored` has their `means`, their `widths` and whether each is `allowed`, with a row a run.
            draw: called, it gives each run `normals(sets)` new standard normals.
        """

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        """How likely `propose` is to give each action, with a row a run. Replace this simulation if you know them."""
        generator = np.random.default_rng(0)
        shape = sets.runs, self.normals(sets)
        tries = SIMULATED_DRAWS if shape[1] else 1
        proposals = (self.propose(sets, lambda: generator.standard_normal(shape)) for _ in range(tries))
        return sum(map(sets.certainly, proposals), np.zeros(1)) / tries

    def suited_to(self, interface: Interface) -> "Policy":
        """This policy, or a copy with any settings filled in that it takes from the problem."""
        return self

    def new_model(self, estimate: Estimate) -> Model | None:
        """The policy's own state for the runs of this new `estimate`, if it keeps any."""
        return None

    def new_belief(self, estimate: Estimate) -> Belief | None:
        """The belief that it plays on unless it is given another. None stands for the plain `estimate`."""
        return None

    def normals(self, sets: ActionSets) -> int:
        """How many standard normals `draw()` gives each run."""
        return 0

    def needs_widths(self) -> bool:
        """Whether it reads the widths. If not, an agent with no certificate or guard saves most of a round's work."""
        return True

    def draws_rewards(self) -> bool:
        """Whether it samples from the belief. With items, that takes their widths even if it does not read them."""
        return False


def number_or_schedule(name: str, value: object) -> float | Schedule:
    return value if callable(value) else checks.number(name, value)


def value_now(name: str, value: float | Schedule, sets: ActionSets) -> float:
    if not callable(value):
        return value
    now = sets.estimate.rounds + 1
    return checks.number(f"the {name} schedule at t={now}", value(now))
