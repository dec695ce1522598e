"""Finite action sets."""

from typing import Any

import numpy as np

from bandit_agents.estimate import Estimate
from bandit_agents.interface import Interface
from bandit_agents.kernels import finite
from bandit_agents.kernels.guard import Review
from bandit_agents.sets.base import ActionSets, as_uniform
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE


class FiniteSets(ActionSets):
    """`scored.means` and `scored.widths` hold ⟨x, θ̂⟩ and w(x), with a row a run and a column for each of `count`."""

    uniform_size = 1

    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool) -> None:
        super().__init__(interface, estimate, needs_widths)
        self.size = estimate.settings.block_size
        self.n_actions = self.blocks or interface.n_actions  # Only a flattened observation needs to know.
        self.scored: finite.Scored
        self._shape: tuple[int, ...] | None = None
        self._is_scored = False  # Lets `learn` reuse the work of the last decision.
        self._actions = np.zeros(self.runs, np.int64)

    def follow(self, normals: np.ndarray) -> np.ndarray:
        finite.follow(self.ridge, self.scored, self.aims, normals, self._actions)
        return self._actions

    def uniform(self, normals: np.ndarray) -> np.ndarray:
        return np.minimum(as_uniform(normals[:, 0]) * self.count, self.count - 1).astype(np.int64)

    def check_actions(self, name: str, actions: Any) -> np.ndarray:
        if self.batch:
            return checks.indices(name, actions, self.count, self.batch)
        self._actions[0] = checks.index(name, actions, self.count)
        return self._actions

    def read(self, observation: Any) -> None:
        self.observation, array = observation, checks.floats("obs", observation)
        if array.shape != self._shape:
            self._adopt(array.shape)
        status = finite.read(array.reshape(self._rows_shape), self.scored.features, MAX_MAGNITUDE)
        if status != finite.SAME:
            self._is_scored = False
        if status > finite.CHANGED:
            checks.finite("obs", array)
            raise ValueError("obs has a nonzero entry outside an action's own block. For such actions, set blocks=None")

    def share(self, reader: ActionSets) -> None:
        if not isinstance(reader, FiniteSets) or (reader.dim, reader.blocks) != (self.dim, self.blocks):
            self.read(reader.observation)
            return
        if self._shape is None or self.scored.features is not reader.scored.features:
            self._adopt(np.shape(reader.observation))
            self.scored = self.scored._replace(features=reader.scored.features)
        self.observation, self._is_scored = reader.observation, False

    def score(self) -> None:
        finite.score(self.ridge, self.estimate.confidence, self.scored, self.needs_widths, self.aims)

    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        finite.guard(self.ridge, review, self.scored, self.aims, proposals, decisions)
        self._is_scored = True
        return self.scored.chosen.copy() if self.batch else self.scored.chosen.item()

    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        is_scored, self._is_scored, confidence = self._is_scored, False, self.estimate.confidence
        finite.learn(self.ridge, confidence, self.scored, is_scored, self.certify, actions, rewards, certificates)

    def refresh(self) -> None:
        self._is_scored = False

    def _adopt(self, shape: tuple[int, ...]) -> None:
        """Prepare for observations of a new shape."""
        single = shape[len(self.batch) :] if shape[: len(self.batch)] == self.batch else None
        rows, columns = 0, self.dim
        if self.blocks and single in ((self.size,), (1, self.size)):  # A sparse matrix's row is 2-D.
            rows, columns = 1, self.size
        elif self.n_actions and single == (self.n_actions * self.dim,):
            rows = self.n_actions
        elif single and single[1:] == (self.dim,) and self.blocks in (None, single[0]):
            rows = single[0]
        if not rows:
            lead = "".join(f"{runs}, " for runs in self.batch)
            allowed = f"({lead}{self.blocks or 'K'}, {self.dim}), an action a row"
            allowed += f", or be a context of shape {(*self.batch, self.size)}" if self.blocks else " and at least one"
            raise ValueError(f"obs must have shape {allowed}. Got shape {shape}")
        self.count = self.blocks or rows
        scores = self.runs, self.count
        self.scored = finite.Scored(
            features=np.zeros((*scores, self.size)),
            means=np.zeros(scores),
            widths=np.zeros(scores),
            chosen=np.zeros(self.runs, np.int64),
            chosen_regret=np.zeros(self.runs),
            sampled=np.zeros(self.count),
            scratch=np.zeros((self.count + 2, self.size)),
        )
        self._shape, self._rows_shape, self._is_scored = shape, (self.runs, rows, columns), False
