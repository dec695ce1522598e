"""The ordinary bandit, whose arms share nothing. It is the usual problem for learning to explore."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import (
    CLICK_NOISE,
    DECLARED_OPTIONS,
    FINITE_OPTIONS,
    BlockEnv,
    Options,
    refuse_for_clicks,
)
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.vector import BanditVectorEnv

PRIORS = {"bernoulli": ("uniform", 0, 1), "normal": ("normal", 0, 1), "logistic": ("normal", 0, 1)}
FOR_BERNOULLI = ("rewards", "theta", "prior", "switch_every", *FINITE_OPTIONS, *DECLARED_OPTIONS)


class ArmsEnv(BlockEnv, SyntheticEnv):
    """Each reset draws a mean for every arm. Those means are θ*.

    Observation: the `(n_actions, n_actions)` identity; or the context `[1.0]`.
    Action: the index of an arm.
    Reward: 1 with the arm's mean as its chance, or else 0. With `rewards="normal"` it is that mean plus noise, and with
        `"logistic"` θ* holds the log-odds. The episode is truncated after 100 rounds.

    By default θ* is uniform from 0 to 1, or for those two kinds standard normal. For normal rewards, `noise_std` is 1
    by default, and may have a number for each arm. R is then the largest.

    Args:
        n_actions: the number of arms; by default 10, or the length of `theta`.
        shuffle: deal the means to the arms in a new order at each reset.
        observation: `"matrix"` or `"context"`.
    """

    only_round = np.ones(1)
    kinds_of_reward = tuple(PRIORS)

    def __init__(
        self,
        *,
        n_actions: int | None = None,
        shuffle: bool = False,
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        self.refuse_unknown(options)
        arms = checks.integer("n_actions", dim_or_default(n_actions, options.get("theta"), 10), low=2)
        self.rewards = self.kind_of_reward(options)
        self.has_rates = self.pays_clicks = self.rewards == "bernoulli"
        if self.has_rates:
            refuse_for_clicks(options, [name for name in options if name not in FOR_BERNOULLI])
        noise_stds = _noise_stds(CLICK_NOISE if self.has_rates else options.get("noise_std"), arms)
        if self.has_rates or options.get("noise_std") is not None:
            options["noise_std"] = float(noise_stds.max())
        self.noise_shares = noise_stds / noise_stds.max() if np.ptp(noise_stds) else None
        if options.get("prior") is None:
            options["prior"] = PRIORS[self.rewards]
        super().__init__(arms, 1.0, **options)
        self.offer_arms(arms, 1.0, observation)
        self.shuffle = checks.flag("shuffle", shuffle)
        self.redraws_theta |= self.shuffle

    @batched
    def draw_theta(self, generator: Generator) -> np.ndarray:
        theta = super().draw_theta(generator)
        if not self.shuffle:
            return theta
        order = generator.permutation(self.dim)
        xp = namespace(order)
        return xp.take_along_axis(xp.broadcast_to(theta, order.shape), order, axis=-1)

    def true_bound(self, theta_norm: float) -> float:
        """For rates, it holds for every task."""
        return math.sqrt(self.theta_size) if self.has_rates else super().true_bound(theta_norm)

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        """It is the same for every run, so it is worked out once."""
        observation = super().observe(rounds[:1])
        return namespace(observation).broadcast_to(observation, (len(rounds), *observation.shape[1:]))

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        return theta

    def sizes(self, theta: np.ndarray) -> np.ndarray | None:
        return None if self.noise_shares is None else namespace(theta).broadcast_to(self.noise_shares, theta.shape)


def _noise_stds(given: object, arms: int) -> np.ndarray:
    noise_stds = checks.finite("noise_std", 1.0 if given is None else given)
    if noise_stds.shape not in ((), (arms,)) or (noise_stds < 0).any():
        raise ValueError(f"noise_std must be one number of at least 0, or one for each of the {arms:,} arms")
    return noise_stds


class ArmsVectorEnv(BanditVectorEnv):
    single = ArmsEnv
