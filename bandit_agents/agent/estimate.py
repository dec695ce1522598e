"""The estimate: what a batch of runs knows about θ*, and how sure it is."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import forgetting
from bandit_agents.agent.kernels import ridge as kernels
from bandit_agents.agent.kernels.ridge import Confidence, Ridge
from bandit_agents.agent.kernels.spectrum import Spectrum, from_roots
from bandit_agents.agent.settings import Settings
from bandit_common.arrays import Vectors, namespace


class Estimate:
    """A ridge regression for each run of a batch. Every array has a row a run.

    Attributes:
        runs, dim: the number of runs, and the length of an action's features.
        rounds: how many rewards each run has learnt.
        settings: the agent's, such as `blocks`, `horizon`, `noise_std` and `reg`.
        theta: θ̂, with the shape (runs, dim).
    """

    spectrum: Spectrum | None = None  # Of V, if someone keeps it up to date.

    def __init__(self, settings: Settings, interface: Interface) -> None:
        self.settings = settings
        self.interface = interface
        self.runs = interface.runs or 1
        self.dim = settings.dim
        self.rounds = 0
        self.forgets = settings.forgetting < 1
        self.fading = forgetting.fading(settings.forgetting, settings.reg, settings.block_size)
        self.confidence = self._confidence()

    @cached_property
    def ridge(self) -> Ridge:
        """It is made when it is first used, since an agent with items never does."""
        return kernels.prior(self.runs, self.settings.blocks or 1, self.settings.block_size, self.settings.reg)

    @property
    def theta(self) -> np.ndarray:
        return self.ridge.theta.reshape(self.runs, self.dim).copy()

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """V⁻¹ times each of the vectors along the last axis."""
        return self._times(self._times(vectors, self.ridge.root), self.ridge.root.mT)

    def scatter(self, normals: np.ndarray) -> np.ndarray:
        """Turn standard normals, along the last axis, into draws from N(0, V⁻¹)."""
        return self._times(normals, self.ridge.root.mT)

    @property
    def faded(self) -> float:
        """The share of the prior that `ridge` now holds."""
        return self.fading.gamma ** (self.rounds % self.fading.period)

    def forget(self) -> float:
        """Make way for the next reward. V becomes γV plus a multiple of I, which is returned."""
        fading = self.fading
        forgetting.forget(self.ridge, fading, self.rounds + 1)
        return 0.0 if (self.rounds + 1) % fading.period else fading.reg * (1 - fading.gamma**fading.period)

    def exact(self) -> "Estimate":
        """This estimate with its whole prior, for those who look at it. Decisions use it as it is."""
        if self.faded == 1:
            return self
        whole = copy.copy(self)
        whole.ridge = Ridge(*map(np.copy, self.ridge))
        whole.fading = self.fading._replace(period=1)
        forgetting.restore_priors(whole.ridge, self.settings.reg, self.faded)
        return whole

    def count(self, rounds: int) -> None:
        """Note that `ridge` has learnt this many more rewards."""
        self.rounds += rounds
        if self.settings.horizon is None:
            self.confidence = self._confidence()

    def add_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Each argument has a leading axis of runs, or of 1 if the runs share the rows. It counts none."""
        for run in range(self.runs):
            rows = (part[run % len(part)] for part in (blocks, features, rewards))
            forgetting.add_rows(self.ridge, run, self.fading, self.rounds, *rows)

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`. Every row must end in a 1."""
        kernels.change_units(self.ridge, self.settings.reg * self.faded, factor, offset)

    def adopt(self, old: "Estimate", sources: Sequence[int | None], lead: float | None) -> None:
        """Take over, for each block, the one of `old` that `sources` names. Both have counted the same rounds.

        The rest keep their prior. With a `lead`, it moves so that their intercept is that far above the others' and 0.
        """
        root, theta, log_det = self.ridge
        is_new = np.array([source is None for source in sources])
        root /= np.sqrt(self.faded)
        kept = [source for source in sources if source is not None]
        root[:, ~is_new], theta[:, ~is_new] = old.ridge.root[:, kept], old.ridge.theta[:, kept]
        log_det[:] = np.maximum(self.log_dets_by_block().sum(axis=1), 0.0)
        if lead is not None:
            theta[:, is_new, -1] = theta[:, :, -1].max(axis=1, keepdims=True) + lead

    def log_dets_by_block(self) -> np.ndarray:
        """Each block's part of log det(V/λ), worked out afresh."""
        return -2 * np.linalg.slogdet(self.ridge.root * np.sqrt(self.settings.reg * self.faded)).logabsdet

    def beta(self) -> np.ndarray:
        """The radius of each run's ellipsoid."""
        radii = np.empty(self.runs)
        kernels.radii(self.confidence, self.ridge.log_det, radii)
        return radii

    def eigen(self) -> Spectrum:
        return self.spectrum or Spectrum(*map(np.ascontiguousarray, from_roots(self.ridge.root[:, 0])))

    def widths(self, vectors: np.ndarray) -> np.ndarray:
        widths = np.empty((self.runs, vectors.size // (self.runs * self.settings.dim)))
        kernels.widths(self.ridge, vectors.reshape(*widths.shape, *self.ridge.theta.shape[1:]), widths)
        return widths

    def alignment(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return alignment_of(self.ridge.root, self.ridge.theta)

    def _times(self, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Multiply each block of the vectors by its own matrix."""
        by_block = vectors.reshape(len(vectors), -1, *matrices.shape[1:3]).swapaxes(1, 2)
        return (by_block @ matrices).swapaxes(1, 2).reshape(vectors.shape)

    def _confidence(self) -> Confidence:
        settings = self.settings
        return Confidence(settings.noise_std, settings.reg, settings.theta_bound, settings.round_delta(self.rounds + 1))


def alignment_of(root: Vectors, theta: Vectors) -> Vectors:
    xp = namespace(root)
    factor = xp.linalg.inv(root)  # V = factorᵀ · factor
    top = xp.linalg.eigvalsh(factor @ factor.mT).max(axis=(-2, -1))
    stretched = (factor @ theta[..., None])[..., 0]
    return (stretched**2).sum(axis=(-2, -1)) / ((theta**2).sum(axis=(-2, -1)) * top)
