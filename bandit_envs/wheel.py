"""The wheel of Riquelme, Tucker and Snoek (2018), "Deep Bayesian Bandits Showdown"."""

import math
from typing import Any, ClassVar, Unpack

import numpy as np

from bandit_common import checks
from bandit_envs.core.blocks import BlockEnv
from bandit_envs.core.options import WheelOptions
from bandit_envs.core.vector import BanditVectorEnv

ARMS = 5
SAFE, DULL, PRIZE = 1.2, 1.0, 50.0
DISC_SD = 0.5  # Of a coordinate of a point that is uniform in the unit disc.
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
    """

    linear = False
    option_defaults: ClassVar[dict[str, Any]] = {"noise_std": 0.01}

    def __init__(self, *, radius: float = 0.9, **options: Unpack[WheelOptions]) -> None:
        from bandit_tables.encoding.feature_map import KernelMap, is_mapped

        self.radius = checks.number("radius", radius, high=1)
        self.kernel = None
        observation = options.pop("observation")
        if is_mapped(options.pop("feature_map")):
            generator = np.random.default_rng(0)
            self.kernel = KernelMap.fitted(np.vstack([self.draw_rounds(generator) for _ in range(8)]) / DISC_SD)
        super().__init__(ARMS * self.contexts(np.zeros((1, 2))).shape[1], 1.0, **options)
        self.set_spaces(ARMS, MAPPED_BOUND if self.kernel else 1.0, observation)
        share_outside = (1 - self.radius**2) / 4
        self.declare_misfit(max((PRIZE - DULL) * math.sqrt(share_outside * (1 - share_outside)), SAFE - DULL))

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        area, turn = generator.random((2, 256))
        return np.sqrt(area)[:, None] * np.stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)], axis=1)

    def contexts(self, rounds: np.ndarray) -> np.ndarray:
        if self.kernel is not None:  # Row by row, since a product of many rows rounds by the size of the batch.
            rounds = np.vstack([self.kernel.apply(point[None] / DISC_SD) for point in rounds])
        return np.hstack([rounds, np.ones((len(rounds), 1))])

    def payoffs(self, theta: None, rounds: np.ndarray) -> np.ndarray:
        payoffs = np.tile([SAFE, *[DULL] * (ARMS - 1)], (len(rounds), 1))
        (rim,) = np.nonzero(np.hypot(*rounds.T) > self.radius)
        payoffs[rim, 1 + 2 * (rounds[rim, 0] < 0) + (rounds[rim, 1] < 0)] = PRIZE
        return payoffs


class WheelVectorEnv(BanditVectorEnv):
    single = WheelEnv
