"""A θ* that changes during an episode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bandit_common import checks


@dataclass
class Drift:
    """θ* is drawn anew every `switch_every` rounds. In the others, each coordinate takes a normal step of SD `step`."""

    switch_every: int | None = None
    step: float = 0.0

    def __post_init__(self) -> None:
        if self.switch_every is not None:
            self.switch_every = checks.integer("switch_every", self.switch_every, high=10**18)
        self.step = checks.number("drift", self.step, high=1e9)

    def __bool__(self) -> bool:
        return bool(self.switch_every or self.step)

    def path(
        self, theta: np.ndarray, rounds: range, generator: np.random.Generator, draw: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """One run's θ* in each of `rounds`, from that of the round before."""
        path = np.empty((len(rounds), len(theta)))
        for row, t in enumerate(rounds):
            if t and self.switch_every and t % self.switch_every == 0:
                theta = draw(generator)
            elif t and self.step:
                theta = theta + self.step * generator.standard_normal(len(theta))
            path[row] = theta
        return path
