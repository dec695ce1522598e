"""The wheel of Riquelme, Tucker and Snoek (2018), "Deep Bayesian Bandits Showdown"."""

import math
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.draws import Draws, Generator, batched
from bandit_envs.core.env import (
    FINITE_OPTIONS,
    NOISE_OPTIONS,
    BlockEnv,
    Options,
)
from bandit_envs.core.problem import with_column
from bandit_envs.core.vector import BanditVectorEnv

ARMS = 5
SAFE, DULL, PRIZE = 1.2, 1.0, 50.0
DISC_SD = 0.5  # Of a coordinate of a point that is uniform in the unit disc.
KERNEL_SAMPLE = 2048
MAPPED_BOUND = 10.0  # Far above any feature of the kernel map, whose rows are about 3.5 long.


class WheelEnv(BlockEnv):
    """A safe arm, and four that pay a large prize on a thin rim. An agent must explore to find that it is there.

    Observation: `(5, 5·p)`, an action a row; or the `(p,)` context. That is a point of the unit disc, or its kernel
        map, with a 1 appended.
    Action: the index of an arm.
    Reward: 1.2 for arm 0 and 1 for the rest, plus noise. Outside the radius, the arm of the point's quadrant pays 50:
        arms 1 to 4 have (+, +), (+, −), (−, +) and (−, −). The episode is truncated after 2,500 rounds.

    The reward is not linear, so `theta` is None. The declared R is the SD of a quadrant's arm over all contexts.

    Args:
        radius: where the rim begins. The nearer to 1, the rarer the prize.
        feature_map: `"rbf"` maps the point through a kernel.
        observation: `"matrix"` or `"context"`.
    """

    linear = False
    takes = (*NOISE_OPTIONS, *FINITE_OPTIONS)
    usual_noise_std = 0.01

    def __init__(
        self,
        *,
        radius: float = 0.9,
        feature_map: str = "linear",
        observation: str = "matrix",
        **options: Unpack[Options],
    ) -> None:
        from bandit_tables.encoding.feature_map import KernelMap, is_mapped

        self.radius = checks.number("radius", radius, high=1)
        self.kernel = None
        if is_mapped(feature_map):
            self.kernel = KernelMap.fitted(self.draw_round(Draws.seeded(range(KERNEL_SAMPLE))) / DISC_SD)
        super().__init__(ARMS * self.contexts(np.zeros((1, 2))).shape[1], 1.0, options)
        self.offer_arms(ARMS, MAPPED_BOUND if self.kernel else 1.0, observation)
        share_outside = (1 - self.radius**2) / 4
        self.declare_misfit(max((PRIZE - DULL) * math.sqrt(share_outside * (1 - share_outside)), SAFE - DULL))

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        radius, angle = generator.random(1) ** 0.5, 2 * math.pi * generator.random(1)
        xp = namespace(angle)
        return radius * xp.concat([xp.cos(angle), xp.sin(angle)], axis=-1)

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        if self.kernel is not None:  # Row by row, since a product of many rows rounds by the size of the batch.
            rounds = namespace(rounds).vstack([self.kernel.apply(point[None] / DISC_SD) for point in rounds])
        return with_column(rounds, 1.0)

    def payoffs(self, theta: np.ndarray | None, rounds: np.ndarray) -> np.ndarray:
        across, up = rounds[:, :1], rounds[:, 1:]
        is_quadrants = 1 + 2 * (across < 0) + (up < 0) == np.arange(ARMS)
        is_outside = across**2 + up**2 > self.radius**2
        return namespace(rounds).where(is_quadrants & is_outside, PRIZE, np.array([SAFE, *[DULL] * (ARMS - 1)]))


class WheelVectorEnv(BanditVectorEnv):
    single = WheelEnv
