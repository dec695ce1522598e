"""What stands between the rewards and a belief that tunes itself."""

import copy
from typing import NamedTuple, Self

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import is_fluke, was_opening_fluke
from bandit_agents.agent.parts.curves.rows import are_copies, moved
from bandit_agents.agent.parts.order import in_fair_order
from bandit_agents.agent.parts.part import Part, Wrapper
from bandit_agents.agent.parts.watch import Watch
from bandit_agents.agent.state import Arrays, Sources


class SoundRow(NamedTuple):
    """Each run's latest row that was no fluke."""

    blocks: np.ndarray
    features: np.ndarray
    rewards: np.ndarray


class Screened(Wrapper):
    """It tests the declared bounds, shuffles a batch that was sorted, and keeps flukes out. Put it outermost.

    A fluke teaches nothing of its action, which stays as worth trying as it was, so the next reward can settle it.
    Every run of a batch must learn a row, so that run learns its latest sound one again.
    """

    version = 2
    saved_parts = {**Wrapper.saved_parts, "watch": ""}
    saved = {
        "rounds": "rounds",
        "largest": "largest",
        "nonzero": "nonzero",
        "kept": "kept",
        "sound": ("sound_blocks", "sound_features", "sound_rewards"),
    }

    def __init__(self, inner: Part) -> None:
        super().__init__(inner)
        runs = self.plain.runs
        self.watch = Watch(runs)
        self.rounds = 0
        self.largest = np.zeros(runs)  # The size of the largest reward.
        self.nonzero = np.zeros(runs)  # How many rewards were not 0.
        self.sound = SoundRow(
            np.zeros(runs, np.int64), np.zeros((runs, self.plain.settings.block_size)), np.zeros(runs)
        )
        self.sound.features[:, -1] = 1.0
        self.kept = np.ones(runs)  # The share of each run's past that the latest reward left standing.

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.watch.test(self.plain, self.rounds, blocks, features, rewards)
        self.rounds += 1
        if screen(blocks, features, rewards, self.largest, self.nonzero, self.sound, self.kept):
            self.inner.fade(self.kept)
        self.inner.add(*self.sound)

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        for row in in_fair_order(blocks, features, rewards, seed=self.rounds):
            self.learn(*row)

    def refutations(self) -> np.ndarray:
        return self.watch.is_refuted

    def erase(self, rows: np.ndarray) -> None:
        """A sound row that goes gives way to the average context, with the reward that is expected there."""
        super().erase(rows)
        for run in np.flatnonzero(np.any([are_copies(self.sound.features, row) for row in rows], axis=0)):
            self.sound.features[run, :-1] = 0.0
            self.sound.rewards[run] = self.plain.ridge.theta[run, self.sound.blocks[run], -1]

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """If the sound row's arm has gone, the first arm stands in until the next reward."""
        renumbered = copy.copy(old)
        renumbered.sound = old.sound._replace(blocks=moved(old.sound.blocks, sources).clip(0))
        super().adopt(renumbered, sources, lead)

    def restore(self, state: Arrays, version: int) -> None:
        if version == 1:
            state = self.with_sound_row(state)
            self.check_fit(state)
        super().restore(state, version)

    def with_sound_row(self, state: Arrays) -> Arrays:
        """Version 1 kept only that row's reward."""
        if "latest" not in state:
            return state
        state = {"sound_blocks": self.sound.blocks, "sound_features": self.sound.features, **state}
        state["sound_rewards"] = state.pop("latest")
        return state

    def after_restore(self) -> None:
        if not np.isin(self.sound.blocks, range(self.plain.settings.blocks or 1)).all():
            raise ValueError("its latest row has no arm")


@entry_point()
def screen(
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    largest: np.ndarray,
    nonzero: np.ndarray,
    sound: SoundRow,
    kept: np.ndarray,
) -> bool:
    """Copy each row that is no fluke to `sound`. A run's past is not `kept` if it turns out to have opened with one."""
    has_lost = False
    for run, reward in enumerate(rewards):
        kept[run] = not was_opening_fluke(largest[run], nonzero[run], reward)
        largest[run] *= kept[run]
        if not is_fluke(largest, run, reward):
            sound.blocks[run], sound.rewards[run] = blocks[run], reward
            for i in range(features.shape[1]):
                sound.features[run, i] = features[run, i]
            nonzero[run] += reward != 0.0
        has_lost |= not kept[run]
    return has_lost
