"""KernelUCB (Valko, Korda, Munos, Flaounas and Cristianini, 2013), which is GP-UCB with an RBF kernel."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.process import PROCESS_NAMES, Process, median_distance, observe, posterior
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw
from bandit_common import checks
from bandit_common.memory import check_room

OPENING = 32  # The rows whose distances set the kernel's length. It is refitted on each of them.


@dataclass
class KernelUCB(Policy):
    """Propose the action with the highest posterior mean plus `scale` · R · width. Each arm has its own process.

    The prior mean is the mean of the rewards so far.

    Args:
        scale: of the bonus.
        length: of the kernel, as a share of the median distance between the first rows.
        noise_ratio: the noise's variance over the prior variance of a mean reward.
        basis: the most rows that a process keeps. It is exact until then, and later rows are projected on those.
    """

    scale: float = 0.5
    length: float = 0.7
    noise_ratio: float = 0.3
    basis: int = 200
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)
        self.length = checks.number("length", self.length, low=1e-6)
        self.noise_ratio = checks.number("noise_ratio", self.noise_ratio, low=1e-6)
        self.basis = checks.integer("basis", self.basis, high=10_000)

    def new_belief(self, estimate: Estimate) -> "GaussianProcess":
        return GaussianProcess(estimate, self)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.best(bonus=self.scale * sets.estimate.settings.noise_std)


class GaussianProcess(Belief):
    saved = {
        "lengths": "lengths",
        "prior_means": "prior_means",
        "rounds": "rounds",
        "first_blocks": "first_blocks",
        "first_features": "first_features",
        "first_rewards": "first_rewards",
        "process": PROCESS_NAMES,
    }

    def __init__(self, plain: Estimate, policy: KernelUCB) -> None:
        super().__init__(plain)
        if plain.forgets:
            raise ValueError("KernelUCB cannot forget, so it takes no forgetting")
        self.policy = policy
        runs, blocks, size = plain.runs, plain.settings.blocks or 1, plain.settings.block_size
        check_room(runs * blocks * policy.basis * (2 * policy.basis + size), "KernelUCB's processes", "Lower basis")
        self.process = Process.empty(runs, blocks, size, policy.basis)
        self.lengths = np.ones(runs)
        self.prior_means = np.zeros(runs)
        self.rounds = 0
        self.first_blocks = np.zeros((OPENING, runs), np.int64)  # −1 stands for an arm that has gone.
        self.first_features = np.zeros((OPENING, runs, size))
        self.first_rewards = np.zeros((OPENING, runs))

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = np.empty((2, *features.shape[:2]))
        predict(self.process, self.lengths, self.prior_means, blocks, np.array(features, order="C"), means, variances)
        return means, np.sqrt(variances / self.policy.noise_ratio)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.rounds += 1
        self.prior_means += (rewards - self.prior_means) / self.rounds
        if self.rounds > OPENING:
            add(self.process, self.lengths, self.policy.noise_ratio, blocks, features, rewards)
            return
        opening = [part[: self.rounds] for part in (self.first_blocks, self.first_features, self.first_rewards)]
        for part, new in zip(opening, (blocks, features, rewards), strict=True):
            part[-1] = new
        self.lengths[:] = [self.policy.length * median_distance(rows) for rows in opening[1].swapaxes(0, 1)]
        self.process.counts[:] = 0
        for row in zip(*opening, strict=True):
            add(self.process, self.lengths, self.policy.noise_ratio, *row)

    def after_restore(self) -> None:
        blocks = self.plain.settings.blocks or 1
        self.process.check_fit(self.plain.runs, blocks, self.plain.settings.block_size)
        if self.first_blocks.max() >= blocks:
            raise ValueError("its first rows do not fit its arms")

    def change_units(self, factor: float, offset: float) -> None:
        self.process.weights[:] = factor * self.process.weights + offset * self.process.unit_weights
        self.prior_means[:] = factor * self.prior_means + offset
        self.first_rewards[:] = factor * self.first_rewards + offset

    def add_arm(self, features: np.ndarray | None) -> None:
        self.process = self.process.with_block()

    def remove_arm(self, arm: int) -> None:
        self.process = self.process.without_block(arm)
        self.first_blocks = np.where(self.first_blocks == arm, -1, self.first_blocks - (self.first_blocks > arm))


@entry_point(allocates=True)
def predict(
    process: Process,
    lengths: np.ndarray,
    prior_means: np.ndarray,
    blocks: np.ndarray,
    features: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    for row in range(features.shape[0]):
        run = row % len(lengths)
        for action, block in enumerate(blocks):
            moments = posterior(process, run, block, features[row, action], lengths[run], prior_means[run])
            means[row, action], variances[row, action] = moments


@entry_point(allocates=True)
def add(
    process: Process,
    lengths: np.ndarray,
    noise_ratio: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> None:
    for run, block in enumerate(blocks):
        if block >= 0:
            observe(process, run, block, features[run], rewards[run], lengths[run], noise_ratio)
