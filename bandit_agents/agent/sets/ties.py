"""Lots among actions that are equally good."""

import numpy as np

from bandit_agents.agent.kernels.finite import LOTS_MODULUS


class Ties:
    """All of an agent's views share one. Its lots are a stream apart from the policy's normals, drawn only at a tie.

    Attributes:
        lots: the state of each run's stream. It is 0 where a tie goes to the first action.
        among: with a row for each of a view's, the actions among which its `best` was drawn. None if there was no tie.
    """

    def __init__(self, runs: int) -> None:
        self.lots = np.zeros(runs, np.int64)
        self.among: np.ndarray | None = None

    def reseed(self, seeds: list[np.random.SeedSequence]) -> None:
        self.lots[:] = [1 + int(seed.generate_state(1)[0]) % (LOTS_MODULUS - 1) for seed in seeds]

    def shared(self, chosen: np.ndarray) -> np.ndarray:
        """Flags of the actions that were chosen, as probabilities that allow for the lots."""
        if self.among is None or self.among.shape != chosen.shape:
            return chosen.astype(float)
        was_drawn = (self.among & chosen).any(axis=1, keepdims=True)
        possible = np.where(was_drawn, self.among, chosen)
        return possible / possible.sum(axis=1, keepdims=True)
