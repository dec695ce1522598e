"""What becomes of θ* once it is drawn: it may be thinned, and it may change during an episode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bandit_common import checks
from bandit_common.vectors import unit


@dataclass
class Drift:
    """θ* is drawn anew every `switch_every` rounds. In the others, each coordinate takes a normal step of SD `step`.

    With `sparsity`, every draw keeps that many of its coordinates, and only those take steps.
    After `comeback_at` rounds, the least coordinate becomes the greatest, by the SD of them all.
    """

    switch_every: int | None = None
    step: float = 0.0
    sparsity: int | None = None
    comeback_at: int | None = None

    def __post_init__(self) -> None:
        if self.switch_every is not None:
            self.switch_every = checks.integer("switch_every", self.switch_every, high=10**18)
        self.step = checks.number("drift", self.step, high=1e9)
        if self.comeback_at is not None:
            self.comeback_at = checks.integer("comeback_at", self.comeback_at, high=10**18)

    def __bool__(self) -> bool:
        return bool(self.switch_every or self.step or self.comeback_at)

    def thinned(self, theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """A sparse θ* that is as long as `theta`."""
        if self.sparsity is None:
            return theta
        kept = generator.permutation(np.flatnonzero(theta))[: self.sparsity]
        thin = np.zeros(len(theta))
        thin[kept] = theta[kept]
        return unit(thin, float(np.linalg.norm(theta)))

    def path(
        self, theta: np.ndarray, rounds: range, generator: np.random.Generator, draw: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """One run's θ* in each of `rounds`, from that of the round before."""
        path = np.empty((len(rounds), len(theta)))
        for row, t in enumerate(rounds):
            if t and self.switch_every and t % self.switch_every == 0:
                theta = self.thinned(draw(generator), generator)
            elif t and self.step:
                moves = self.sparsity is None or theta != 0
                theta = theta + self.step * generator.standard_normal(len(theta)) * moves
            if t == self.comeback_at:
                theta = theta.copy()
                theta[theta.argmin()] = theta.max() + theta.std()
            path[row] = theta
        return path
