"""What kind of problem the rounds so far make, for the parts and the policy that suit themselves to that."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import UNDESCRIBED, Description, Forecast, Wrapper
from bandit_agents.agent.parts.reopening import Reopening

RECALLED = 16  # A row is a repeat if it equals one of this many before it.
REPEATS_DISCOUNT = 0.99


class Described(Wrapper):
    """It keeps a `description` beside a line, and changes nothing that is learnt."""

    inner: Line | Reopening
    saved = {
        "prints": "prints",
        "arms": "arms",
        "lengths": "lengths",
        "rounds": "rounds",
        "description": ("click_values", "repeats", "noisiness", None, "labels"),
    }
    description = UNDESCRIBED  # In place of the wrapper's property.

    def __init__(self, inner: Line | Reopening) -> None:
        super().__init__(inner)
        runs = self.plain.runs
        self.description = Description(np.zeros(runs), np.zeros(runs), np.ones(runs), np.ones(runs), np.zeros(runs))
        self.prints = np.zeros((runs, RECALLED))  # A number that stands for each of the latest rows' features.
        self.arms = np.zeros(runs, np.int64)  # Of the latest row.
        self.lengths = np.zeros(runs)  # The mean ‖x‖².
        self.rounds = 0

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        state = self.description, self.prints, self.arms, self.lengths, self.rounds
        describe(
            *state,
            bool(self.plain.settings.blocks),
            self.plain.interface.sphere,
            blocks,
            features,
            rewards,
            self.inner.penalties,
        )
        self.rounds += 1
        return expected

    def erase(self, rows: np.ndarray) -> None:
        super().erase(rows)
        self.prints[:] = 0.0  # With one feature, a print gives the row away.


@entry_point()
def describe(
    description: Description,
    prints: np.ndarray,
    arms: np.ndarray,
    lengths: np.ndarray,
    rounds: int,
    has_arms: bool,
    is_sphere: bool,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
    penalties: np.ndarray,
) -> None:
    click_values, repeats, noisiness, switched, _ = description
    for run in range(len(rewards)):
        reward = rewards[run]
        if reward != 0.0 and reward != click_values[run]:
            click_values[run] = reward if click_values[run] == 0.0 and reward > 0.0 else -1.0

        own_print = length = 0.0
        for i in range(features.shape[1]):
            own_print += features[run, i] * math.sqrt(i + 2.5)
            length += features[run, i] ** 2
        is_repeat = is_sphere  # It offers the same actions in every round, though none is played twice.
        for place in range(RECALLED):
            is_repeat |= prints[run, place] == own_print
        repeats[run] += (is_repeat - repeats[run]) * max(1.0 - REPEATS_DISCOUNT, 2.0 / (rounds + 2))
        switched[run] = blocks[run] != arms[run] or not has_arms
        prints[run, rounds % RECALLED], arms[run] = own_print, blocks[run]

        lengths[run] += (length - lengths[run]) / (rounds + 1)
        if lengths[run] > 0.0:
            noisiness[run] = penalties[run, 0] / lengths[run]
