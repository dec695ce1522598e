"""The unit sphere."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import spectrum, sphere
from bandit_agents.agent.kernels.guard import Review
from bandit_agents.agent.kernels.ridge import diagonals
from bandit_agents.agent.sets.base import ActionSets
from bandit_common import checks
from bandit_common.vectors import unit

REFRESH_PERIOD = 512  # Rounds between fresh eigendecompositions, which undo the drift of rank-one updates.


def check_radii(observation: ArrayLike, mask: ArrayLike | None, batch: tuple[int, ...]) -> None:
    if mask is not None:
        raise ValueError("a mask needs a finite action set, and this is the sphere")
    radii = checks.floats("obs", observation)
    if radii.shape != (*batch, 1) or np.count_nonzero(radii != 1.0):
        raise ValueError(
            f"obs must be the sphere's radius, 1.0, in shape {(*batch, 1)}, got {checks.brief(observation)}"
        )


class UnitSphere(ActionSets):
    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool, model: Any = None) -> None:
        super().__init__(interface, estimate, needs_widths, model)
        spectrum.link_lapack()
        self.uniform_size = self.dim
        values = np.full((self.runs, self.dim), estimate.settings.reg)
        self._spectrum = spectrum.Spectrum(values, diagonals((self.runs,), self.dim, 1.0))
        self._stale = np.zeros(self.runs, dtype=bool)
        self._actions = np.zeros((self.runs, self.dim))

    @property
    def observation(self) -> Any:
        return self._observation

    def follow(self, normals: np.ndarray) -> np.ndarray:
        if sphere.follow(self.ridge, self.pivots, normals, self._actions):
            sphere.add_optimism(self._spectrum, self.pivots, self._actions)
        return self._actions

    def uniform(self, normals: np.ndarray) -> np.ndarray:
        return unit(normals)

    def check_actions(self, name: str, actions: ArrayLike, may_be_masked: bool = False) -> np.ndarray:
        return checks.directions(name, actions, (*self.batch, self.dim)).reshape(-1, self.dim)

    def check_proposals(self, name: str, proposals: ArrayLike) -> np.ndarray:
        return checks.finite(name, proposals, (self.runs, self.dim)).copy()

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> None:
        check_radii(observation, mask, self.batch)
        self._observation = observation

    def score(self) -> None:
        sphere.score(self.ridge, self.estimate.confidence, self.pivots)

    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        sphere.guard(self.ridge, review, self._spectrum, self.pivots, proposals, decisions)
        return (proposals if self.batch else proposals[0]).astype(np.float32)

    def played(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.runs, np.int64), actions.copy()

    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        state = self.ridge, self.estimate.confidence, self._spectrum, self.needs_widths, self.certify
        sphere.learn(*state, actions, rewards, certificates, self._stale)
        if self.estimate.rounds % REFRESH_PERIOD == REFRESH_PERIOD - 1:
            self.refresh()
        elif np.count_nonzero(self._stale):
            self.refresh(self._stale)

    def refresh(self, runs: np.ndarray | slice = slice(None)) -> None:
        if self.needs_widths:
            self._spectrum.values[runs], self._spectrum.vectors[runs] = spectrum.from_roots(self.ridge.root[runs, 0])

    def forget(self) -> None:
        added = self.estimate.forget()
        self._spectrum.values[:] = self.estimate.fading.gamma * self._spectrum.values + added

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"eigenvalues": self._spectrum.values, "eigenvectors": self._spectrum.vectors}
