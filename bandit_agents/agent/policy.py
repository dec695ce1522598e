"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.guard import Pivot
from bandit_agents.agent.model import Model
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_agents.agent.state import POLICIES
from bandit_common import checks

Schedule = Callable[[int], float]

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

    plays_sphere: ClassVar[bool] = True
    takes_any_units: ClassVar[bool] = True  # If not, a `Bandit` leaves the rewards as they are.
    takes_any_belief: ClassVar[bool] = True  # If not, it would be another policy on any belief but its own.
    takes_forgetting: ClassVar[bool] = True  # If not, what it learns for itself would not fade.

    def __init_subclass__(cls) -> None:
        POLICIES.add(cls)

    @abstractmethod
    def propose(self, sets: Any, draw: Draw) -> np.ndarray:
        """An action for each run.

        Args:
            sets: this round's actions. `sets.best(bonus)` is the best by mean + bonus · width, and
                `sets.best_for(theta)` the best for a θ of your own. A finite set has each action's `means`, `widths`,
                `features` and whether it is `allowed`, with a row a run.
            draw: `draw(shape)` gives each run standard normals of that shape. In `rank`, every place gets the same.
                `draw()` gives a column of new ones, to draw lots with.
        """

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        """How likely `propose` is to give each action, with a row a run. Replace this simulation if you know them."""
        generator = np.random.default_rng(0)
        has_drawn = False

        def draw(shape: int | tuple[int, ...] | None = None) -> np.ndarray:
            nonlocal has_drawn
            has_drawn = True
            shape = self.normals(sets) if shape is None else shape
            return generator.standard_normal((sets.runs, *(shape if isinstance(shape, tuple) else [shape])))

        def proposed() -> np.ndarray:
            sets.spare_the_model()
            return sets.certainly(sets.checked(f"what {type(self).__name__} proposes", self.propose(sets, draw)))

        first = proposed()
        return sum((proposed() for _ in range(SIMULATED_DRAWS - 1)), first) / SIMULATED_DRAWS if has_drawn else first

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
        """How many standard normals `draw()` gives each run, if it is given no shape."""
        return 1

    def needs_widths(self) -> bool:
        """Whether it reads the widths. If not, an agent with no certificate or guard saves most of a round's work."""
        return True

    def draws_rewards(self) -> bool:
        """Whether it samples from the belief. With items, that takes their widths even if it does not read them."""
        return False


class OnPivot(Policy):
    """It follows a pivot of its own. That gives ι and τ, which the paper's rule and Theorem 1 need."""

    @abstractmethod
    def pivot(self, estimate: Estimate) -> Pivot: ...

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.follow(self.pivot(sets.estimate), draw)


def number_or_schedule(name: str, value: object) -> float | Schedule:
    return value if callable(value) else checks.number(name, value)


def value_now(name: str, value: float | Schedule, estimate: Estimate) -> float:
    if not callable(value):
        return value
    now = estimate.rounds + 1
    return checks.number(f"the {name} schedule at t={now}", value(now))
