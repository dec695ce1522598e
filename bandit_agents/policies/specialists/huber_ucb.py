"""LinUCB on Huber's loss (Huber, 1964), learnt in one pass as in Masreliez and Martin's robust filter (1977)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot, width
from bandit_agents.agent.kernels.sums import NORMAL_MEDIAN
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks

KEPT_RESIDUALS = 200  # σ comes from the median of this many of the latest.
FEWEST_RESIDUALS = 5  # Until it has this many, σ is the declared R.


@dataclass
class HuberUCB(Policy):
    """Propose argmax ⟨x, θ̂⟩ + `scale` · σ · w(x), where a residual beyond `threshold` · σ counts only linearly.

    It learns σ from the median residual, so outliers do not swell it.
    """

    scale: float = 1.0
    threshold: float = 1.345  # Huber's choice, which loses 5% on normal noise.
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)
        self.threshold = checks.number("threshold", self.threshold, strict=True)

    def new_belief(self, estimate: Estimate) -> "HuberRidge":
        return HuberRidge(estimate, self.threshold)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.belief.noise_std)


class HuberRidge(Regression):
    saved = {**Regression.saved, "residuals": "residuals", "noise_std": "noise_std"}

    def __init__(self, estimate: Estimate, threshold: float) -> None:
        super().__init__(estimate)
        self.threshold = threshold
        self.residuals = np.zeros((estimate.runs, KEPT_RESIDUALS))  # Their sizes, each over its own SD in σs.
        self.noise_std = np.full(estimate.runs, estimate.settings.noise_std)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        state = self.estimate.ridge, self.residuals, self.noise_std
        add_robustly(*state, self.threshold, self.estimate.rounds, blocks, features, rewards)

    def change_units(self, factor: float, offset: float) -> None:
        super().change_units(factor, offset)
        self.residuals *= factor
        if self.estimate.rounds >= FEWEST_RESIDUALS and factor:
            self.noise_std *= factor


@entry_point(allocates=True)
def add_robustly(
    ridge: Ridge,
    residuals: np.ndarray,
    noise_std: np.ndarray,
    threshold: float,
    rounds: int,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> None:
    """Move θ̂ to the minimum of Huber's loss on this reward plus ½‖θ − θ̂‖²_V. That is a ridge update with a weight."""
    scratch = np.empty((2, features.shape[1]))
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        width_squared = width(ridge.root[run, block], x, scratch[0]) ** 2
        miss = abs(rewards[run] - dot(x, ridge.theta[run, block]))

        residuals[run, rounds % KEPT_RESIDUALS] = miss / math.sqrt(1.0 + width_squared)
        if rounds + 1 >= FEWEST_RESIDUALS:
            median = np.median(residuals[run, : rounds + 1])
            if median > 0.0:  # Where most rewards are exactly as predicted, σ stays as it was.
                noise_std[run] = median / NORMAL_MEDIAN

        bend = threshold * noise_std[run]
        is_usual = miss <= bend * (1.0 + width_squared) or bend == 0.0
        root_weight = 1.0 if is_usual else math.sqrt(bend / (miss - bend * width_squared))
        add_row(ridge, run, block, root_weight * x, root_weight * rewards[run], scratch)
