"""What a live bandit meets: rare conversions, and arms that differ little."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import (
    CLICK_NOISE,
    FINITE_OPTIONS,
    NORMAL_BOUND,
    THETA_OPTIONS,
    BlockEnv,
    Options,
)
from bandit_envs.core.problem import Numbers, chance_of, with_column
from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.core.vector import BanditVectorEnv

FLAG_CUT = 0.5244005127080407  # A standard normal passes it with the probability FLAG_SHARE.
FLAG_SHARE = 0.3
AMOUNT_SD = 1.2  # Of an amount's logarithm.
ARMS_AMOUNT_SD = 0.15  # Of the logarithm of an arm's mean amount.


class TrafficEnv(BlockEnv, SyntheticEnv):
    """Visitors convert at a rate that their columns move far more than the arm does.

    Observation: `(n_actions, n_actions · (columns + 1))`, an action a row; or the context. That has the standardised
        columns, of which the last third are flags, and a 1.
    Action: the index of an arm.
    Reward: 1 for a conversion, or its amount. The episode is truncated after 10,000 rounds.

    The log-odds of a conversion are those of the `base_rate`, plus the context times the arm's block of θ*. With
    `amounts`, θ* ends in the logarithm of each arm's mean amount. The reward is not linear, so no S is true. Without
    amounts, R = ½ is.

    Args:
        n_actions: the number of arms.
        columns: the number of columns.
        base_rate: the chance of a conversion where every effect is 0.
        level_std: the SD of an arm's own level, in log-odds.
        shared_std: the SD of the effect that the columns have on all arms alike.
        own_std: the SD of the effect that they have on each arm besides. With 0, one arm is the best for everyone.
        amounts: a conversion pays a lognormal amount, whose mean is near 1 and differs by about 15% between arms.
        observation: `"matrix"` or `"context"`.
    """

    linear = False
    pays_clicks = True
    takes = (*THETA_OPTIONS, *FINITE_OPTIONS)
    usual_noise_std = 0.0

    def __init__(
        self,
        *,
        n_actions: int = 4,
        columns: int = 5,
        base_rate: float = 0.1,
        level_std: float = 0.2,
        shared_std: float = 0.4,
        own_std: float = 0.3,
        amounts: bool = False,
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        arms = checks.integer("n_actions", n_actions, low=2)
        self.columns = checks.integer("columns", columns)
        base_rate = checks.number("base_rate", base_rate, high=1, strict=True)
        self.offset = math.log(base_rate / (1 - base_rate))
        self.level_std = checks.number("level_std", level_std, high=100)
        self.shared_std = checks.number("shared_std", shared_std, high=100)
        self.own_std = checks.number("own_std", own_std, high=100)
        self.amounts = checks.flag("amounts", amounts)
        dim = arms * (self.columns + 1)
        super().__init__(dim + arms * self.amounts, 1.0, **options)
        self.dim = dim
        self.offer_arms(arms, NORMAL_BOUND, observation)
        if self.amounts:
            self.flaw = "the amounts have a heavy tail"
        self.declare_misfit(math.sqrt(base_rate * math.exp(AMOUNT_SD**2)) if self.amounts else CLICK_NOISE)

    @batched
    def draw_from_prior(self, generator: Generator) -> np.ndarray:
        shared = self.shared_std * generator.standard_normal((1, self.columns))
        own = self.own_std * generator.standard_normal((self.blocks, self.columns))
        levels = self.level_std * generator.standard_normal((self.blocks, 1))
        log_amounts = ARMS_AMOUNT_SD * generator.standard_normal(self.blocks)
        xp = namespace(levels)
        weights = xp.concat([(shared + own) / math.sqrt(self.columns), levels], axis=-1)
        weights = weights.reshape(*levels.shape[:-2], self.dim)
        return xp.concat([weights, log_amounts], axis=-1) if self.amounts else weights

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        normals = generator.standard_normal(self.columns)
        flags = ((normals > FLAG_CUT) - FLAG_SHARE) / math.sqrt(FLAG_SHARE * (1 - FLAG_SHARE))
        is_flag = np.arange(self.columns) >= self.columns - round(self.columns / 3)
        return with_column(namespace(normals).where(is_flag, flags, normals), 1.0)

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        weights = theta[:, : self.dim].reshape(-1, self.blocks, self.context_dim)
        chances = chance_of((weights @ rounds[:, :, None])[:, :, 0] + self.offset)
        return chances * self.sizes(theta) if self.amounts else chances

    def sizes(self, theta: np.ndarray) -> np.ndarray | None:
        """Each arm's mean amount."""
        return namespace(theta).exp(theta[:, self.dim :].clip(-30, 30)) if self.amounts else None

    @batched
    def draw_noise(self, generator: Generator) -> np.ndarray:
        """The lot that decides a conversion. With amounts, it stands beside a factor whose mean is 1."""
        lot = generator.random(())
        if not self.amounts:
            return lot
        xp = namespace(lot)
        return xp.stack([lot, xp.exp(AMOUNT_SD * generator.standard_normal(()) - AMOUNT_SD**2 / 2)], axis=-1)

    def sized_reward(self, expected: Numbers, noise: Numbers, size: Numbers) -> Numbers:
        return self.reward(expected / size, noise[..., 0]) * size * noise[..., 1]


class TrafficVectorEnv(BanditVectorEnv):
    single = TrafficEnv
