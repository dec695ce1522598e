"""The ordinary bandit, whose arms share nothing. It is the usual problem for learning to explore."""

import math
from typing import Any, ClassVar, Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core import options as shared
from bandit_envs.core.blocks import BlockEnv
from bandit_envs.core.finite import CLICK_NOISE, clicked, draw_lots
from bandit_envs.core.options import ArmsOptions
from bandit_envs.core.synthetic import SyntheticEnv, dim_or_default
from bandit_envs.core.tasks import checked_rates
from bandit_envs.core.vector import BanditVectorEnv

DRAWN_FLOATS = 512  # Of the coming episodes' θ*, at once.
PRIORS = {"bernoulli": ("uniform", 0, 1), "normal": ("normal", 0, 1)}
# With any other option, a reward would not be 0 or 1, or its chance would leave that range.
FOR_BERNOULLI = (
    *("theta", "prior", "switch_every", "availability", "observation", "render_mode"),
    *("declared_noise_std", "declared_theta_bound"),
)


class ArmsEnv(BlockEnv, SyntheticEnv):
    """Each reset draws a mean for every arm. Those means are θ*.

    Observation: the `(n_actions, n_actions)` identity; or the context `[1.0]`.
    Action: the index of an arm.
    Reward: 1 with the arm's mean as its chance, or else 0; or that mean plus normal noise. The episode is truncated
        after 100 rounds.

    By default the means are uniform from 0 to 1, or for normal rewards standard normal. For normal rewards,
    `noise_std` is 1 by default, and may have a number for each arm. R is then the largest.

    Args:
        n_actions: the number of arms; by default 10, or the length of `theta`.
        rewards: `"bernoulli"` or `"normal"`.
    """

    draws_ahead = True
    has_one_observation = True
    option_defaults: ClassVar[dict[str, Any]] = {"noise_std": None}

    def __init__(
        self, *, n_actions: int | None = None, rewards: str = "bernoulli", **options: Unpack[ArmsOptions]
    ) -> None:
        arms = checks.integer("n_actions", dim_or_default(n_actions, options["theta"], 10), low=2)
        self.rewards = checks.one_of("rewards", rewards, PRIORS)
        self.has_rates = self.rewards == "bernoulli"
        if self.has_rates:
            _refuse_for_bernoulli(dict(options))
        noise_stds = _noise_stds(0.0 if self.has_rates else options["noise_std"], arms)
        options["noise_std"] = float(noise_stds.max())
        self.noise_shares = noise_stds / noise_stds.max() if np.ptp(noise_stds) else None
        if options["prior"] is None:
            options["prior"] = PRIORS[self.rewards]
        observation = options.pop("observation")
        super().__init__(arms, 1.0, **options)
        self.set_spaces(arms, 1.0, observation)
        if self.has_rates and self.fixed_theta is not None:
            checked_rates("theta", self.fixed_theta)

    def true_bounds(self, theta_norm: float, noise_std: float) -> tuple[float, float]:
        """For rates, these hold for every task."""
        return (
            (math.sqrt(self.theta_size), CLICK_NOISE) if self.has_rates else super().true_bounds(theta_norm, noise_std)
        )

    def checked_thetas(self, thetas: np.ndarray) -> np.ndarray:
        thetas = super().checked_thetas(thetas)
        return checked_rates("theta", thetas) if self.has_rates else thetas

    def draw_thetas(self, generator: np.random.Generator) -> np.ndarray:
        assert self.task_prior
        episodes = max(DRAWN_FLOATS // self.dim, 1)
        if self.fixed_theta is not None:
            return np.tile(self.fixed_theta, (episodes, 1))
        return self.task_prior.draw(generator, episodes)

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        """It is the same for every run, so it is worked out once."""
        observation = super().observe(rounds[:1])
        return np.broadcast_to(observation, (len(rounds), *observation.shape[1:]))

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        return theta

    def sizes(self, theta: np.ndarray) -> np.ndarray | None:
        return None if self.noise_shares is None else np.broadcast_to(self.noise_shares, theta.shape)

    def draw_noise(self, generator: np.random.Generator) -> np.ndarray:
        return draw_lots(generator) if self.has_rates else super().draw_noise(generator)

    def reward(self, expected: Any, noise: Any) -> Any:
        return clicked(expected, noise) if self.has_rates else expected + noise

    def sized_reward(self, expected: Any, noise: Any, size: Any) -> Any:
        return expected + size * noise


def _refuse_for_bernoulli(options: dict[str, Any]) -> None:
    defaults = shared.defaults_of(ArmsOptions) | ArmsEnv.option_defaults
    for name, value in options.items():
        if name not in FOR_BERNOULLI and not np.array_equal(value, defaults[name]):
            raise ValueError(f"{name} needs rewards='normal', since a Bernoulli arm pays 0 or 1 at its own rate")


def _noise_stds(given: Any, arms: int) -> np.ndarray:
    noise_stds = checks.finite("noise_std", 1.0 if given is None else given)
    if noise_stds.shape not in ((), (arms,)) or (noise_stds < 0).any():
        raise ValueError(f"noise_std must be one number of at least 0, or one for each of the {arms:,} arms")
    return noise_stds


class ArmsVectorEnv(BanditVectorEnv):
    single = ArmsEnv
