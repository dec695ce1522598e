"""Random draws for many runs at once."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

BUFFERED_FLOATS = 4096  # About how many draws wait in a stream.


class Lookahead:
    """One random stream a run, drawn many rounds at a time so that Python stays out of the per-run work.

    `draw(generator)` returns an array with a row a round. Run i sees only `generators[i]`, so it gets the same numbers
    in a batch of any size.
    """

    def __init__(
        self, generators: Sequence[np.random.Generator], draw: Callable[[np.random.Generator], np.ndarray]
    ) -> None:
        self.generators = generators
        self.draw = draw
        self.block = np.empty(0)
        self.taken = 0

    @property
    def pending(self) -> np.ndarray:
        """The draws that no round has taken yet."""
        return self.block[self.taken :]

    def available(self) -> int:
        """How many rounds can be taken at once. It draws more only if there are none."""
        if self.taken == len(self.block):
            self.block = self._draw_all()
            self.taken = 0
        return len(self.block) - self.taken

    def take(self) -> np.ndarray:
        """The next round's draws, a row a run."""
        if self.taken == len(self.block):
            self.available()
        self.taken += 1
        return self.block[self.taken - 1]

    def take_many(self, rounds: int) -> np.ndarray:
        """The next `rounds` rounds, which must be `available`."""
        self.taken += rounds
        return self.block[self.taken - rounds : self.taken]

    def put_back(self, rounds: int) -> None:
        """Undo the taking of this many rounds of the last `take_many`."""
        self.taken -= rounds

    def take_rows(self, rounds: int) -> np.ndarray:
        """A single run's next `rounds` rounds, a row each."""
        parts = []
        while rounds:
            parts.append(self.take_many(min(self.available(), rounds))[:, 0])
            rounds -= len(parts[-1])
        return np.concatenate(parts)

    def state(self) -> tuple[np.ndarray, list[Any]]:
        return self.pending, [generator.bit_generator.state for generator in self.generators]

    def restore(self, state: tuple[np.ndarray, list[Any]]) -> None:
        self.block = state[0]
        self.taken = 0
        for generator, own in zip(self.generators, state[1], strict=True):
            generator.bit_generator.state = own

    def _draw_all(self) -> np.ndarray:
        # Unlike `np.stack`, this copies each run's draws while they are still in the processor's cache.
        first = self.draw(self.generators[0])
        block = np.empty((len(first), len(self.generators), *first.shape[1:]), first.dtype)
        block[:, 0] = first
        for run, generator in enumerate(self.generators[1:], start=1):
            block[:, run] = self.draw(generator)
        return block


def normals(generator: np.random.Generator, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Standard normals of `shape` for as many rounds as fit in about 32 kB."""
    rounds = min(max(BUFFERED_FLOATS // math.prod(shape), 1), 256)
    return generator.standard_normal((rounds, *shape))
