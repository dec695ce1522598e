"""The two kinds of action set: checking what the user passes, and calling the kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bandit_agents.interface import Interface
from bandit_agents.kernels import finite, spectrum, sphere
from bandit_agents.kernels.compiler import OwnsArrays
from bandit_agents.kernels.ridge import Ridge, diagonals
from bandit_agents.kernels.rule import Rule
from bandit_agents.settings import Settings
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE
from bandit_common.vectors import unit

REFRESH_PERIOD = 512  # Rounds between fresh eigendecompositions, which undo the drift of rank-one updates.


class ActionSets(OwnsArrays, ABC):
    """`read` takes in an observation. The other methods then refer to it."""

    normals_needed: int  # By one pivot.

    def __init__(self, interface: Interface, settings: Settings) -> None:
        self.batch, self.runs = interface.batch, interface.runs or 1
        self.dim, self.blocks = settings.dim, settings.blocks

    @abstractmethod
    def read(self, observation: Any) -> None: ...

    def share(self, reader: "ActionSets", observation: Any) -> None:
        """Like `read`, when `reader` has just read the same observation. Valid until that reads another."""
        self.read(observation)

    @abstractmethod
    def check_actions(self, name: str, actions: Any) -> np.ndarray: ...

    @abstractmethod
    def uniform_actions(self, normals: np.ndarray) -> np.ndarray:
        """Turn each run's normals into a uniformly random action."""

    @abstractmethod
    def act(
        self, ridge: Ridge, rule: Rule, normals: np.ndarray, proposals: np.ndarray | None, decisions: np.ndarray
    ) -> Any: ...

    @abstractmethod
    def learn(
        self, ridge: Ridge, rule: Rule, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray, rounds: int
    ) -> None: ...

    @abstractmethod
    def refresh(self, ridge: Ridge) -> None:
        """Catch up with an estimate that changed outside `learn`."""

    def arrays(self) -> dict[str, np.ndarray]:
        """The state to save."""
        return {}


class FiniteSets(ActionSets):
    def __init__(self, interface: Interface, settings: Settings) -> None:
        super().__init__(interface, settings)
        self.size = settings.block_size
        self.n_actions = self.blocks or interface.n_actions  # Only a flattened observation needs to know.
        self.normals_needed = self.blocks or self.dim
        self._scored: finite.Scored
        self._shape: tuple[int, ...] | None = None
        self._is_scored = False  # Lets `learn` reuse the work of `act`.

    def read(self, observation: Any) -> None:
        array = checks.floats("obs", observation)
        if array.shape != self._shape:
            self._adopt(array.shape)
        status = finite.read(array.reshape(self._rows_shape), self._scored.features, MAX_MAGNITUDE)
        if status != finite.SAME:
            self._is_scored = False
        if status > finite.CHANGED:
            checks.finite("obs", array)
            raise ValueError("obs has a nonzero entry outside an action's own block. For such actions, set blocks=None")

    def share(self, reader: ActionSets, observation: Any) -> None:
        if not isinstance(reader, FiniteSets) or (reader.dim, reader.blocks) != (self.dim, self.blocks):
            self.read(observation)
            return
        if self._shape is None or self._scored.features is not reader._scored.features:
            self._adopt(np.shape(observation))
            self._scored = self._scored._replace(features=reader._scored.features)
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
        self._count = self.blocks or rows
        scores = self.runs, self._count
        self._scored = finite.Scored(
            features=np.zeros((*scores, self.size)),
            means=np.zeros(scores),
            widths=np.zeros(scores),
            chosen=np.zeros(self.runs, np.int64),
            chosen_regret=np.zeros(self.runs),
        )
        self._shape, self._rows_shape, self._is_scored = shape, (self.runs, rows, columns), False

    def check_actions(self, name: str, actions: Any) -> np.ndarray:
        return checks.indices(name, actions, self._count, self.batch)

    def uniform_actions(self, normals: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return np.minimum(ndtr(normals[:, 0]) * self._count, self._count - 1).astype(np.int64)

    def act(
        self, ridge: Ridge, rule: Rule, normals: np.ndarray, proposals: np.ndarray | None, decisions: np.ndarray
    ) -> Any:
        actions = np.empty(self.runs, np.int64) if proposals is None else proposals
        finite.act(ridge, rule, self._scored, normals, actions, decisions)
        self._is_scored = True
        return actions if self.batch else actions.item()

    def learn(
        self, ridge: Ridge, rule: Rule, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray, rounds: int
    ) -> None:
        is_scored, self._is_scored = self._is_scored, False
        finite.learn(ridge, rule, self._scored, is_scored, actions, rewards, certificates)

    def refresh(self, ridge: Ridge) -> None:
        self._is_scored = False


class UnitSphere(ActionSets):
    def __init__(self, interface: Interface, settings: Settings, keeps_spectrum: bool) -> None:
        super().__init__(interface, settings)
        self.normals_needed = self.dim
        self._keeps_spectrum = keeps_spectrum
        axes = diagonals((self.runs,), self.dim, 1.0)
        self._spectrum = spectrum.Spectrum(np.full((self.runs, self.dim), settings.reg), axes)
        self._stale = np.zeros(self.runs, dtype=bool)

    def read(self, observation: Any) -> None:
        radii = checks.floats("obs", observation)
        if radii.shape != (*self.batch, 1) or np.count_nonzero(radii != 1.0):
            raise ValueError(
                f"obs must be the sphere's radius, 1.0, in shape {(*self.batch, 1)}, got {checks.brief(observation)}"
            )

    def check_actions(self, name: str, actions: Any) -> np.ndarray:
        return checks.directions(name, actions, (*self.batch, self.dim))

    def uniform_actions(self, normals: np.ndarray) -> np.ndarray:
        return unit(normals)

    def act(
        self, ridge: Ridge, rule: Rule, normals: np.ndarray, proposals: np.ndarray | None, decisions: np.ndarray
    ) -> Any:
        actions = np.empty((self.runs, self.dim)) if proposals is None else proposals
        sphere.act(ridge, rule, self._spectrum, normals, actions, decisions)
        return (actions if self.batch else actions[0]).astype(np.float32)

    def learn(
        self, ridge: Ridge, rule: Rule, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray, rounds: int
    ) -> None:
        stale = self._stale
        sphere.learn(ridge, rule, self._spectrum, self._keeps_spectrum, actions, rewards, certificates, stale)
        if rounds % REFRESH_PERIOD == REFRESH_PERIOD - 1:
            self.refresh(ridge)
        elif np.count_nonzero(stale):
            self.refresh(ridge, stale)

    def refresh(self, ridge: Ridge, runs: np.ndarray | slice = slice(None)) -> None:
        if self._keeps_spectrum:
            self._spectrum.values[runs], self._spectrum.vectors[runs] = spectrum.from_roots(ridge.root[runs, 0])

    def arrays(self) -> dict[str, np.ndarray]:
        return {"eigenvalues": self._spectrum.values, "eigenvectors": self._spectrum.vectors}
