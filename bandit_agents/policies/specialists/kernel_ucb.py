"""KernelUCB (Valko, Korda, Munos, Flaounas and Cristianini, 2013), which is GP-UCB with an RBF kernel.

The process is exact until an arm has `basis` different rows. After that, each new row is projected on those, as in
Csató and Opper's sparse online process (2002), so time and memory stop growing.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point, vectorised
from bandit_agents.agent.kernels.ridge import dot
from bandit_agents.agent.model import Arrays
from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets
from bandit_common import checks
from bandit_common.memory import check_room

OPENING = 32  # The rows whose distances set the kernel's length. It is refitted on each of them.
LEAST_NOVELTY = 1e-4  # A row joins the basis only if the others leave this much of its variance unexplained.


@dataclass
class KernelUCB(Policy):
    """Propose the action with the highest posterior mean plus `scale` · R · width. Each arm has its own process.

    The prior mean is the mean of the rewards so far.

    Args:
        scale: of the bonus.
        length: of the kernel, as a share of the median distance between the first rows.
        noise_ratio: the noise's variance over the prior variance of a mean reward.
        basis: the most rows that a process keeps.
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


class Process(NamedTuple):
    """With k the kernel of an action and the basis, its variance is 1 − kᵀ(explained)k. Under a prior mean of m, its
    mean is m + k · (weights − m · unit_weights).

    Each array has a leading axis of runs, and then one of blocks. The two matrices keep their lower triangles.
    """

    counts: np.ndarray  # Of the rows in the basis.
    points: np.ndarray  # Those rows.
    weights: np.ndarray
    unit_weights: np.ndarray  # What the weights would be if every reward had been 1.
    explained: np.ndarray
    inverse: np.ndarray  # Of the basis's own kernel matrix.


class GaussianProcess(Belief):
    def __init__(self, plain: Estimate, policy: KernelUCB) -> None:
        super().__init__(plain)
        if plain.forgets:
            raise ValueError("KernelUCB cannot forget, so it takes no forgetting")
        self.policy = policy
        runs, size, basis = plain.runs, plain.settings.block_size, policy.basis
        by_block = runs, plain.settings.blocks or 1
        check_room(math.prod(by_block) * basis * (2 * basis + size), "KernelUCB's processes", "Lower basis")
        shapes = [(basis, size), (basis,), (basis,), (basis, basis), (basis, basis)]
        self.process = Process(np.zeros(by_block, np.int64), *(np.zeros(by_block + shape) for shape in shapes))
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
        self.lengths[:] = [self.policy.length * _median_distance(rows) for rows in opening[1].swapaxes(0, 1)]
        self.process.counts[:] = 0
        for row in zip(*opening, strict=True):
            add(self.process, self.lengths, self.policy.noise_ratio, *row)

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | self.process._asdict()

    def restore(self, state: Arrays, version: int) -> None:
        super().restore({name: array for name, array in state.items() if name not in Process._fields}, version)
        self.process = Process(*(state[name].copy() for name in Process._fields))
        counts = self.process.counts
        if counts.min() < 0 or counts.max() > self.policy.basis or self.first_blocks.max() >= counts.shape[1]:
            raise ValueError("its counts do not fit its basis")

    def change_units(self, factor: float, offset: float) -> None:
        self.process.weights[:] = factor * self.process.weights + offset * self.process.unit_weights
        self.prior_means[:] = factor * self.prior_means + offset
        self.first_rewards[:] = factor * self.first_rewards + offset

    def add_arm(self, features: np.ndarray | None) -> None:
        self.process = Process(*(np.insert(part, part.shape[1], 0, axis=1) for part in self.process))

    def remove_arm(self, arm: int) -> None:
        self.process = Process(*(np.delete(part, arm, axis=1) for part in self.process))
        self.first_blocks = np.where(self.first_blocks == arm, -1, self.first_blocks - (self.first_blocks > arm))


def _median_distance(rows: np.ndarray) -> float:
    distances = np.linalg.norm(rows[:, None] - rows, axis=2)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


@vectorised
def similarities(points: np.ndarray, x: np.ndarray, length: float, out: np.ndarray) -> None:
    """The RBF kernel of x and each point."""
    for i in range(len(out)):
        squared = 0.0
        for j in range(len(x)):
            squared += (points[i, j] - x[j]) ** 2
        out[i] = math.exp(-squared / (2 * length**2))


@vectorised
def symmetric_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = M · vector, for the symmetric M with this lower triangle."""
    for i in range(len(vector)):
        out[i] = dot(lower[i, : i + 1], vector)
        for j in range(i):
            out[j] += lower[i, j] * vector[i]


@vectorised
def add_outer(lower: np.ndarray, vector: np.ndarray, factor: float) -> None:
    for i in range(len(vector)):
        own = factor * vector[i]
        for j in range(i + 1):
            lower[i, j] += own * vector[j]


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
    room = np.empty(process.weights.shape[2])
    for row in range(features.shape[0]):
        run = row % len(lengths)
        for action, block in enumerate(blocks):
            k = room[: process.counts[run, block]]
            similarities(process.points[run, block], features[row, action], lengths[run], k)
            prior_share = 1.0 - dot(k, process.unit_weights[run, block])
            means[row, action] = dot(k, process.weights[run, block]) + prior_share * prior_means[run]
            explained = process.explained[run, block]
            variance = 1.0
            for i in range(len(k)):
                variance -= k[i] * (2 * dot(k[:i], explained[i]) + explained[i, i] * k[i])
            variances[row, action] = max(variance, 0.0)


@entry_point(allocates=True)
def add(
    process: Process,
    lengths: np.ndarray,
    noise_ratio: float,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> None:
    basis = process.weights.shape[2]
    for run, block in enumerate(blocks):
        if block < 0:
            continue
        own = run, block
        count = process.counts[own]
        k = np.empty(count)
        similarities(process.points[own], features[run], lengths[run], k)
        projection, gain = np.zeros((2, count + 1))
        symmetric_times(process.inverse[own], k, projection)
        symmetric_times(process.explained[own], k, gain)
        novelty = 1.0 - dot(k, projection)
        spread = noise_ratio + max(1.0 - dot(k, gain), 0.0)
        miss = rewards[run] - dot(k, process.weights[own])
        unit_miss = 1.0 - dot(k, process.unit_weights[own])

        if count < basis and novelty > LEAST_NOVELTY:
            process.points[own][count] = features[run]
            process.weights[own][count] = process.unit_weights[own][count] = 0.0
            process.explained[own][count] = process.inverse[own][count] = 0.0
            projection[count] = -1.0
            add_outer(process.inverse[own], projection, 1.0 / novelty)
            step = -gain
            step[count] = 1.0
            process.counts[own] += 1
        else:
            step = (projection - gain)[:count]
        process.weights[own][: len(step)] += miss / spread * step
        process.unit_weights[own][: len(step)] += unit_miss / spread * step
        add_outer(process.explained[own], step, 1.0 / spread)
