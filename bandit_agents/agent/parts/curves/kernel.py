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
from bandit_agents.agent.kernels.process import Process, median_distance, observe, posterior
from bandit_agents.agent.parts.curves.merit import Merit, blended_width, judge
from bandit_agents.agent.parts.curves.rows import Recent, are_copies
from bandit_agents.agent.state import Sources, Stateful, carried_over

MOST_BASIS, LEAST_BASIS = 200, 20
MOST_WORK = 600_000
USUAL_ACTIONS = 20  # Where their number is not known.
LENGTH_SHARE = 0.6  # Of the median distance between two rows.
LEAST_NOISE_RATIO = 0.3  # The noise's variance over the prior's.
YARDSTICK_ROWS = 64
LENGTH, NOISE_RATIO, PRIOR_MEAN = range(3)  # The columns of `settings`.


class Kernel(Stateful):
    """It learns each reward as it comes, so it is refitted only when its rows have doubled, or are all new."""

    saved_parts = {"merit": "", "process": ""}
    not_saved = ("basis",)

    def __init__(self, runs: int, blocks: int, size: int) -> None:
        self.shape = runs, blocks, size
        self.basis = MOST_BASIS
        self.merit = Merit.zeros(runs)
        self.process = Process.empty(*self.shape, basis=0)
        self.settings = np.zeros((runs, 3))
        self.fitted_at = np.zeros(runs, np.int64)  # The round of each run's last refit. It is 0 while it sleeps.

    def limit_basis(self, actions: int | None) -> None:
        """A decision's work is the actions times the square of the basis. With too many actions, it never wakes."""
        self.basis = min(int(math.sqrt(MOST_WORK / (actions or USUAL_ACTIONS))), MOST_BASIS)

    def blend(self, scored: Scored, has_blocks: bool) -> None:
        if self.process.basis:
            blend(self.process, self.settings, self.merit.weight, scored, has_blocks)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, bases: np.ndarray) -> None:
        if self.process.basis:
            learn(self.process, self.settings, self.fitted_at, self.merit, blocks, features, rewards, bases)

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
            new.settings[run] = _replay(new.process, run, new.merit, samples[run], noise_ratio)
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


def _replay(process: Process, run: int, merit: Merit, sample: Recent, noise_ratio: float) -> np.ndarray:
    """Learn the rows afresh, judging each before it is learnt. Return the settings that were used."""
    spread_out = sample.features[:: max(len(sample.features) // YARDSTICK_ROWS, 1)]
    settings = np.array([LENGTH_SHARE * median_distance(spread_out), noise_ratio, sample.rewards.mean()])
    process.counts[run] = 0
    merit.clear(run)
    replay(process, settings, merit, run, sample)
    return settings


@entry_point(allocates=True, is_slow=True)
def replay(process: Process, settings: np.ndarray, merit: Merit, run: int, sample: Recent) -> None:
    for row, reward in enumerate(sample.rewards):
        x, block = sample.features[row], sample.blocks[row]
        predicted, prior_share = observe(process, run, block, x, reward, settings[LENGTH], settings[NOISE_RATIO])
        judge(merit, run, sample.lines[row], predicted + prior_share * settings[PRIOR_MEAN], reward)


@entry_point(allocates=True)
def learn(
    process: Process,
    settings: np.ndarray,
    fitted_at: np.ndarray,
    merit: Merit,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    bases: np.ndarray,
) -> None:
    """Judge the process on each run's reward, and learn that. `bases` become the blended means."""
    for run, reward in enumerate(rewards):
        if fitted_at[run]:
            length, noise_ratio, prior_mean = settings[run]
            predicted, prior_share = observe(process, run, blocks[run], features[run], reward, length, noise_ratio)
            bases[run] = judge(merit, run, bases[run], predicted + prior_share * prior_mean, reward)


@entry_point(allocates=True)
def blend(process: Process, settings: np.ndarray, weights: np.ndarray, scored: Scored, has_blocks: bool) -> None:
    """Move each action's mean and width towards the process's."""
    for row, features in enumerate(scored.features):
        run = row % len(weights)
        length, noise_ratio, prior_mean = settings[run]
        means, widths = scored.means[row], scored.widths[row]
        for action, x in enumerate(features):
            if weights[run] > 0.0:
                mean, variance = posterior(process, run, action if has_blocks else 0, x, length, prior_mean)
                means[action] += weights[run] * (mean - means[action])
                widths[action] = blended_width(widths[action], variance / noise_ratio, weights[run])
