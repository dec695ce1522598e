"""What stands between the rewards and a belief that tunes itself."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import is_fluke, was_opening_fluke
from bandit_agents.agent.parts.order import in_fair_order
from bandit_agents.agent.parts.part import Part, Wrapper
from bandit_agents.agent.parts.watch import Watch


class Screened(Wrapper):
    """It tests the declared bounds, shuffles a batch that was sorted, and keeps flukes out. Put it outermost."""

    saved_parts = {**Wrapper.saved_parts, "watch": ""}

    def __init__(self, inner: Part) -> None:
        super().__init__(inner)
        self.watch = Watch(self.plain.runs)
        self.rounds = 0
        self.largest = np.zeros(self.plain.runs)  # The size of the largest reward.
        self.nonzero = np.zeros(self.plain.runs)  # How many rewards were not 0.
        self.latest = np.zeros(self.plain.runs)  # The latest reward that was no fluke.
        self.kept = np.ones(self.plain.runs)  # The share of each run's past that the latest reward left standing.

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.watch.test(self.plain, self.rounds, blocks, features, rewards)
        self.rounds += 1
        if screen(rewards, self.largest, self.nonzero, self.latest, self.kept):
            self.inner.fade(self.kept)
        self.inner.add(blocks, features, self.latest)

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        for row in in_fair_order(blocks, features, rewards, seed=self.rounds):
            self.learn(*row)

    def refutations(self) -> np.ndarray:
        return self.watch.is_refuted


@entry_point()
def screen(rewards: np.ndarray, largest: np.ndarray, nonzero: np.ndarray, latest: np.ndarray, kept: np.ndarray) -> bool:
    """A fluke is taken for the reward before it. A run's past is not `kept` if it turns out to have opened with one."""
    for run, reward in enumerate(rewards):
        kept[run] = not was_opening_fluke(largest[run], nonzero[run], reward)
        largest[run] *= kept[run]
        if not is_fluke(largest, run, reward):
            latest[run] = reward
            nonzero[run] += reward != 0.0
    return min(kept) == 0.0
