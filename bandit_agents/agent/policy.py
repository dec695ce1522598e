"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_common import checks

Schedule = Callable[[int], float]
Draw = Callable[[], np.ndarray]

SIMULATED_DRAWS = 4096
POLICIES: dict[str, type["Policy"]] = {}  # By the name under which they are saved.


@dataclass
class Policy(ABC):
    """A dataclass whose fields are its settings. It proposes for every run of a batch at once.

    It keeps no state itself. What it learns beyond the plain estimate belongs in a `Model`.
    """

    has_pivot: ClassVar[bool] = False  # Whether it sets ι and τ, which the paper's rule and Theorem 1 need.
    plays_sphere: ClassVar[bool] = True
    ranks_by_one_draw: ClassVar[bool] = False  # Whether one draw orders all actions, as a pivot's does.
    takes_any_units: ClassVar[bool] = True  # If not, a `Bandit` leaves the rewards as they are.

    def __init_subclass__(cls) -> None:
        POLICIES[cls.__name__] = cls

    @abstractmethod
    def propose(self, sets: Any, draw: Draw) -> np.ndarray:
        """An action a run, from the `ActionSets`. `draw()` gives each run `normals(sets)` new standard normals."""

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        """The law of `propose`, with a row a run. A random policy that knows its law should replace this simulation."""
        generator, shape = np.random.default_rng(0), (sets.runs, self.normals(sets))
        tries = SIMULATED_DRAWS if shape[1] else 1
        proposals = (self.propose(sets, lambda: generator.standard_normal(shape)) for _ in range(tries))
        return sum(map(sets.certainly, proposals), np.zeros(1)) / tries

    def new_model(self, estimate: Estimate) -> Model | None:
        """The policy's own state for the runs of this new `estimate`, if it keeps any."""
        return None

    def normals(self, sets: ActionSets) -> int:
        return 0

    def needs_widths(self) -> bool:
        """If not, an agent with no certificate and no guard saves most of a round's work."""
        return True


def is_built_in(thing: object) -> bool:
    return type(thing).__module__.startswith("bandit_agents.")


def number_or_schedule(name: str, value: Any) -> float | Schedule:
    return value if callable(value) else checks.number(name, value)


def value_now(name: str, value: float | Schedule, sets: ActionSets) -> float:
    if not callable(value):
        return value
    now = sets.estimate.rounds + 1
    return checks.number(f"the {name} schedule at t={now}", value(now))
