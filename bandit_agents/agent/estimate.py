"""The estimate: what a batch of runs knows about θ*, and how sure it is."""

import copy
from functools import cached_property

import numpy as np

from bandit_agents.agent.kernels import forgetting
from bandit_agents.agent.kernels import ridge as kernels
from bandit_agents.agent.kernels.ridge import Confidence, Ridge
from bandit_agents.agent.settings import Settings


class Estimate:
    """A ridge regression for each run of a batch. Every array has a row a run."""

    def __init__(self, settings: Settings, batch: tuple[int, ...]) -> None:
        self.settings = settings
        self.batch = batch
        self.runs = batch[0] if batch else 1
        self.rounds = 0
        self.forgets = settings.forgetting < 1
        self.fading = forgetting.fading(settings.forgetting, settings.reg, settings.block_size)
        self.confidence = self._confidence()

    @cached_property
    def ridge(self) -> Ridge:
        """It is made when it is first used, since an agent with items never does."""
        return kernels.prior(self.runs, self.settings.blocks or 1, self.settings.block_size, self.settings.reg)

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
        """Each argument has a leading axis of runs, or of 1 if the runs share the rows."""
        for run in range(self.runs):
            rows = (part[run % len(part)] for part in (blocks, features, rewards))
            forgetting.add_rows(self.ridge, run, self.fading, self.rounds, *rows)
        self.count(rewards.shape[1])

    def prior_beta(self) -> float:
        """The radius of the ellipsoid before any reward."""
        return kernels.radius(self.confidence, 0.0)

    def beta(self) -> np.ndarray:
        """The radius of each run's ellipsoid."""
        return np.array([kernels.radius(self.confidence, log_det) for log_det in self.ridge.log_det])

    def widths(self, vectors: np.ndarray) -> np.ndarray:
        widths = np.empty((self.runs, vectors.size // (self.runs * self.settings.dim)))
        kernels.widths(self.ridge, vectors.reshape(*widths.shape, *self.ridge.theta.shape[1:]), widths)
        return widths

    def alignment(self) -> np.ndarray:
        theta, factor = self.ridge.theta, np.linalg.inv(self.ridge.root)  # V = factorᵀ · factor
        top = np.linalg.eigvalsh(factor @ factor.mT).max(axis=(1, 2))
        stretched = (factor @ theta[..., None])[..., 0]
        with np.errstate(invalid="ignore"):
            return (stretched**2).sum(axis=(1, 2)) / ((theta**2).sum(axis=(1, 2)) * top)

    def _confidence(self) -> Confidence:
        settings = self.settings
        return Confidence(settings.noise_std, settings.reg, settings.theta_bound, settings.round_delta(self.rounds + 1))
