"""UCB1 (Auer, Cesa-Bianchi and Fischer, 2002)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_common import checks


class Tally(Model):
    """Each arm's plays and rewards. An arm is a block, whose context is ignored, or else an axis."""

    saved = {"plays": "plays", "sums": "sums"}
    kept_by_arm = ("plays", "sums")

    def __init__(self, estimate: Estimate) -> None:
        self.has_blocks = estimate.settings.blocks is not None
        self.plays = np.zeros((estimate.runs, estimate.settings.blocks or estimate.dim))
        self.sums = np.zeros_like(self.plays)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        played = np.arange(len(rewards)), blocks if self.has_blocks else axes_of(features)
        self.plays[played] += 1
        self.sums[played] += rewards

    def change_units(self, factor: float, offset: float) -> None:
        self.sums = factor * self.sums + offset * self.plays


@dataclass
class UCB1(Policy):
    """Propose each arm once, and then the highest mean + scale · √(2 log t / n), after n plays of it in t rounds.

    By default `scale` is 2R, which is the source's 1 for rewards from 0 to 1.
    """

    scale: float | None = None
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = None if self.scale is None else checks.number("scale", self.scale)

    def new_model(self, estimate: Estimate) -> Tally:
        return Tally(estimate)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        tally, estimate = sets.model, sets.estimate
        plays, sums = tally.plays, tally.sums
        if not tally.has_blocks:
            arms = np.arange(sets.runs)[:, None], axes_of(sets.features)
            plays, sums = plays[arms], sums[arms]
        scale = 2 * estimate.settings.noise_std if self.scale is None else self.scale
        is_new = sets.allowed & (plays == 0)
        plays = np.maximum(plays, 1)
        indices = sums / plays + scale * np.sqrt(2 * math.log(max(estimate.rounds, 1)) / plays)
        return sets.highest(np.where(is_new.any(axis=1, keepdims=True), is_new, indices))

    def needs_widths(self) -> bool:
        return False


def axes_of(features: np.ndarray) -> np.ndarray:
    axes = features.argmax(axis=-1)
    if (features != (axes[..., None] == np.arange(features.shape[-1]))).any():
        raise ValueError("UCB1 needs plain arms: the rows of the identity, or a block for each arm")
    return axes
