"""The exact posteriors of a Beta prior on arms' rates, and of a normal prior on θ*."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.sets import ActionSets, Seat
from bandit_agents.agent.settings import DEFAULT_REG_FLOOR, Settings
from bandit_common.priors import Prior


def noise_of(settings: Settings) -> float:
    """The σ that widths are in. Where R is 0, it is the one that the default λ stands for."""
    return max(settings.noise_std, settings.theta_bound * math.sqrt(DEFAULT_REG_FLOOR / settings.dim))


def noise_behind(belief: Belief) -> float:
    """The σ that this belief's widths are in."""
    return belief.noise_std if isinstance(belief, Weights) else noise_of(belief.plain.settings)


class OnPosterior(Policy):
    """A policy with a setting `prior`. By default that is the problem's, and without one the plain estimate's."""

    prior: Any

    @property
    def takes_any_units(self) -> bool:  # type: ignore[override]
        """A prior is in the rewards' own units."""
        return self.prior is None

    def suited_to(self, interface: Interface) -> Policy:
        prior = interface.prior if self.prior is None else self.prior
        if prior is None:
            return self
        form = Prior.checked(prior)
        of_rates = (interface.prior or form)[0] == "beta" and form.gives_rates
        return replace(self, prior=form.conjugate(of_rates))  # type: ignore[call-arg]

    def new_belief(self, estimate: Estimate) -> Belief | None:
        if self.prior is None:
            return None
        prior = Prior.checked(self.prior, estimate.settings.dim)
        are_plain_arms = estimate.settings.blocks == estimate.settings.dim
        return Rates(estimate, prior) if prior.kind == "beta" and are_plain_arms else Weights(estimate, prior)

    def prior_sd(self, settings: Settings) -> float:
        """Of a coordinate of θ*. Where those differ, it is their root mean square."""
        if self.prior is None:
            return noise_of(settings) / math.sqrt(settings.reg)
        sds = Prior(self.prior[0], *map(np.asarray, self.prior[1:])).sd
        return math.sqrt(np.mean(sds[sds > 0] ** 2))


class Rates(Belief):
    """A Beta for each arm's chance of paying 1."""

    saved = {"a": "a", "b": "b"}
    kept_by_arm = ("a", "b")

    def __init__(self, plain: Estimate, prior: Prior) -> None:
        super().__init__(plain)
        self.prior = prior
        shape = plain.runs, plain.settings.dim
        self.a = np.full(shape, prior.first)
        self.b = np.full(shape, prior.second)

    def check(self, rewards: np.ndarray) -> None:
        if rewards.size and not 0 <= rewards.min() <= rewards.max() <= 1:
            raise ValueError("with a beta prior, each reward must be from 0 to 1. For others, pass a normal prior")

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if self.plain.forgets:
            for counts, start in ((self.a, self.prior.first), (self.b, self.prior.second)):
                counts[:] = start + self.plain.settings.forgetting * (counts - start)
        runs = np.arange(len(blocks))
        self.a[runs, blocks] += rewards
        self.b[runs, blocks] += 1 - rewards

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        posterior = Prior("beta", self.a, self.b)
        return posterior.mean, posterior.sd / noise_of(self.plain.settings)

    def view(self, seat: Seat, round_: Round, needs_widths: bool) -> ActionSets:
        """Thompson sampling draws from the Betas themselves, and needs no moments."""
        scored = seat.blank(round_, self)
        if needs_widths:
            scored.means[:], scored.widths[:] = self.moments(np.empty(0), round_.features)
        return seat.apart(round_, scored)

    def weights(self) -> np.ndarray:
        return Prior("beta", self.a, self.b).mean.T


class Weights(Regression):
    """A normal for θ*. It is a ridge estimate that starts from the prior's means and SDs."""

    def __init__(self, plain: Estimate, prior: Prior) -> None:
        if plain.forgets:
            raise ValueError("a normal prior is for one fixed θ*, so it takes no forgetting")
        super().__init__(plain)
        # Where R is 0, σ follows the prior's SD. S would not do, since it grows with the prior's mean.
        least = math.sqrt(DEFAULT_REG_FLOOR * np.mean(np.square(prior.sd)))
        self.noise_std = max(plain.settings.noise_std, least) or noise_of(plain.settings)
        root, theta, _ = self.estimate.ridge
        means, sds = (np.broadcast_to(part, theta[0].size).reshape(theta[0].shape) for part in (prior.mean, prior.sd))
        theta[:] = means
        root[:] = sds[..., None] * np.eye(theta.shape[2]) / self.noise_std

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        add_rewards(self.estimate.ridge, blocks, features, rewards)


@entry_point(allocates=True)
def add_rewards(ridge: Ridge, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
    scratch = np.empty((2, features.shape[1]))
    for run in range(len(rewards)):
        add_row(ridge, run, blocks[run], features[run], rewards[run], scratch)
