"""What a live bandit meets: rare conversions, and arms that differ little."""

import math
from typing import Any, Unpack

import numpy as np

from bandit_common import checks
from bandit_common.lookahead import normals
from bandit_envs.core.base import NORMAL_BOUND
from bandit_envs.core.blocks import BlockEnv
from bandit_envs.core.finite import CLICK_NOISE, chance_of, clicked, draw_lots
from bandit_envs.core.options import TrafficOptions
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
    """

    linear = False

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
        **options: Unpack[TrafficOptions],
    ) -> None:
        arms = checks.integer("n_actions", n_actions, low=2)
        self.columns = checks.integer("columns", columns)
        base_rate = checks.number("base_rate", base_rate, high=1, strict=True)
        self.offset = math.log(base_rate / (1 - base_rate))
        self.level_std = checks.number("level_std", level_std, high=100)
        self.shared_std = checks.number("shared_std", shared_std, high=100)
        self.own_std = checks.number("own_std", own_std, high=100)
        self.amounts = checks.flag("amounts", amounts)
        observation = options.pop("observation")
        dim = arms * (self.columns + 1)
        super().__init__(dim + arms * self.amounts, 1.0, noise_std=0.0, **options)
        self.dim = dim
        self.set_spaces(arms, NORMAL_BOUND, observation)
        if self.amounts:
            self.flaw = "the amounts have a heavy tail"
        self.declare_misfit(math.sqrt(base_rate * math.exp(AMOUNT_SD**2)) if self.amounts else CLICK_NOISE)

    def draw_from_prior(self, generator: np.random.Generator) -> np.ndarray:
        shared = self.shared_std * generator.standard_normal(self.columns)
        own = self.own_std * generator.standard_normal((self.blocks, self.columns))
        levels = self.level_std * generator.standard_normal(self.blocks)
        weights = np.column_stack([(shared + own) / math.sqrt(self.columns), levels])
        return np.append(weights, ARMS_AMOUNT_SD * generator.standard_normal(self.blocks * self.amounts))

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        contexts = normals(generator, (self.columns + 1,)).clip(-NORMAL_BOUND, NORMAL_BOUND)
        flags = contexts[:, self.columns - round(self.columns / 3) : -1]
        flags[:] = ((flags > FLAG_CUT) - FLAG_SHARE) / math.sqrt(FLAG_SHARE * (1 - FLAG_SHARE))
        contexts[:, -1] = 1.0
        return contexts

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        return rounds

    def payoffs(self, theta: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        weights = theta[:, : self.dim].reshape(-1, self.blocks, self.context_dim)
        chances = chance_of(np.vecdot(weights, rounds[:, None, :]) + self.offset)
        return chances * self.sizes(theta) if self.amounts else chances

    def sizes(self, theta: np.ndarray) -> np.ndarray | None:
        """Each arm's mean amount."""
        return np.exp(theta[:, self.dim :].clip(-30, 30)) if self.amounts else None

    def draw_noise(self, generator: np.random.Generator) -> np.ndarray:
        """The lot that decides a conversion. With amounts, it stands beside a factor whose mean is 1."""
        lots = draw_lots(generator)
        if not self.amounts:
            return lots
        return np.column_stack([lots, generator.lognormal(-(AMOUNT_SD**2) / 2, AMOUNT_SD, len(lots))])

    def reward(self, expected: Any, noise: Any) -> Any:
        return clicked(expected, noise)

    def sized_reward(self, expected: Any, noise: Any, size: Any) -> Any:
        return clicked(expected / size, noise[..., 0]) * size * noise[..., 1]


class TrafficVectorEnv(BanditVectorEnv):
    single = TrafficEnv
