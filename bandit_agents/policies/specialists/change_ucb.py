"""LinUCB that restarts on a CUSUM of its residuals (Page, 1954), after CUSUM-UCB (Liu, Lee and Shroff, 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bandit_agents.agent.beliefs.linear import Regression
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge as kernels
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row, change_evidence, dot, width
from bandit_agents.agent.sets import ActionSets
from bandit_agents.policies.baselines.epsilon_greedy import EpsilonGreedy
from bandit_common import checks

KEPT_ROWS = 64  # The most rows from after a change that a restart keeps.


@dataclass
class ChangeUCB(EpsilonGreedy):
    """Propose argmax ⟨x, θ̂⟩ + `scale` · R · w(x), and start afresh once the evidence of a change passes `threshold`.

    The evidence is a log-likelihood ratio, so a false alarm comes at most once in about e^threshold rounds. With
    probability `epsilon` it plays at random, which is how it can see a change in an action that it has given up.
    """

    epsilon: float = 0.0
    scale: float = 1.0
    threshold: float = 8.0
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.scale = checks.number("scale", self.scale)
        self.threshold = checks.number("threshold", self.threshold, strict=True)

    def new_belief(self, estimate: Estimate) -> "RestartingRidge":
        return RestartingRidge(estimate, self.threshold)

    def best(self, sets: ActionSets) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.estimate.settings.noise_std)

    def needs_widths(self) -> bool:
        return True


class RestartingRidge(Regression):
    """The change is dated to when the evidence was last 0, and a restart keeps the rows since then."""

    saved = {
        **Regression.saved,
        "evidence": "evidence",
        "ages": "ages",
        "blocks": "blocks",
        "features": "features",
        "rewards": "rewards",
    }

    def __init__(self, estimate: Estimate, threshold: float) -> None:
        super().__init__(estimate)
        self.threshold = threshold
        self.evidence = np.zeros(estimate.runs)
        self.ages = np.zeros(estimate.runs, np.int64)  # The rounds since the evidence was last 0.
        # The latest rows. Round t is in place t modulo their number.
        self.blocks = np.zeros((estimate.runs, KEPT_ROWS), np.int64)
        self.features = np.zeros((estimate.runs, KEPT_ROWS, estimate.settings.block_size))
        self.rewards = np.zeros((estimate.runs, KEPT_ROWS))

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        place = self.estimate.rounds % KEPT_ROWS
        self.blocks[:, place] = blocks
        self.features[:, place] = features
        self.rewards[:, place] = rewards
        noise_std = self.estimate.settings.noise_std
        strongest = weigh_and_add(self.estimate.ridge, self.evidence, self.ages, noise_std, blocks, features, rewards)
        if strongest > self.threshold:
            for run in np.flatnonzero(self.evidence > self.threshold).tolist():
                self._restart(run)

    def change_units(self, factor: float, offset: float) -> None:
        super().change_units(factor, offset)
        self.rewards[:] = factor * self.rewards + offset

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        """The latest rows name arms by their old places, so the evidence starts again."""
        super().adopt(old, sources, lead)
        self.evidence[:] = self.ages[:] = self.blocks[:] = 0

    def _restart(self, run: int) -> None:
        ridge = self.estimate.ridge
        _, blocks, size = ridge.theta.shape
        for own, blank in zip(ridge, kernels.prior(1, blocks, size, self.estimate.settings.reg), strict=True):
            own[run] = blank[0]
        scratch = np.empty((2, size))
        for age in reversed(range(min(self.ages[run], KEPT_ROWS))):
            row = run, (self.estimate.rounds - age) % KEPT_ROWS
            block = self.blocks[row] % blocks  # A damaged file must not lead a kernel out of bounds.
            kernels.compiled_add_row(ridge, run, block, self.features[row], self.rewards[row], scratch)
        self.evidence[run] = self.ages[run] = 0


@entry_point(allocates=True)
def weigh_and_add(
    ridge: Ridge,
    evidence: np.ndarray,
    ages: np.ndarray,
    noise_std: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> float:
    """Add each reward to its run's evidence and to its ridge. Return the strongest evidence."""
    scratch = np.empty((2, features.shape[1]))
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        variance = noise_std**2 * (1.0 + width(ridge.root[run, block], x, scratch[0]) ** 2)
        surprise = (rewards[run] - dot(x, ridge.theta[run, block])) ** 2 / variance if variance else 0.0
        evidence[run] = max(evidence[run] + change_evidence(surprise), 0.0)
        ages[run] = ages[run] + 1 if evidence[run] else 0
        add_row(ridge, run, block, x, rewards[run], scratch)
    return evidence.max()
