"""What a belief needs so that another can wrap it."""

from abc import abstractmethod
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import kernel
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.reliance import Reliance
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.sets import ActionSets, Seat
from bandit_agents.agent.state import Stateful

# What a belief expected of the action that each run played, with a column a run. Its next `add` overwrites the array.
Forecast = np.ndarray
MEAN, WIDTH, NOISE, TRUST = range(4)  # Its rows. The trust is 0 where nobody should act on the belief, and otherwise 1.


def blank_forecast(plain: Estimate) -> Forecast:
    return np.ones((TRUST + 1, plain.runs))


@kernel
def surprise_of(expected: Forecast, run: int, reward: float) -> float:
    """A reward's squared error, over its variance. It is 0 while no noise has been seen."""
    variance = expected[NOISE, run] ** 2 * (1.0 + expected[WIDTH, run] ** 2)
    return (reward - expected[MEAN, run]) ** 2 / variance if variance else 0.0


class Description(NamedTuple):
    """What kind of problem the rounds so far make. Each array has an entry a run, or one for all."""

    click_values: np.ndarray  # While every reward is 0 or one amount above 0, that amount. Afterwards it is below 0.
    repeats: np.ndarray  # The share of recent rows whose features had just been seen.
    noisiness: np.ndarray  # The variance of the noise, over that of the signal.
    switched: np.ndarray  # 0 if the latest row had the same arm as the one before it, and otherwise 1.
    labels: np.ndarray = np.zeros(1)  # From 0 to 1, how far it is like a labelled table.


UNDESCRIBED = Description(np.full(1, -1.0), np.ones(1), np.ones(1), np.ones(1))


class Part(Belief):
    """A belief that learns its noise, takes rewards in any units, and says what it had expected of each."""

    plays_sphere = True
    noise_stds: np.ndarray  # Each run's σ.
    estimate: Estimate  # Of its line, which is all that it uses on the sphere.
    description = UNDESCRIBED

    @abstractmethod
    def score(self, scored: Scored) -> None:
        """Fill in the means and widths of these actions. Row i belongs to the run i modulo the number of runs."""

    @abstractmethod
    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        """Learn one reward in each run, and return what was expected before that."""

    @abstractmethod
    def fade(self, shares: np.ndarray) -> None:
        """Let each run's rewards so far count for this share of what they did."""

    @abstractmethod
    def reliance(self) -> Reliance:
        """What it relies on, in arrays with an entry a run."""

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.add(blocks, features, rewards)

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scored = Scored.of(features)
        self.score(scored)
        return scored.means, scored.widths

    def view(self, seat: Seat, round_: Round, needs_widths: bool) -> ActionSets:
        if self.plain.interface.sphere:
            return seat.under(round_, self.estimate, needs_widths)
        scored = seat.blank(round_, self)
        self.score(scored)
        return seat.apart(round_, scored)

    def tuning(self) -> Reliance:
        return Reliance(*(field.copy() if self.plain.interface.batch else field.item() for field in self.reliance()))

    def change_units(self, factor: float, offset: float) -> None:
        raise ValueError(f"{type(self).__name__} takes rewards in any units. Pass a noise_std and a theta_bound")

    adopt = Stateful.adopt  # Each part declares what it keeps by arm.


class Wrapper(Part):
    """It leaves everything to the belief that it wraps. A subclass changes one thing."""

    saved_parts = {"inner": "inner_"}

    def __init__(self, inner: Part) -> None:
        super().__init__(inner.plain)
        self.inner = inner

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        return self.inner.add(blocks, features, rewards)

    def fade(self, shares: np.ndarray) -> None:
        self.inner.fade(shares)

    def refit(self) -> None:
        self.inner.refit()

    def reliance(self) -> Reliance:
        return self.inner.reliance()

    def weights(self) -> np.ndarray:
        return self.inner.weights()

    def refutations(self) -> np.ndarray | None:
        return self.inner.refutations()

    noise_stds: Any = property(attrgetter("inner.noise_stds"))
    description: Any = property(attrgetter("inner.description"))
    estimate: Any = property(attrgetter("inner.estimate"))
