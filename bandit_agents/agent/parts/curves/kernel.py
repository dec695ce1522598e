"""A Gaussian process, which suits rewards that bend smoothly. Its length follows the rows' distances.

Choosing its length and its noise by how well they predict the played rows does harm, since a decision rests on the
arms that were not played.
"""

import copy
import math
from typing import Self

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.process import PROCESS_NAMES, Process, mean_of, median_distance, observe
from bandit_agents.agent.parts.curves.merit import MERIT_NAMES, Merit, judge
from bandit_agents.agent.parts.curves.rows import Recent, are_copies
from bandit_agents.agent.state import Sources, Stateful, carried_over

MOST_BASIS, LEAST_BASIS = 200, 20
MOST_WORK = 600_000
USUAL_ACTIONS = 20  # Where their number is not known.
LENGTH_SHARE = 0.6  # Of the median distance between two rows.
LEAST_NOISE_RATIO = 0.3  # The noise's variance over the prior's.
YARDSTICK_ROWS = 64


class Kernel(Stateful):
    """It learns each reward as it comes, so it is refitted only when its rows have doubled, or are all new."""

    saved = {"settings": "settings", "fitted_at": "fitted_at", "merit": MERIT_NAMES, "process": PROCESS_NAMES}

    def __init__(self, runs: int, blocks: int, size: int) -> None:
        self.shape = runs, blocks, size
        self.basis = MOST_BASIS
        self.runs = np.arange(runs)
        self.merit = Merit.zeros(runs)
        self.process = Process.empty(*self.shape, basis=0)
        self.settings = np.zeros((runs, 3))  # The length, the noise ratio and the prior mean.
        self.fitted_at = np.zeros(runs, np.int64)  # The round of each run's last refit. It is 0 while it sleeps.

    def limit_basis(self, actions: int | None) -> None:
        """Its memory is the arms times the square of the basis. With too many actions, it never wakes."""
        self.basis = min(int(math.sqrt(MOST_WORK / (actions or USUAL_ACTIONS))), MOST_BASIS)

    def blend(self, scored: Scored, has_blocks: bool) -> None:
        if self.process.basis:
            blend(self.process, self.settings, self.merit.weight, scored.features, scored.means, has_blocks)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, bases: np.ndarray) -> None:
        if self.process.basis:
            learn(self.process, self.settings, self.fitted_at, self.merit, self.runs, blocks, features, rewards, bases)

    def refitted(self, samples: list[Recent], is_awake: np.ndarray, noisiness: np.ndarray, rounds: range) -> Self:
        """The kernel for these coming `rounds`. This one is not changed, so decisions may go on meanwhile."""
        rows = np.array([len(sample.rewards) for sample in samples])
        is_awake = is_awake & (rows > 1) & (self.basis >= LEAST_BASIS)
        is_due = is_awake & (rounds.start - self.fitted_at >= np.minimum(self.fitted_at, rows))
        new = copy.copy(self)
        new.merit = Merit(*(part * is_awake for part in self.merit))
        new.fitted_at = np.where(is_due, rounds.start, self.fitted_at * is_awake)
        if not is_awake.any():
            new.process = Process.empty(*self.shape, basis=0)
        elif is_due.any():
            goes_on = (is_awake & ~is_due).any()
            new.process = Process(*map(np.copy, self.process)) if goes_on else Process.empty(*self.shape, self.basis)
            new.settings = self.settings.copy()
        for run in np.flatnonzero(is_due).tolist():
            noise_ratio = max(LEAST_NOISE_RATIO, noisiness[run] ** 2 / 3)  # The line's λ shows the noise.
            new.settings[run] = _settings(samples[run], noise_ratio)
            new.process.counts[run] = 0
            new.merit.clear(run)
            blocks, features, rewards, lines = samples[run]
            runs = np.full(len(rewards), run)
            learn(new.process, new.settings, new.fitted_at, new.merit, runs, blocks, features, rewards, lines.copy())
        return new

    def sleep_if_holding(self, rows: np.ndarray) -> bool:
        """If its basis has one of these rows, drop the basis and return True. It must then be refitted at once."""
        is_holding = any(are_copies(self.process.points, row).any() for row in rows)
        if is_holding:
            self.process = Process.empty(*self.shape, basis=0)
            self.fitted_at = np.zeros_like(self.fitted_at)
        return is_holding

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        if old.process.basis > 2 * self.basis:  # So many arms have come that it must sleep until it is refitted.
            return
        self.merit, self.settings, self.fitted_at = old.merit, old.settings, old.fitted_at
        blank = Process.empty(*self.shape, old.process.basis)
        self.process = Process(*(carried_over(*pair, sources) for pair in zip(blank, old.process, strict=True)))

    def after_restore(self) -> None:
        self.process.check_fit(*self.shape)


def _settings(sample: Recent, noise_ratio: float) -> tuple[float, float, float]:
    spread_out = sample.features[:: max(len(sample.features) // YARDSTICK_ROWS, 1)]
    return LENGTH_SHARE * median_distance(spread_out), noise_ratio, sample.rewards.mean()


@entry_point(allocates=True, is_slow=True)
def learn(
    process: Process,
    settings: np.ndarray,
    fitted_at: np.ndarray,
    merit: Merit,
    runs: np.ndarray,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    bases: np.ndarray,
) -> None:
    """Judge the process of each row's run on that row, and learn it. `bases` become the blended means."""
    for row in range(len(runs)):
        run, reward = runs[row], rewards[row]
        if fitted_at[run]:
            length, noise_ratio, prior_mean = settings[run]
            predicted, prior_share = observe(process, run, blocks[row], features[row], reward, length, noise_ratio)
            bases[row] = judge(merit, run, bases[row], predicted + prior_share * prior_mean, reward)


@entry_point(allocates=True)
def blend(
    process: Process,
    settings: np.ndarray,
    weights: np.ndarray,
    features: np.ndarray,
    means: np.ndarray,
    has_blocks: bool,
) -> None:
    """Move each action's mean towards the process's. Its variance would only make the agent explore too much."""
    scratch = np.empty(process.weights.shape[2])
    for row in range(len(means)):
        run = row % len(weights)
        length, _, prior_mean = settings[run]
        for action in range(means.shape[1] if weights[run] > 0.0 else 0):
            block = action if has_blocks else 0
            k = scratch[: process.counts[run, block]]
            mean = mean_of(process, run, block, features[row, action], length, prior_mean, k)
            means[row, action] += weights[run] * (mean - means[row, action])
