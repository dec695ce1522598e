"""An agent's random stream."""

import math
from typing import Any

import numpy as np

from bandit_agents.agent.kernels.finite import LOTS_MODULUS

# Sets an agent's random stream apart from any other that a user makes from the same seed.
AGENT_STREAM = 0xBA2D17
BUFFERED_FLOATS = 4096  # At most this many of a run's normals are drawn ahead, for at most so many draws.
BUFFERED_DRAWS = 256


class Normals:
    """Standard normals, drawn ahead. Run i has a generator of its own, so it gets the same in a batch of any size."""

    def __init__(self, seeds: list[int | None]) -> None:
        self.sequences = [np.random.SeedSequence(seed, spawn_key=(AGENT_STREAM,)) for seed in seeds]
        self.generators = list(map(np.random.default_rng, self.sequences))
        self.block = np.empty((len(seeds), 0))
        self.taken = 0

    def first_lots(self) -> list[int]:
        """Where each run's stream for ties starts. It is drawn from only at a tie."""
        return [1 + int(sequence.generate_state(1)[0]) % (LOTS_MODULUS - 1) for sequence in self.sequences]

    def take(self, rows: int, shape: int | tuple[int, ...]) -> np.ndarray:
        """Normals of this shape for each row. The rows are the runs, or many decisions of a single run."""
        if isinstance(shape, tuple):  # A user's policy may write over them.
            return self.take(rows, math.prod(shape)).reshape(rows, *shape).copy()
        each = shape * rows // len(self.block)
        if self.taken + each > self.block.shape[1]:
            more = max(each, min(BUFFERED_DRAWS * each, BUFFERED_FLOATS))
            new = [generator.standard_normal(more) for generator in self.generators]
            self.block, self.taken = np.hstack([self.block[:, self.taken :], new]), 0
        self.taken += each
        taken = self.block[:, self.taken - each : self.taken]
        return taken if rows == 1 else taken.copy().reshape(rows, shape)

    def keep(self, runs: np.ndarray) -> None:
        """Go on with only these runs."""
        self.sequences = [self.sequences[run] for run in runs]
        self.generators = [self.generators[run] for run in runs]
        self.block, self.taken = self.block[runs, self.taken :], 0

    def state(self) -> tuple[np.ndarray, list[Any]]:
        """The normals that wait, and the generators' states."""
        return self.block[:, self.taken :], [generator.bit_generator.state for generator in self.generators]

    def restore(self, waiting: np.ndarray, states: list[Any]) -> None:
        self.block, self.taken = np.ascontiguousarray(waiting), 0
        for generator, state in zip(self.generators, states, strict=True):
            generator.bit_generator.state = state
