"""Check observations of finite action sets, in any of their forms, and their masks."""

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.kernels import observations
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE


class Reader:
    """After `read`, `features` is (runs, actions, size) and `allowed` is (runs, actions). Both are reused."""

    def __init__(self, batch: tuple[int, ...], dim: int, blocks: int | None, n_actions: int | None) -> None:
        self.batch = batch
        self.dim = dim
        self.blocks = blocks
        self.n_actions = blocks or n_actions  # Only a flattened observation needs to know.
        self.size = dim // (blocks or 1)
        self.shape: tuple[int, ...] | None = None
        self.is_masked = False
        self.changes = 0  # Counts the reads that brought anything new.

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> None:
        self.observation = observation
        array = checks.floats("obs", observation)
        if array.shape != self.shape:
            self._adopt(array.shape)
        status = observations.read(array.reshape(self.rows_shape), self.features, MAX_MAGNITUDE)
        if status != observations.SAME:
            self.changes += 1
        if status > observations.CHANGED:
            checks.finite("obs", array)
            raise ValueError("obs has a nonzero entry outside an action's own block. For such actions, set blocks=None")
        if mask is not None or self.is_masked:
            self._read_mask(mask)

    def refuse_masked(self, name: str, actions: np.ndarray) -> None:
        if self.is_masked:
            checks.refuse_masked(name, actions, self.allowed)

    def _read_mask(self, mask: ArrayLike | None) -> None:
        allowed = True if mask is None else checks.mask("mask", mask, (*self.batch, self.count))
        if (self.allowed != allowed).any():
            self.allowed[:] = allowed
            self.changes += 1
        self.is_masked = mask is not None

    def _adopt(self, shape: tuple[int, ...]) -> None:
        """Prepare for observations of a new shape."""
        single = shape[len(self.batch) :] if shape[: len(self.batch)] == self.batch else None
        rows = 0
        columns = self.dim
        if self.blocks and single in ((self.size,), (1, self.size)):  # A sparse matrix's row is 2-D.
            rows = 1
            columns = self.size
        elif self.n_actions and single == (self.n_actions * self.dim,):
            rows = self.n_actions
        elif single and single[1:] == (self.dim,) and self.blocks in (None, single[0]):
            rows = single[0]
        if not rows:
            lead = "".join(f"{runs}, " for runs in self.batch)
            allowed = f"({lead}{self.blocks or 'K'}, {self.dim}), an action a row"
            allowed += f", or be a context of shape {(*self.batch, self.size)}" if self.blocks else " and at least one"
            raise ValueError(f"obs must have shape {allowed}. Got shape {shape}")
        runs = self.batch[0] if self.batch else 1
        self.count = self.blocks or rows
        self.features = np.zeros((runs, self.count, self.size))
        self.allowed = np.ones((runs, self.count), dtype=bool)
        self.is_masked = False
        if columns < self.dim:
            self.form = "context"
        else:
            self.form = "flat" if len(shape) == len(self.batch) + 1 else "matrix"
        self.shape = shape
        self.rows_shape = (runs, rows, columns)
        self.changes += 1
